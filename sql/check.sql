-- As with amcheck, only those who are granted it may check an index: its errors can reveal data.

CREATE FUNCTION ubtree_check(index regclass, heapallindexed boolean DEFAULT false) RETURNS void
    STRICT PARALLEL RESTRICTED LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_check_wrapper';
COMMENT ON FUNCTION ubtree_check(regclass, boolean) IS
    'verifies a ubtree index, and optionally that it holds every row of its table';
REVOKE ALL ON FUNCTION ubtree_check(regclass, boolean) FROM PUBLIC;
