\echo Use "CREATE EXTENSION ubtree" to load this file. \quit

-- The types ubpoint and ubbox, with their constructors, accessors and geometric operators.

CREATE TYPE ubpoint;

CREATE FUNCTION ubpoint_in(cstring) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_in_wrapper';
COMMENT ON FUNCTION ubpoint_in(cstring) IS 'text input';

CREATE FUNCTION ubpoint_out(ubpoint) RETURNS cstring
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_out_wrapper';
COMMENT ON FUNCTION ubpoint_out(ubpoint) IS 'text output';

CREATE FUNCTION ubpoint_recv(internal) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_recv_wrapper';
COMMENT ON FUNCTION ubpoint_recv(internal) IS 'binary input';

CREATE FUNCTION ubpoint_send(ubpoint) RETURNS bytea
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_send_wrapper';
COMMENT ON FUNCTION ubpoint_send(ubpoint) IS 'binary output';

CREATE TYPE ubpoint (
    INPUT = ubpoint_in, OUTPUT = ubpoint_out, RECEIVE = ubpoint_recv, SEND = ubpoint_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = main
);
COMMENT ON TYPE ubpoint IS 'point of 1 to 32 float8 coordinates, written (1,2,3)';

CREATE TYPE ubbox;

CREATE FUNCTION ubbox_in(cstring) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_in_wrapper';
COMMENT ON FUNCTION ubbox_in(cstring) IS 'text input';

CREATE FUNCTION ubbox_out(ubbox) RETURNS cstring
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_out_wrapper';
COMMENT ON FUNCTION ubbox_out(ubbox) IS 'text output';

CREATE FUNCTION ubbox_recv(internal) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_recv_wrapper';
COMMENT ON FUNCTION ubbox_recv(internal) IS 'binary input';

CREATE FUNCTION ubbox_send(ubbox) RETURNS bytea
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_send_wrapper';
COMMENT ON FUNCTION ubbox_send(ubbox) IS 'binary output';

CREATE TYPE ubbox (
    INPUT = ubbox_in, OUTPUT = ubbox_out, RECEIVE = ubbox_recv, SEND = ubbox_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = main
);
COMMENT ON TYPE ubbox IS 'box that includes its bounds, written as two corners: (0,0),(9,9)';

-- Constructors and accessors

CREATE FUNCTION ubpoint_make_support(internal) RETURNS internal
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_make_support_wrapper';
COMMENT ON FUNCTION ubpoint_make_support(internal) IS 'planner support for ubpoint()';

CREATE FUNCTION ubpoint(VARIADIC float8[]) RETURNS ubpoint SUPPORT ubpoint_make_support
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_make_wrapper';
COMMENT ON FUNCTION ubpoint(VARIADIC float8[]) IS 'point with these coordinates; NULL if any is NULL';

CREATE FUNCTION ubpoint_dimensions(ubpoint) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_dimensions_wrapper';
COMMENT ON FUNCTION ubpoint_dimensions(ubpoint) IS 'number of coordinates';

CREATE FUNCTION ubpoint_coordinates(ubpoint) RETURNS float8[]
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_coordinates_wrapper';
COMMENT ON FUNCTION ubpoint_coordinates(ubpoint) IS 'all coordinates';

CREATE FUNCTION ubpoint_coordinate(ubpoint, integer) RETURNS float8
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_coordinate_wrapper';
COMMENT ON FUNCTION ubpoint_coordinate(ubpoint, integer) IS 'one coordinate, counting from 1';

CREATE FUNCTION ubbox(ubpoint, ubpoint) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_make_wrapper';
COMMENT ON FUNCTION ubbox(ubpoint, ubpoint) IS 'box with these opposite corners';

CREATE FUNCTION ubbox_dimensions(ubbox) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_dimensions_wrapper';
COMMENT ON FUNCTION ubbox_dimensions(ubbox) IS 'number of coordinates in a corner';

CREATE FUNCTION ubbox_low(ubbox) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_low_wrapper';
COMMENT ON FUNCTION ubbox_low(ubbox) IS 'corner with the least coordinates';

CREATE FUNCTION ubbox_high(ubbox) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_high_wrapper';
COMMENT ON FUNCTION ubbox_high(ubbox) IS 'corner with the greatest coordinates';

