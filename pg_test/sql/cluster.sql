-- CLUSTER puts the heap in Z-order.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE cube (a integer, b integer, c text, padding text) WITH (autovacuum_enabled = off);
CREATE INDEX cube_index ON cube USING ubtree (a, b, c);
CLUSTER cube USING cube_index;
-- Inserts give the index several generations.
INSERT INTO cube
SELECT abs(hashint4(i) % 1000), nullif(abs(hashint4(-i) % 1000), 7), 'c' || i % 3, repeat('x', 100)
FROM generate_series(1, 30000) AS i;
INSERT INTO cube SELECT FROM generate_series(1, 10);
CREATE VIEW heap_pages AS
SELECT count(DISTINCT (ctid::text::point)[0]) AS pages FROM cube WHERE a BETWEEN 100 AND 250 AND b BETWEEN 500 AND 650;
SELECT pages AS before FROM heap_pages \gset
CREATE FUNCTION scan_cost() RETURNS float8 LANGUAGE sql SET enable_seqscan = off SET enable_bitmapscan = off AS $$
    SELECT max((node ->> 'Total Cost')::float8)
    FROM plan_nodes('SELECT * FROM cube WHERE a BETWEEN 100 AND 250 AND b BETWEEN 500 AND 650', 'COSTS') AS node
$$;
VACUUM ANALYZE cube;
SELECT scan_cost() AS cost_before \gset
-- The heap has dead rows and update chains.
DELETE FROM cube WHERE a % 50 = 0;
UPDATE cube SET padding = 'y' WHERE a % 50 = 1;
CREATE TABLE original AS TABLE cube;
SET maintenance_work_mem = '1MB';
CLUSTER cube;
SELECT pages * 5 < :before FROM heap_pages;
SELECT scan_cost() * 3 < :cost_before;
SELECT count(*) FROM ((TABLE cube EXCEPT ALL TABLE original) UNION ALL (TABLE original EXCEPT ALL TABLE cube)) AS changed;
SELECT ubtree_check('cube_index', true);

-- Rows that the clustering transaction has itself changed.
BEGIN;
UPDATE cube SET a = a + 1000 WHERE b < 10;
DELETE FROM cube WHERE b > 990;
CLUSTER cube;
SELECT (SELECT count(*) FROM cube) = (SELECT count(*) FROM original WHERE b <= 990 OR b IS NULL);
COMMIT;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT verify('SELECT * FROM cube WHERE a > 900 AND b < 100');

CREATE TABLE shapes AS SELECT point(i % 50, i / 50) AS p, int4range(i, i + i % 3) AS r FROM generate_series(1, 2000) AS i;
CREATE INDEX shapes_index ON shapes USING ubtree (p, r);
CLUSTER shapes USING shapes_index;
SELECT verify($$SELECT * FROM shapes WHERE p <@ circle '<(20,20),5>' AND r && '[0,1000)'$$);
