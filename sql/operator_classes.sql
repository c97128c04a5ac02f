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
