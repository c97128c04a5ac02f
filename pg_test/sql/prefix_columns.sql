-- WITH (prefix_columns = n): the first columns order the index, and the others are interleaved.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE t (tenant integer, id uuid, name text, at integer, status integer, price numeric)
    WITH (autovacuum_enabled = off);
CREATE PROCEDURE fill(first integer, last integer) LANGUAGE sql AS $$
    INSERT INTO t
    SELECT tenant, md5(tenant::text)::uuid, 'Customer ' || tenant, i, h % 5, h % 9973 * 0.01
    FROM generate_series(first, last) AS i, abs(hashint4(i) / 2) AS h,
         nullif(CASE WHEN i % 2 = 0 THEN 500 ELSE h % 2000 END, 0) AS tenant
$$;
CALL fill(1, 100000);
SET enable_seqscan = off;
SET enable_bitmapscan = off;

-- A small tenant beside a huge one reads a leaf or two, whatever the type.
CREATE FUNCTION try(key text, value text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    condition text := format('%s = %L', key, value);
    result text;
BEGIN
    EXECUTE format('CREATE INDEX t_index ON t USING ubtree (%s, at, status, price) WITH (prefix_columns = 1)', key);
    result := format('%s; few leaves: %s; advice: %s',
                     verify(format('SELECT ctid FROM t WHERE %s ORDER BY at DESC LIMIT 20', condition)),
                     (ubtree_estimate('t_index', condition)).actual_regions <= 2,
                     ubtree_stats('t_index')->'advice');
    DROP INDEX t_index;
    RETURN result;
END $$;
SET enable_sort = off;
SELECT try('tenant', '501'), try('id', md5('501')), try('name', 'Customer 501');
RESET enable_sort;

-- Setting it changes nothing until a rebuild. Every column may be in the prefix.
CREATE INDEX t_index ON t USING ubtree (tenant, at) INCLUDE (price) WITH (prefix_columns = 1);
CREATE FUNCTION answers() RETURNS SETOF text LANGUAGE sql AS $$
    SELECT regexp_replace(verify('SELECT ctid FROM t WHERE ' || condition), '^(Index|Ubtree).*: ', '')
    FROM unnest('{tenant = 500 AND at < 999, tenant IS NULL, at BETWEEN 70 AND 90, tenant > 1990}'::text[]) AS condition
    UNION ALL SELECT ubtree_check('t_index', true) || (ubtree_stats('t_index')->>'advice')
$$;
ALTER INDEX t_index SET (prefix_columns = 2);
CALL fill(100001, 110000);
SELECT answers();
CLUSTER t USING t_index;
SELECT answers();

-- An index that starts empty keeps its prefix in each new generation.
TRUNCATE t;
CALL fill(1, 60000);
SELECT answers();
SELECT actual_regions <= 2 * jsonb_array_length(ubtree_stats('t_index')->'generations')
FROM ubtree_estimate('t_index', 'tenant = 501');

CREATE INDEX ON t USING ubtree (tenant, at) INCLUDE (price) WITH (prefix_columns = 3);
CREATE INDEX ON t USING ubtree (tenant, at) WITH (prefix_columns = -1);
