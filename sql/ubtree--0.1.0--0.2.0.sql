\echo Use "ALTER EXTENSION ubtree UPDATE" to load this file. \quit

ALTER OPERATOR FAMILY range_ops USING ubtree ADD OPERATOR 18 = (anyrange, anyrange);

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
