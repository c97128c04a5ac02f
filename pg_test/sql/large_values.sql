-- Short, compressed and out-of-line values, as keys and as INCLUDE columns.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE t (n integer, key text COLLATE "C", extra bytea, list integer[]) WITH (toast_tuple_target = 128);
CREATE VIEW source AS
SELECT i, CASE i % 4 WHEN 0 THEN i::text WHEN 1 THEN repeat(i::text, 200)
                     WHEN 2 THEN repeat(i::text, 10000)
                     ELSE (SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, 70) AS j) END,
       decode(repeat('ff00', i * 20), 'hex'), array_fill(i, ARRAY[i * 5])
FROM generate_series(1, 120) AS i;
INSERT INTO t TABLE source;
CREATE INDEX t_index ON t USING ubtree (key, n) INCLUDE (extra, list);
ALTER TABLE t ALTER COLUMN key SET STORAGE EXTERNAL;
INSERT INTO t TABLE source;
INSERT INTO t SELECT -n, key, extra, list FROM t WHERE n < 20;
VACUUM t;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SELECT verify($$SELECT n, md5(key), md5(extra), md5(list::text) FROM t WHERE key > '3'$$);
SELECT verify($$SELECT n FROM t WHERE key = (SELECT key FROM t WHERE n = 18 LIMIT 1)$$);
SELECT verify($$SELECT md5(key) FROM t WHERE n > 50 ORDER BY key DESC$$);
SELECT ubtree_check('t_index', true);

-- A build must not read the values of dead rows, which may be gone already.
DELETE FROM t WHERE n % 2 <> 0;
SELECT reltoastrelid::regclass AS toast FROM pg_class WHERE oid = 't'::regclass \gset
VACUUM :toast;
REINDEX INDEX t_index;
SELECT verify($$SELECT n, md5(key) FROM t WHERE n > 0$$);
SELECT ubtree_check('t_index', true);

-- Values that a B-tree takes only from a column compressed with lz4. pglz leaves them too long.
CREATE TABLE repeats (key text COLLATE "C", extra bytea);
INSERT INTO repeats VALUES (repeat('ab', 200000), NULL), ('b', decode(repeat('ff', 600000), 'hex'));
CREATE INDEX repeats_index ON repeats USING ubtree (key) INCLUDE (extra);
INSERT INTO repeats SELECT key || 'c', extra FROM repeats;
VACUUM repeats;
SELECT verify($$SELECT md5(key), md5(extra) FROM repeats WHERE key > repeat('ab', 200000)$$);
SELECT ubtree_check('repeats_index', true);
