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
