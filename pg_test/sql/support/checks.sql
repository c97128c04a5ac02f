-- Functions that describe a plan in the same words on every version, and check its answer.
SET max_parallel_workers_per_gather = 0;

CREATE FUNCTION plan_nodes(query text, options text DEFAULT 'COSTS OFF') RETURNS SETOF jsonb
LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE format('EXPLAIN (FORMAT JSON, %s) %s', options, query) INTO plan;
    RETURN QUERY SELECT jsonb_path_query(plan, 'strict $.** ? (exists (@."Node Type"))');
END $$;

-- How the tables are read, and what sorts or merges their rows.
CREATE FUNCTION plan_of(query text) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(DISTINCT step COLLATE "C", ', ' ORDER BY step COLLATE "C")
    FROM plan_nodes(query) AS node,
         concat(coalesce(node ->> 'Custom Plan Provider', node ->> 'Node Type'),
                CASE WHEN node ? 'Sort Column' THEN ' sorted' END,
                CASE WHEN node @> '{"Index Only": true}' THEN ' index-only' END) AS step
    WHERE step ~ 'Ubtree|Seq Scan|Index|Sort|Merge'
$$;

CREATE FUNCTION property(query text, name text) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT node ->> name FROM plan_nodes(query, 'ANALYZE') AS node WHERE node ? name
$$;

CREATE FUNCTION pages(query text) RETURNS bigint LANGUAGE sql AS $$
    SELECT max((node ->> 'Shared Hit Blocks')::bigint + (node ->> 'Shared Read Blocks')::bigint)
    FROM plan_nodes(query, 'ANALYZE, BUFFERS') AS node
$$;

CREATE FUNCTION answer(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    found record;
BEGIN
    FOR found IN EXECUTE query LOOP
        RETURN NEXT found::text;
    END LOOP;
END $$;

CREATE FUNCTION sequential_answer(query text) RETURNS text[] LANGUAGE sql
SET enable_seqscan = on SET enable_sort = on SET enable_hashjoin = on SET enable_indexscan = off
SET enable_indexonlyscan = off SET enable_bitmapscan = off
AS 'SELECT ARRAY(SELECT answer(query))';

-- The plan, and whether its rows are a sequential scan's: in order, if the query ends with one.
CREATE FUNCTION verify(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    found text[] := ARRAY(SELECT answer(query));
    expected text[] := sequential_answer(query);
BEGIN
    IF query !~ 'ORDER BY [^()]*(\([^()]*\)[^()]*)*$' THEN
        found := ARRAY(SELECT unnest(found) ORDER BY 1);
        expected := ARRAY(SELECT unnest(expected) ORDER BY 1);
    END IF;
    RETURN format('%s: %s rows, %s', plan_of(query), cardinality(found),
                  CASE WHEN found = expected THEN 'right' ELSE 'WRONG' END);
END $$;

-- 10,000 rows, in which `a` and `b` repeat, `c` is unique, and `a` and `b` are sometimes NULL.
CREATE PROCEDURE create_sample() LANGUAGE sql AS $$
    CREATE TABLE sample WITH (autovacuum_enabled = off) AS
    SELECT nullif(i % 101, 100) AS a, nullif(i * 37 % 211, 210) AS b, i * 7919 % 10007 AS c,
           'note ' || i AS note
    FROM generate_series(1, 10000) AS i;
    CREATE INDEX sample_index ON sample USING ubtree (a, b, c) WITH (fillfactor = 30);
$$;

\pset format unaligned
\pset tuples_only on
\set ECHO all