-- Points in boxes

CREATE FUNCTION ubpoint_within_sel(internal, oid, internal, integer) RETURNS float8
    STABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_sel_wrapper';
COMMENT ON FUNCTION ubpoint_within_sel(internal, oid, internal, integer) IS 'restriction selectivity of a point in a box';

CREATE FUNCTION ubpoint_within_joinsel(internal, oid, internal, smallint, internal) RETURNS float8
    STABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_joinsel_wrapper';
COMMENT ON FUNCTION ubpoint_within_joinsel(internal, oid, internal, smallint, internal)
    IS 'join selectivity of a point in a box';

CREATE FUNCTION ubpoint_within(ubpoint, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_wrapper';
COMMENT ON FUNCTION ubpoint_within(ubpoint, ubbox) IS 'implementation of the <@ operator';

CREATE OPERATOR <@ (
    LEFTARG = ubpoint, RIGHTARG = ubbox, FUNCTION = ubpoint_within,
    COMMUTATOR = @>, RESTRICT = ubpoint_within_sel, JOIN = ubpoint_within_joinsel
);
COMMENT ON OPERATOR <@ (ubpoint, ubbox) IS 'point lies in box, bounds included';

CREATE FUNCTION ubbox_holds(ubbox, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_holds_wrapper';
COMMENT ON FUNCTION ubbox_holds(ubbox, ubpoint) IS 'implementation of the @> operator';

CREATE OPERATOR @> (
    LEFTARG = ubbox, RIGHTARG = ubpoint, FUNCTION = ubbox_holds,
    COMMUTATOR = <@, RESTRICT = ubpoint_within_sel, JOIN = ubpoint_within_joinsel
);
COMMENT ON OPERATOR @> (ubbox, ubpoint) IS 'box holds point, bounds included';

-- Distance

CREATE FUNCTION ubpoint_distance(ubpoint, ubpoint) RETURNS float8
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_distance_wrapper';
COMMENT ON FUNCTION ubpoint_distance(ubpoint, ubpoint) IS 'implementation of the <-> operator';

CREATE OPERATOR <-> (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_distance,
    COMMUTATOR = <->
);
COMMENT ON OPERATOR <-> (ubpoint, ubpoint) IS 'Euclidean distance';

-- Boxes against boxes

CREATE FUNCTION ubbox_contains(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_contains_wrapper';
COMMENT ON FUNCTION ubbox_contains(ubbox, ubbox) IS 'implementation of the @> operator';

CREATE OPERATOR @> (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_contains,
    COMMUTATOR = <@, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR @> (ubbox, ubbox) IS 'contains';

CREATE FUNCTION ubbox_within(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_within_wrapper';
COMMENT ON FUNCTION ubbox_within(ubbox, ubbox) IS 'implementation of the <@ operator';

CREATE OPERATOR <@ (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_within,
    COMMUTATOR = @>, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR <@ (ubbox, ubbox) IS 'is contained by';

CREATE FUNCTION ubbox_overlaps(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_overlaps_wrapper';
COMMENT ON FUNCTION ubbox_overlaps(ubbox, ubbox) IS 'implementation of the && operator';

CREATE OPERATOR && (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_overlaps,
    COMMUTATOR = &&, RESTRICT = areasel, JOIN = areajoinsel
);
COMMENT ON OPERATOR && (ubbox, ubbox) IS 'share a point';

-- Equality and a total order for ubpoint and ubbox: what DISTINCT, GROUP BY and ANALYZE need.

CREATE FUNCTION ubpoint_lt(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_lt_wrapper';
COMMENT ON FUNCTION ubpoint_lt(ubpoint, ubpoint) IS 'implementation of the < operator';

CREATE OPERATOR < (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ubpoint, ubpoint) IS 'less than';

CREATE FUNCTION ubpoint_le(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_le_wrapper';
COMMENT ON FUNCTION ubpoint_le(ubpoint, ubpoint) IS 'implementation of the <= operator';

CREATE OPERATOR <= (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ubpoint, ubpoint) IS 'less than or equal';

CREATE FUNCTION ubpoint_eq(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_eq_wrapper';
COMMENT ON FUNCTION ubpoint_eq(ubpoint, ubpoint) IS 'implementation of the = operator';

CREATE OPERATOR = (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, MERGES
);
COMMENT ON OPERATOR = (ubpoint, ubpoint) IS 'equal';

CREATE FUNCTION ubpoint_ne(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_ne_wrapper';
COMMENT ON FUNCTION ubpoint_ne(ubpoint, ubpoint) IS 'implementation of the <> operator';

CREATE OPERATOR <> (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ubpoint, ubpoint) IS 'not equal';

CREATE FUNCTION ubpoint_ge(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_ge_wrapper';
COMMENT ON FUNCTION ubpoint_ge(ubpoint, ubpoint) IS 'implementation of the >= operator';

CREATE OPERATOR >= (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ubpoint, ubpoint) IS 'greater than or equal';

CREATE FUNCTION ubpoint_gt(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_gt_wrapper';
COMMENT ON FUNCTION ubpoint_gt(ubpoint, ubpoint) IS 'implementation of the > operator';

CREATE OPERATOR > (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ubpoint, ubpoint) IS 'greater than';

CREATE FUNCTION ubpoint_cmp(ubpoint, ubpoint) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_cmp_wrapper';
COMMENT ON FUNCTION ubpoint_cmp(ubpoint, ubpoint) IS 'B-tree comparison';

CREATE OPERATOR CLASS ubpoint_btree_ops DEFAULT FOR TYPE ubpoint USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 ubpoint_cmp(ubpoint, ubpoint);
COMMENT ON OPERATOR CLASS ubpoint_btree_ops USING btree IS 'order by each coordinate in turn';
COMMENT ON OPERATOR FAMILY ubpoint_btree_ops USING btree IS 'order by each coordinate in turn';

CREATE FUNCTION ubbox_lt(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_lt_wrapper';
COMMENT ON FUNCTION ubbox_lt(ubbox, ubbox) IS 'implementation of the < operator';

CREATE OPERATOR < (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ubbox, ubbox) IS 'less than';

CREATE FUNCTION ubbox_le(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_le_wrapper';
COMMENT ON FUNCTION ubbox_le(ubbox, ubbox) IS 'implementation of the <= operator';

CREATE OPERATOR <= (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ubbox, ubbox) IS 'less than or equal';

CREATE FUNCTION ubbox_eq(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_eq_wrapper';
COMMENT ON FUNCTION ubbox_eq(ubbox, ubbox) IS 'implementation of the = operator';

CREATE OPERATOR = (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, MERGES
);
COMMENT ON OPERATOR = (ubbox, ubbox) IS 'equal';

CREATE FUNCTION ubbox_ne(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_ne_wrapper';
COMMENT ON FUNCTION ubbox_ne(ubbox, ubbox) IS 'implementation of the <> operator';

CREATE OPERATOR <> (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ubbox, ubbox) IS 'not equal';

CREATE FUNCTION ubbox_ge(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_ge_wrapper';
COMMENT ON FUNCTION ubbox_ge(ubbox, ubbox) IS 'implementation of the >= operator';

CREATE OPERATOR >= (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ubbox, ubbox) IS 'greater than or equal';

CREATE FUNCTION ubbox_gt(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_gt_wrapper';
COMMENT ON FUNCTION ubbox_gt(ubbox, ubbox) IS 'implementation of the > operator';

CREATE OPERATOR > (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ubbox, ubbox) IS 'greater than';

CREATE FUNCTION ubbox_cmp(ubbox, ubbox) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_cmp_wrapper';
COMMENT ON FUNCTION ubbox_cmp(ubbox, ubbox) IS 'B-tree comparison';

CREATE OPERATOR CLASS ubbox_btree_ops DEFAULT FOR TYPE ubbox USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 ubbox_cmp(ubbox, ubbox);
COMMENT ON OPERATOR CLASS ubbox_btree_ops USING btree IS 'order by each coordinate in turn';
COMMENT ON OPERATOR FAMILY ubbox_btree_ops USING btree IS 'order by each coordinate in turn';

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

-- Operator classes for the built-in types.
--
-- This runs as a superuser in a schema that the caller may have filled with functions and
-- operators. Every call must match exactly, with no implicit cast, or one of those could be chosen.

-- Each ordered type gets the operators and the comparison function of its default B-tree class.
-- Ranges are indexed by their ends instead.
SELECT @extschema@.ubtree_create_opclass(c.opcintype::pg_catalog.regtype)
FROM pg_catalog.pg_opclass c JOIN pg_catalog.pg_am a ON a.oid = c.opcmethod
WHERE a.amname = 'btree' AND c.opcdefault
  AND c.opcnamespace = 'pg_catalog'::pg_catalog.regnamespace::pg_catalog.oid
  AND c.opcintype <> 'pg_catalog.anyrange'::pg_catalog.regtype::pg_catalog.oid;

-- Integers, floats, and dates and timestamps can also be compared with others of their kind.
DO $$
DECLARE
    member record;
BEGIN
    FOR member IN
        SELECT c.opcname, o.amopstrategy, o.amopopr::pg_catalog.regoperator AS operator
        FROM pg_catalog.pg_opfamily f
        JOIN pg_catalog.pg_am a ON a.oid = f.opfmethod
        JOIN pg_catalog.pg_opclass c ON c.opcfamily = f.oid AND c.opcdefault
        JOIN pg_catalog.pg_amop o ON o.amopfamily = f.oid AND o.amoplefttype = c.opcintype
        WHERE a.amname = 'btree' AND f.opfname IN ('integer_ops', 'float_ops', 'datetime_ops')
          AND f.opfnamespace = 'pg_catalog'::pg_catalog.regnamespace::pg_catalog.oid
          AND c.opcnamespace = f.opfnamespace AND o.amoprighttype <> o.amoplefttype
    LOOP
        EXECUTE pg_catalog.format('ALTER OPERATOR FAMILY %I USING ubtree ADD OPERATOR %s %s',
                                  member.opcname, member.amopstrategy, member.operator);
    END LOOP;
END
$$;

-- The names that B-trees have beside the default classes, so that their definitions carry over.
CREATE OPERATOR CLASS text_pattern_ops FOR TYPE text USING ubtree AS
    OPERATOR 1 ~<~, OPERATOR 2 ~<=~, OPERATOR 3 =, OPERATOR 4 ~>=~, OPERATOR 5 ~>~,
    FUNCTION 1 pg_catalog.bttext_pattern_cmp(text, text);
COMMENT ON OPERATOR CLASS text_pattern_ops USING ubtree IS 'text in byte order, for prefixes';
COMMENT ON OPERATOR FAMILY text_pattern_ops USING ubtree IS 'text in byte order, for prefixes';

CREATE OPERATOR CLASS bpchar_pattern_ops FOR TYPE bpchar USING ubtree AS
    OPERATOR 1 ~<~, OPERATOR 2 ~<=~, OPERATOR 3 =, OPERATOR 4 ~>=~, OPERATOR 5 ~>~,
    FUNCTION 1 pg_catalog.btbpchar_pattern_cmp(bpchar, bpchar);
COMMENT ON OPERATOR CLASS bpchar_pattern_ops USING ubtree IS 'char in byte order, for prefixes';
COMMENT ON OPERATOR FAMILY bpchar_pattern_ops USING ubtree IS 'char in byte order, for prefixes';

CREATE OPERATOR CLASS varchar_pattern_ops FOR TYPE text USING ubtree FAMILY text_pattern_ops AS STORAGE text;
COMMENT ON OPERATOR CLASS varchar_pattern_ops USING ubtree IS 'another name for text_pattern_ops';
CREATE OPERATOR CLASS varchar_ops FOR TYPE text USING ubtree FAMILY text_ops AS STORAGE text;
COMMENT ON OPERATOR CLASS varchar_ops USING ubtree IS 'another name for text_ops';
CREATE OPERATOR CLASS cidr_ops FOR TYPE inet USING ubtree FAMILY inet_ops AS STORAGE inet;
COMMENT ON OPERATOR CLASS cidr_ops USING ubtree IS 'another name for inet_ops';

CREATE OPERATOR CLASS point_ops DEFAULT FOR TYPE point USING ubtree AS
    OPERATOR 8 <@ (point, box),
    OPERATOR 8 <@ (point, circle),
    OPERATOR 8 <@ (point, polygon);
COMMENT ON OPERATOR CLASS point_ops USING ubtree IS 'points, as two dimensions';
COMMENT ON OPERATOR FAMILY point_ops USING ubtree IS 'points, as two dimensions';

CREATE OPERATOR CLASS box_ops DEFAULT FOR TYPE box USING ubtree AS
    OPERATOR 3 && (box, box),
    OPERATOR 7 @> (box, box),
    OPERATOR 7 @> (box, point),
    OPERATOR 8 <@ (box, box);
COMMENT ON OPERATOR CLASS box_ops USING ubtree IS 'boxes, as points of four dimensions';
COMMENT ON OPERATOR FAMILY box_ops USING ubtree IS 'boxes, as points of four dimensions';

CREATE OPERATOR CLASS range_ops DEFAULT FOR TYPE anyrange USING ubtree AS
    OPERATOR 3 && (anyrange, anyrange),
    OPERATOR 7 @> (anyrange, anyrange),
    OPERATOR 8 <@ (anyrange, anyrange),
    OPERATOR 16 @> (anyrange, anyelement);
ALTER OPERATOR FAMILY range_ops USING ubtree ADD OPERATOR 18 = (anyrange, anyrange);
COMMENT ON OPERATOR CLASS range_ops USING ubtree IS 'ranges, as points of two dimensions';
COMMENT ON OPERATOR FAMILY range_ops USING ubtree IS 'ranges, as points of two dimensions';

CREATE OPERATOR CLASS ubpoint_ops DEFAULT FOR TYPE ubpoint USING ubtree AS
    OPERATOR 8 <@ (ubpoint, ubbox);
COMMENT ON OPERATOR CLASS ubpoint_ops USING ubtree IS 'ubpoints, a dimension for each coordinate';
COMMENT ON OPERATOR FAMILY ubpoint_ops USING ubtree IS 'ubpoints, a dimension for each coordinate';

-- Z-addresses as bit strings. Integer arrays reach the bigint[] arguments by the implicit cast.

CREATE FUNCTION ubtree_zaddress(coordinates bigint[], bits integer) RETURNS bit varying
    IMMUTABLE STRICT PARALLEL SAFE COST 10
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zaddress_wrapper';
COMMENT ON FUNCTION ubtree_zaddress(bigint[], integer)
    IS 'Z-address of a point with this many bits to a coordinate; the first coordinate is the low bit';

CREATE FUNCTION ubtree_zpoint(address bit varying, dimensions integer) RETURNS bigint[]
    IMMUTABLE STRICT PARALLEL SAFE COST 10
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zpoint_wrapper';
COMMENT ON FUNCTION ubtree_zpoint(bit varying, integer) IS 'coordinates of a Z-address';

CREATE FUNCTION ubtree_zranges(
    low_corner bigint[], high_corner bigint[], bits integer, max_ranges integer DEFAULT 64
) RETURNS TABLE (low bit varying, high bit varying)
    IMMUTABLE STRICT PARALLEL SAFE COST 100 ROWS 64
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zranges_wrapper';
COMMENT ON FUNCTION ubtree_zranges(bigint[], bigint[], integer, integer)
    IS 'inclusive intervals of Z-addresses that cover a box; exact if they fit max_ranges';

CREATE FUNCTION ubtree_znext_inside(address bit varying, low_corner bigint[], high_corner bigint[])
    RETURNS bit varying IMMUTABLE STRICT PARALLEL SAFE COST 20
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_znext_inside_wrapper';
COMMENT ON FUNCTION ubtree_znext_inside(bit varying, bigint[], bigint[])
    IS 'first Z-address at or after this one that lies in a box; NULL if there is none';

CREATE FUNCTION ubtree_znext_outside(address bit varying, low_corner bigint[], high_corner bigint[])
    RETURNS bit varying IMMUTABLE STRICT PARALLEL SAFE COST 20
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_znext_outside_wrapper';
COMMENT ON FUNCTION ubtree_znext_outside(bit varying, bigint[], bigint[])
    IS 'first Z-address at or after this one that lies outside a box; NULL if there is none';

-- Compound surrogates: numbers for the paths of a hierarchy, such that each subtree is one interval.
--
-- A hierarchy is an ordinary table of the user's with a row for each member, so it is dumped,
-- replicated and protected like any other. Rows are only ever added, which keeps surrogates fixed.

CREATE FUNCTION ubtree_create_hierarchy(
    hierarchy name, level_bits integer[], schema name DEFAULT pg_catalog.current_schema()
) RETURNS regclass LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    total_bits bigint := (SELECT sum(bits) FROM unnest(level_bits) AS bits);
    members text;
BEGIN
    IF hierarchy IS NULL OR schema IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'a hierarchy needs a name and a schema',
            HINT = 'Pass the schema if search_path names none that exists.';
    END IF;
    IF (array_ndims(level_bits) = 1 AND 1 <= ALL (level_bits) AND total_bits <= 62) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = format('invalid level_bits %L', level_bits),
            HINT = 'Give each level at least 1 bit, and all levels together at most 62.';
    END IF;
    members := format('%I.%I', schema, hierarchy);
    EXECUTE format(
        'CREATE TABLE %s (
             path text[] COLLATE "C" PRIMARY KEY,
             level integer NOT NULL GENERATED ALWAYS AS (cardinality(path)) STORED,
             low bigint NOT NULL,
             high bigint NOT NULL,
             bits_below integer[] NOT NULL,
             UNIQUE (level, low))', members);
    EXECUTE format('INSERT INTO %s (path, low, high, bits_below) VALUES ($1, 0, $2, $3)', members)
        USING '{}'::text[], (1::bigint << total_bits::integer) - 1, level_bits[:];
    RETURN members::regclass;
END $$;
COMMENT ON FUNCTION ubtree_create_hierarchy(name, integer[], name)
    IS 'create the table of a hierarchy whose levels have these numbers of bits';

CREATE FUNCTION ubtree_hierarchy_levels(hierarchy regclass) RETURNS integer
    STABLE STRICT PARALLEL RESTRICTED LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    levels integer;
BEGIN
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = hierarchy AND attname = 'bits_below') THEN
        EXECUTE format('SELECT cardinality(bits_below) FROM %s WHERE level = 0', hierarchy)
            INTO levels;
    END IF;
    IF levels IS NULL THEN
        RAISE wrong_object_type USING MESSAGE = format('%s is not a hierarchy', hierarchy),
            HINT = 'Make one with ubtree_create_hierarchy, and keep its row of level 0.';
    END IF;
    RETURN levels;
END $$;
COMMENT ON FUNCTION ubtree_hierarchy_levels(regclass) IS 'number of levels in a hierarchy';

CREATE FUNCTION ubtree_surrogate_range(hierarchy regclass, VARIADIC prefix text[])
    RETURNS TABLE (low bigint, high bigint)
    STABLE STRICT PARALLEL RESTRICTED ROWS 1
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    levels integer := @extschema@.ubtree_hierarchy_levels(hierarchy);
BEGIN
    IF cardinality(prefix) > levels OR array_ndims(prefix) > 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not a path prefix of hierarchy %s', prefix, hierarchy),
            HINT = format('Give a list of at most %s members, from the top level down.', levels);
    END IF;
    -- Array equality compares lower bounds too; a slice always starts at 1.
    RETURN QUERY EXECUTE format('SELECT low, high FROM %s WHERE path = $1', hierarchy)
        USING prefix[:];
END $$;
COMMENT ON FUNCTION ubtree_surrogate_range(regclass, text[])
    IS 'inclusive range of the surrogates under a path prefix; no row for an unknown member';

-- With row_security off, a policy is an error, not a hidden row that every retry conflicts with.
CREATE FUNCTION ubtree_surrogate(hierarchy regclass, VARIADIC path text[]) RETURNS bigint
    STRICT LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
    levels integer := @extschema@.ubtree_hierarchy_levels(hierarchy);
    deepest record;
    free bigint;
    width bigint;
BEGIN
    IF cardinality(path) <> levels OR array_ndims(path) > 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not a full path of hierarchy %s', path, hierarchy),
            HINT = format('Give a list of %s members, from the top level down.', levels);
    END IF;
    path := path[:];
    -- Each round adds one missing member. If another transaction takes the member or its place
    -- first, the insert waits for it and the next round sees the outcome.
    LOOP
        FOR depth IN REVERSE levels .. 0 LOOP
            EXECUTE format('SELECT level, low, high, bits_below FROM %s WHERE path = $1', hierarchy)
                INTO deepest USING path[:depth];
            EXIT WHEN deepest.level IS NOT NULL;
        END LOOP;
        IF deepest.level = levels THEN
            RETURN deepest.low;
        END IF;

        width := (deepest.high - deepest.low + 1) >> deepest.bits_below[1];
        EXECUTE format(
            'SELECT coalesce(max(low) + $4, $2) FROM %s WHERE level = $1 AND low BETWEEN $2 AND $3',
            hierarchy) INTO free USING deepest.level + 1, deepest.low, deepest.high, width;
        IF free <= deepest.high THEN
            EXECUTE format(
                'INSERT INTO %s (path, low, high, bits_below) VALUES ($1, $2, $3, $4)
                 ON CONFLICT DO NOTHING', hierarchy)
                USING path[:deepest.level + 1], free, free + width - 1, deepest.bits_below[2:];
        -- The last place may have gone to this very member since the look-up above.
        ELSIF NOT EXISTS (
            SELECT FROM @extschema@.ubtree_surrogate_range(hierarchy, VARIADIC path[:deepest.level + 1])
        ) THEN
            RAISE program_limit_exceeded USING
                MESSAGE = format('level %s of hierarchy %s is full', deepest.level + 1, hierarchy),
                DETAIL = format('%s already has %s members, so there is no room for %s.',
                    path[:deepest.level], 1::bigint << deepest.bits_below[1], path[:deepest.level + 1]),
                HINT = 'Create a hierarchy with more bits for this level, and assign its surrogates.';
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION ubtree_surrogate(regclass, text[])
    IS 'compound surrogate of a full path, adding any members that are new';

CREATE FUNCTION ubtree_quote_columns(relation regclass, columns name[]) RETURNS text
    STABLE STRICT PARALLEL SAFE LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted name;
BEGIN
    IF cardinality(columns) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the list of columns is empty',
            HINT = 'Name one column for each level, from the top level down.';
    END IF;
    FOREACH wanted IN ARRAY columns LOOP
        IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND attname = wanted) THEN
            RAISE undefined_column USING
                MESSAGE = format('column %L of relation %s does not exist', wanted, relation),
                HINT = 'Give each name as it is stored: in its own case, with no quotes.';
        END IF;
    END LOOP;
    RETURN (SELECT string_agg(quote_ident(listed), ', ' ORDER BY place)
            FROM unnest(columns) WITH ORDINALITY AS list (listed, place));
END $$;
COMMENT ON FUNCTION ubtree_quote_columns(regclass, name[])
    IS 'internal: check that columns exist, and list them for a statement';

CREATE FUNCTION ubtree_level_bits(dimension regclass, path_columns name[], growth float8 DEFAULT 4)
    RETURNS integer[] STABLE STRICT LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    parent text := '()';
    member text;
    fan_out bigint;
    level_bits integer[];
BEGIN
    IF growth NOT BETWEEN 1 AND 1e18 THEN
        RAISE invalid_parameter_value USING MESSAGE = format('growth cannot be %s', growth),
            HINT = 'Give a factor from 1, which leaves no room, to 1e18.';
    END IF;
    PERFORM @extschema@.ubtree_quote_columns(dimension, path_columns);
    FOR level IN 1 .. cardinality(path_columns) LOOP
        member := @extschema@.ubtree_quote_columns(dimension, (path_columns[:])[:level]);
        EXECUTE format(
            'SELECT max(children) FROM (
                 SELECT count(*) FROM (SELECT DISTINCT %s FROM %s) AS members GROUP BY %s
             ) AS parents (children)', member, dimension, parent) INTO fan_out;
        level_bits[level] := (
            SELECT min(bits) FROM generate_series(1, 128) AS bits
            WHERE 2 ^ bits >= greatest(fan_out, 1) * growth);
        parent := member;
    END LOOP;
    RETURN level_bits;
END $$;
COMMENT ON FUNCTION ubtree_level_bits(regclass, name[], float8)
    IS 'bits that each level needs for its largest family to grow by this factor';

-- The dimension's triggers run under this function and may rely on the caller's search_path. So
-- it sets none, and qualifies every name instead.
CREATE FUNCTION ubtree_assign_surrogates(
    hierarchy regclass, dimension regclass, path_columns name[], surrogate_column name
) RETURNS bigint STRICT LANGUAGE plpgsql SET DateStyle = ISO AS $$
DECLARE
    columns pg_catalog.text := @extschema@.ubtree_quote_columns(dimension, path_columns);
    target pg_catalog.text := @extschema@.ubtree_quote_columns(dimension, ARRAY[surrogate_column]);
    path pg_catalog.text := pg_catalog.format('ARRAY[%s]::pg_catalog.text[]', columns);
    surrogate pg_catalog.text :=
        pg_catalog.format('%s.ubtree_surrogate($1, VARIADIC %s)', '@extschema@', path);
    assigned bigint;
BEGIN
    -- Members are numbered as they arrive, so meeting them in order keeps the columns' own order.
    EXECUTE pg_catalog.format(
        'SELECT pg_catalog.count(%1$s)
         FROM (SELECT DISTINCT %2$s FROM %3$s WHERE %4$s IS NULL ORDER BY %2$s) AS paths',
        surrogate, columns, dimension, target) USING hierarchy;
    -- The look-up is planned once, unlike the function's. It misses only paths that have just arrived.
    EXECUTE pg_catalog.format(
        'UPDATE %1$s SET %2$s = coalesce((
             SELECT member.low FROM (SELECT %3$s) AS wanted (path), %4$s AS member
             WHERE member.path OPERATOR(pg_catalog.=) wanted.path COLLATE pg_catalog."C"), %5$s)
         WHERE %2$s IS NULL',
        dimension, target, path, hierarchy, surrogate) USING hierarchy;
    GET DIAGNOSTICS assigned = ROW_COUNT;
    RETURN assigned;
END $$;
COMMENT ON FUNCTION ubtree_assign_surrogates(regclass, regclass, name[], name)
    IS 'give a surrogate to each row of a dimension table that has none; returns how many';

-- As with amcheck, only those who are granted it may check an index: its errors can reveal data.

CREATE FUNCTION ubtree_check(index regclass, heapallindexed boolean DEFAULT false) RETURNS void
    STRICT PARALLEL RESTRICTED LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_check_wrapper';
COMMENT ON FUNCTION ubtree_check(regclass, boolean) IS
    'verifies a ubtree index, and optionally that it holds every row of its table';
REVOKE ALL ON FUNCTION ubtree_check(regclass, boolean) FROM PUBLIC;

-- Anyone may call these: each checks that its caller could read what it reveals.

CREATE FUNCTION ubtree_estimate(
    index regclass, condition text, OUT estimated_regions float8, OUT actual_regions bigint
) STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_estimate_wrapper';
COMMENT ON FUNCTION ubtree_estimate(regclass, text) IS
    'regions of a ubtree index that the planner expects a condition to read, and that a scan reads';

CREATE FUNCTION ubtree_stats(index regclass) RETURNS jsonb
    STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_stats_wrapper';
COMMENT ON FUNCTION ubtree_stats(regclass) IS
    'size, fill, generations and splits of a ubtree index, with advice';

CREATE FUNCTION ubtree_regions(index regclass) RETURNS TABLE (
    generation bigint, block bigint, low bit varying, high bit varying, entries integer,
    fill float8, columns text[], least_values text[], greatest_values text[]
) STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_regions_wrapper';
COMMENT ON FUNCTION ubtree_regions(regclass) IS 'a row for each Z-region of a ubtree index';

CREATE FUNCTION ubtree_svg(index regclass, x_column text, y_column text, condition text DEFAULT NULL)
    RETURNS text LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_svg_wrapper';
COMMENT ON FUNCTION ubtree_svg(regclass, text, text, text) IS
    'picture of the regions of a ubtree index over two columns, and of those that a condition reads';
