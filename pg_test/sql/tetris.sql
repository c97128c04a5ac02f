-- Sorted scans, in each place where the planner wants an order.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
VACUUM ANALYZE sample;

-- The first query of a connection, which has not loaded the library yet.
\connect
SET enable_sort = off;
SELECT plan_of('SELECT c FROM sample WHERE a < 50 ORDER BY c LIMIT 3');
SET max_parallel_workers_per_gather = 0;
SET enable_seqscan = off;
SET enable_bitmapscan = off;

SELECT direction, verify('SELECT b FROM sample WHERE a < 50 ORDER BY b ' || direction)
FROM unnest('{ASC,DESC,NULLS FIRST,DESC NULLS LAST}'::text[]) AS direction;
SELECT property('SELECT b FROM sample ORDER BY b DESC NULLS LAST LIMIT 1', 'Sort Column');
SELECT verify('SELECT * FROM sample WHERE a < 50 ORDER BY c DESC LIMIT 10 OFFSET 5');
SELECT verify('SELECT c FROM sample WHERE (a < 9 AND b < 9) OR a > 90 ORDER BY c');
SELECT verify('SELECT b FROM sample WHERE a < 50 ORDER BY b FETCH FIRST 1 ROW WITH TIES');
SELECT verify('SELECT b, c FROM sample WHERE a < 50 ORDER BY b, c DESC LIMIT 100');
SELECT verify('SELECT b, c FROM sample WHERE a < 50 AND (b, c) > (100, 5000) ORDER BY b, c LIMIT 30');
SELECT verify('SELECT b, c FROM sample WHERE (100, 5000) > (b, c) ORDER BY b DESC, c DESC LIMIT 30');
SET ubtree.enable_aggregate = off;
SELECT verify('SELECT min(b), max(b), max(c) FROM sample WHERE a < 50');
SELECT verify('SELECT c, sum(a) OVER (ORDER BY c) FROM sample WHERE b < 50');
SET enable_hashagg = off;
SELECT verify('SELECT b, sum(c) FROM sample WHERE a < 50 GROUP BY b');
SELECT verify('SELECT DISTINCT b FROM sample WHERE a < 50');

-- Both sides repeat their keys, so the join goes back over its inner side.
SET ubtree.enable_join = off;
SET enable_hashjoin = off;
SET enable_nestloop = off;
SELECT verify('SELECT l.c, r.c FROM sample l JOIN sample r ON l.a = r.b WHERE l.c < 300 AND r.c < 900');
SELECT verify('SELECT l.c, r.c FROM (SELECT * FROM sample WHERE c < 300) l
               FULL JOIN (SELECT * FROM sample WHERE c < 900) r ON l.a = r.b');
RESET enable_nestloop;

-- Rescans, with bounds that are sometimes NULL.
SELECT verify('SELECT x, c FROM unnest(ARRAY[5, NULL, -1, 5, 500]) AS x
               LEFT JOIN LATERAL (SELECT c FROM sample WHERE a < x ORDER BY c DESC LIMIT 3) AS top ON true');

SET plan_cache_mode = force_generic_plan;
PREPARE top (integer, integer) AS SELECT c FROM sample WHERE a < $1 ORDER BY c LIMIT $2;
SELECT plan_of('EXECUTE top(5, 3)');
EXECUTE top(5, 3);
EXECUTE top(NULL, 3);
REINDEX INDEX sample_index;
EXECUTE top(90, 2);

BEGIN;
DECLARE back SCROLL CURSOR WITH HOLD FOR SELECT c FROM sample WHERE a < 50 ORDER BY c;
FETCH 3 FROM back;
FETCH BACKWARD 2 FROM back;
FETCH LAST FROM back;
FETCH ABSOLUTE 2 FROM back;
COMMIT;
FETCH NEXT FROM back;
CLOSE back;

BEGIN;
SELECT verify('SELECT c FROM sample WHERE a < 50 ORDER BY c LIMIT 5 FOR UPDATE');
DECLARE locked CURSOR FOR SELECT c FROM sample WHERE a < 50 ORDER BY c FOR UPDATE;
FETCH 2 FROM locked;
UPDATE sample SET note = 'locked' WHERE CURRENT OF locked RETURNING c;
DECLARE covered NO SCROLL CURSOR FOR SELECT c FROM sample WHERE a < 50 ORDER BY c DESC;
FETCH 2 FROM covered;
DELETE FROM sample WHERE CURRENT OF covered RETURNING c;
ROLLBACK;

-- A cursor holds its index from the start, and outlives the savepoint of its first row.
BEGIN;
DECLARE unread NO SCROLL CURSOR FOR SELECT c FROM sample WHERE a < 50 ORDER BY c;
SAVEPOINT rebuild;
REINDEX INDEX sample_index;
ROLLBACK TO rebuild;
FETCH unread;
ROLLBACK TO rebuild;
MOVE 4000 IN unread;
FETCH unread;
COMMIT;

-- The buffer holds a slice, and spills when one value has too many rows.
SELECT peak::integer < 5000 FROM property('SELECT c FROM sample ORDER BY c', 'Peak Buffer Rows') AS peak;
CREATE TABLE repeated AS SELECT CASE WHEN i % 100 > 0 THEN 500 ELSE i END AS k, i FROM generate_series(1, 40000) AS i;
CREATE INDEX ON repeated USING ubtree (k, i);
VACUUM ANALYZE repeated;
SET work_mem = '64kB';
SELECT verify('SELECT k FROM repeated ORDER BY k');
SELECT verify('SELECT * FROM (SELECT * FROM repeated ORDER BY k DESC OFFSET 0) AS sorted');
SELECT disk::integer > 0 FROM property('SELECT * FROM repeated ORDER BY k', 'Peak Buffer Disk') AS disk;
SELECT memory::integer < 256 FROM property('SELECT * FROM repeated ORDER BY k', 'Peak Buffer Memory') AS memory;
