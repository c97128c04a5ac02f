-- Anyone may call these: they read only what the caller could select.

CREATE FUNCTION ubtree_advise(statements text[]) RETURNS TABLE (
    table_name regclass, create_index text, bytes bigint, speedup float8, helps text[], notes text[]
) STRICT ROWS 5 LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_advise_wrapper';
COMMENT ON FUNCTION ubtree_advise(text[]) IS
    'the ubtree indexes that are worth creating for some statements, best first';

CREATE FUNCTION ubtree_advise() RETURNS TABLE (
    table_name regclass, create_index text, bytes bigint, speedup float8, helps text[], notes text[]
) ROWS 5 LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_advise_recorded_wrapper';
COMMENT ON FUNCTION ubtree_advise() IS
    'the ubtree indexes that are worth creating for the statements in pg_stat_statements, best first';
