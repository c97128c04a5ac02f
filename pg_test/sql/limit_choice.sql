-- Under a LIMIT, a B-tree in the right order looks cheap wherever the filter's rows really lie.
CREATE TABLE limit_choice AS
SELECT i AS at, i / 500 + i % 3 AS rising, i * 7919 % 1000 AS scattered
FROM generate_series(1, 100000) i;
CREATE INDEX limit_choice_btree ON limit_choice (at);
CREATE INDEX limit_choice_ubtree ON limit_choice USING ubtree (at, rising, scattered);
VACUUM ANALYZE limit_choice;

CREATE FUNCTION pg_temp.choice(query text, OUT chosen text, OUT agrees boolean) LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
    answer text;
    expected text;
    gather text := format('SELECT array_agg(q)::text FROM (%s) q', query);
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    chosen := jsonb_path_query_first(plan, 'strict $.**."Index Name"') #>> '{}';
    EXECUTE gather INTO answer;
    SET enable_indexscan = off;
    SET enable_bitmapscan = off;
    EXECUTE gather INTO expected;
    RESET enable_indexscan;
    RESET enable_bitmapscan;
    agrees := answer IS NOT DISTINCT FROM expected;
END
$$;

SELECT label, choice.*
FROM (VALUES
    ('at the far end', 'SELECT * FROM limit_choice WHERE rising > 180 ORDER BY at LIMIT 10'),
    ('at the far end, descending', 'SELECT * FROM limit_choice WHERE rising < 20 ORDER BY at DESC LIMIT 10'),
    ('nowhere', 'SELECT * FROM limit_choice WHERE rising < 50 AND at > 50000 ORDER BY at LIMIT 10'),
    ('min, at the far end', 'SELECT min(at) FROM limit_choice WHERE rising > 180'),
    ('at the near end', 'SELECT * FROM limit_choice WHERE rising > 180 ORDER BY at DESC LIMIT 10'),
    ('everywhere', 'SELECT * FROM limit_choice WHERE scattered < 500 ORDER BY at LIMIT 10')
) cases (label, query), pg_temp.choice(query);

DROP TABLE limit_choice;
