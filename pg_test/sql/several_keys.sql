-- Sorting by several columns, and skipping from group to group.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE orders WITH (autovacuum_enabled = off) AS
SELECT i AS id, (ARRAY['done', 'done', 'done', 'new', 'sent'])[i * 7919 % 10007 % 5 + 1] AS status,
       nullif(i * 6007 % 10009 % 13, 12) AS shop, timestamptz '2025-01-01' + i * interval '1 minute' AS placed,
       md5(i::text) AS note
FROM generate_series(1, 60000) AS i;
CREATE INDEX orders_index ON orders USING ubtree (status, shop, placed) INCLUDE (id) WITH (fillfactor = 20);
VACUUM ANALYZE orders;

-- Also whether at most one page of the index in so many is read.
CREATE FUNCTION tested(query text, one_in integer) RETURNS text LANGUAGE sql AS $$
    SELECT concat(verify(query), CASE WHEN sum(regions::integer) * one_in * 8192 <= pg_relation_size('orders_index')
                                      THEN ', narrow' END)
    FROM property(query, 'Regions Read') AS regions
$$;

-- The planner chooses these freely. Ties in the first column are not all read.
SELECT tested('SELECT * FROM orders ORDER BY status, placed DESC LIMIT 10', 20);
SELECT tested('SELECT * FROM orders ORDER BY status DESC, placed LIMIT 10', 20);
SELECT tested('SELECT * FROM orders ORDER BY shop DESC NULLS LAST, placed LIMIT 10', 20);
SELECT tested('SELECT * FROM orders ORDER BY shop DESC, status, placed DESC LIMIT 10', 20);
SELECT tested('SELECT * FROM orders ORDER BY placed DESC, id LIMIT 10', 5);
SELECT tested($$SELECT * FROM orders WHERE (shop, placed) < (5, '2025-01-20') ORDER BY shop DESC, placed DESC LIMIT 10$$, 5);
SELECT property('SELECT * FROM orders ORDER BY status, shop NULLS FIRST, placed DESC LIMIT 1', 'Sort Column');
SELECT verify('SELECT * FROM orders ORDER BY shop, placed, note LIMIT 10');

-- A value that the build never saw lies apart from the common ones.
SELECT tested($$SELECT note FROM orders WHERE status = 'failed' AND shop IS NOT DISTINCT FROM 1$$, 10);

-- Only the rows that the LIMIT takes are fetched from the table.
BEGIN;
SELECT count(note) FROM (SELECT note FROM orders ORDER BY status, placed DESC LIMIT 10) AS page;
SELECT pg_stat_get_xact_tuples_fetched('orders_index'::regclass) AS before \gset
SELECT count(note) FROM (SELECT note FROM orders ORDER BY status, placed DESC LIMIT 10) AS page;
SELECT pg_stat_get_xact_tuples_fetched('orders_index'::regclass) - :before;
COMMIT;

-- Each group's first row.
SELECT tested('SELECT DISTINCT ON (shop) * FROM orders ORDER BY shop, placed DESC', 4);
SELECT tested('SELECT DISTINCT shop FROM orders', 4);
SELECT tested('SELECT shop, max(placed) FROM orders GROUP BY shop', 4);
SELECT property(query, 'First Row of Each'), verify(query)
FROM unnest(ARRAY[
    'SELECT DISTINCT ON (status) * FROM orders ORDER BY status DESC, placed',
    'SELECT DISTINCT ON (status, shop) * FROM orders ORDER BY status, shop, placed DESC',
    $$SELECT DISTINCT ON (shop) * FROM orders WHERE note < '1' ORDER BY shop, placed DESC$$,
    $$SELECT shop, max(placed) FROM orders WHERE status <> 'new' GROUP BY shop HAVING max(placed) > '2025-02-11 15:45'$$
]) AS query;

