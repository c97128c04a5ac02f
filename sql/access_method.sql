-- The access method, and the function that gives a type an operator class for it.

CREATE FUNCTION ubtree_handler(internal) RETURNS index_am_handler
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_handler_wrapper';
COMMENT ON FUNCTION ubtree_handler(internal) IS 'ubtree index access method handler';

CREATE ACCESS METHOD ubtree TYPE INDEX HANDLER ubtree_handler;
COMMENT ON ACCESS METHOD ubtree IS 'UB-tree (Z-order) index access method';

CREATE FUNCTION ubtree_create_opclass(type regtype) RETURNS void
    STRICT LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    class pg_opclass;
    name text;
    operators text;
    comparison regprocedure;
BEGIN
    SELECT c.* INTO class
    FROM pg_opclass c JOIN pg_am a ON a.oid = c.opcmethod
    WHERE a.amname = 'btree' AND c.opcdefault AND c.opcintype = type;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('type %s has no default B-tree operator class of its own', type),
            HINT = 'Domains, enums, arrays and composite types can be indexed as they are.';
    END IF;

    -- A built-in type's class goes beside the access method; any other, beside its B-tree class.
    SELECT format('%s.%I', coalesce(nullif(class.opcnamespace, 'pg_catalog'::regnamespace),
                                    p.pronamespace)::regnamespace, class.opcname)
    INTO name
    FROM pg_am a JOIN pg_proc p ON p.oid = a.amhandler
    WHERE a.amname = 'ubtree';
    SELECT string_agg(format('OPERATOR %s %s', amopstrategy, amopopr::regoperator), ', ')
    INTO operators
    FROM pg_amop
    WHERE (amopfamily, amoplefttype, amoprighttype) = (class.opcfamily, type, type);
    SELECT amproc INTO comparison
    FROM pg_amproc
    WHERE (amprocfamily, amproclefttype, amprocrighttype, amprocnum)
        = (class.opcfamily, type, type, 1);

    EXECUTE format('CREATE OPERATOR CLASS %s DEFAULT FOR TYPE %s USING ubtree AS %s, FUNCTION 1 (%2$s, %2$s) %4$s',
                   name, type, operators, comparison);
    EXECUTE format('COMMENT ON OPERATOR CLASS %s USING ubtree IS %L',
                   name, format('comparisons of %s', type));
    EXECUTE format('COMMENT ON OPERATOR FAMILY %s USING ubtree IS %L',
                   name, format('comparisons of %s', type));
END
$$;
COMMENT ON FUNCTION ubtree_create_opclass(regtype) IS
    'gives a type a default ubtree operator class, with the order of its B-tree class';