-- Rows that other aggregates need, or whose evaluation has effects, are not skipped.
SELECT query, ARRAY(SELECT property(query, 'First Row of Each'))
FROM unnest(ARRAY[
    'SELECT shop, max(placed), count(*) FROM orders GROUP BY shop',
    'SELECT shop, max(placed) FILTER (WHERE id < 9) FROM orders GROUP BY shop',
    'SELECT shop, max(placed) FROM orders GROUP BY ROLLUP (shop)',
    'SELECT DISTINCT ON (shop) shop, random() FROM orders',
    'SELECT DISTINCT ON (shop) shop, count(*) OVER () FROM orders',
    'SELECT DISTINCT ON (shop) * FROM orders ORDER BY shop, note'
]) AS query;
SET ubtree.enable_skip = off;
SELECT ARRAY(SELECT property('SELECT DISTINCT ON (shop) * FROM orders ORDER BY shop, placed', 'First Row of Each'));
RESET ubtree.enable_skip;

-- A group's first entries may be dead, or hidden by a policy. The scan is also repeated.
DELETE FROM orders WHERE id > 59000 AND shop % 2 = 0 OR shop = 3;
SELECT verify('SELECT DISTINCT ON (shop) shop, placed FROM orders ORDER BY shop, placed DESC');
SELECT verify($$SELECT day, latest.id FROM generate_series(timestamptz '2025-02-01', '2025-02-12', '4 days') AS day,
                LATERAL (SELECT DISTINCT ON (shop) id FROM orders WHERE placed < day ORDER BY shop, placed DESC) AS latest$$);
CREATE ROLE regress_groups_reader;
GRANT SELECT ON orders TO regress_groups_reader;
ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY some_notes ON orders USING (note < '8');
SET ROLE regress_groups_reader;
SELECT verify('SELECT DISTINCT ON (shop) * FROM orders ORDER BY shop, placed DESC');
RESET ROLE;
DROP OWNED BY regress_groups_reader;
DROP ROLE regress_groups_reader;

-- Partitions, of which one has no index and one has its columns in another order.
CREATE TABLE readings (device integer, at integer, note text) PARTITION BY RANGE (at);
CREATE TABLE readings_1 PARTITION OF readings FOR VALUES FROM (0) TO (100);
CREATE TABLE readings_2 PARTITION OF readings FOR VALUES FROM (100) TO (20000);
CREATE TABLE readings_3 (note text, at integer, device integer);
ALTER TABLE readings ATTACH PARTITION readings_3 FOR VALUES FROM (20000) TO (40000);
INSERT INTO readings SELECT i % (5 + i / 10000), i, md5(i::text) FROM generate_series(0, 39999) AS i;
CREATE INDEX ON readings_2 USING ubtree (device, at) WITH (fillfactor = 20);
CREATE INDEX ON readings_3 USING ubtree (device, at) WITH (fillfactor = 20);
VACUUM ANALYZE readings;
SET ubtree.enable_aggregate = off;
SELECT verify(query), ARRAY(SELECT property(query, 'First Row of Each'))
FROM unnest(ARRAY[
    'SELECT DISTINCT ON (device) * FROM readings ORDER BY device, at DESC',
    'SELECT device, min(at), max(at) FROM readings WHERE at >= (SELECT 200) GROUP BY device ORDER BY device'
]) AS query;

-- Values that are equal, though their bits differ, leave the order to the next column.
CREATE TABLE zeros AS
SELECT (ARRAY['0', '-0', 'NaN', '-NaN', '1'])[i % 5 + 1]::float8 AS x, (ARRAY[1.0, 1.00, 2])[i % 3 + 1] AS y, i
FROM generate_series(1, 3000) AS i;
CREATE INDEX ON zeros USING ubtree (x, y, i) WITH (fillfactor = 20);
VACUUM ANALYZE zeros;
SET enable_sort = off;
SELECT verify('SELECT i FROM zeros ORDER BY x, y, i');
SELECT verify('SELECT i FROM zeros ORDER BY x DESC, y, i DESC LIMIT 20');
SELECT verify('SELECT DISTINCT ON (x, y) i FROM zeros ORDER BY x, y, i');
