-- Counting inside the index.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
VACUUM ANALYZE sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT verify('SELECT count(*) FROM sample');
SELECT verify('SELECT count(*), count(1) + 1, 7 FROM sample WHERE a < 50 AND b > 20');
SELECT verify('SELECT count(*) FROM sample WHERE a < 50 OR b IS NULL');
SELECT verify('SELECT count(*) FROM sample WHERE a < 50 HAVING count(*) > 100');
SELECT verify('SELECT count(*) FROM sample WHERE a < 50 HAVING count(*) < (SELECT 100)');
SELECT verify('SELECT 1 FROM sample WHERE a < 50 HAVING count(*) > 100');
SELECT verify('SELECT generate_series(1, count(*) / 1000) FROM sample WHERE a < 50');
SELECT verify('SELECT sum(count(*)) OVER () FROM sample WHERE a < 50');
SELECT verify('SELECT DISTINCT count(*) FROM sample WHERE a < 50 ORDER BY 1') ~ 'UbtreeAggregate.*right';
SELECT verify('SELECT x, (SELECT count(*) FROM sample WHERE a < x) FROM unnest(ARRAY[5, NULL, -1, 5, 500]) AS x');
SELECT verify('SELECT x, n FROM generate_series(1, 9) AS x,
               LATERAL (SELECT count(*) + x AS n FROM sample WHERE a < x * 9 HAVING count(*) > x * 890) AS counted');
SELECT verify('SELECT count(*) FROM sample WHERE a < (SELECT count(*) FROM sample WHERE c < 30)');
SELECT node ->> 'Index Cond' ~ 'a < 50'
FROM plan_nodes('SELECT count(*) FROM sample WHERE a < 50', 'VERBOSE') AS node WHERE node ? 'Index Name';

-- It steps aside for what the index does not hold, and for what is not a plain grouping of it.
SELECT query, verify(query) ~ '^[^:]*UbtreeAggregate' AS counted, verify(query) ~ 'right$' AS right
FROM unnest(ARRAY[
    'SELECT count(*) FROM sample WHERE a < 50 AND note > ''note 5''',
    'SELECT count(*) FROM sample WHERE a < b',
    'SELECT count(*) FROM sample WHERE a < 50 AND now() IS NULL',
    'SELECT count(*) FROM sample WHERE a < 50 HAVING now() IS NULL',
    'SELECT count(b) FROM sample WHERE a < 50',
    'SELECT count(NULL) FROM sample WHERE a < 50',
    'SELECT count(DISTINCT 1) FROM sample WHERE a < 50',
    'SELECT count(*) FILTER (WHERE b < 9) FROM sample WHERE a < 50',
    'SELECT count(*), max(b) FROM sample WHERE a < 50',
    'SELECT count(*) FROM sample WHERE a < 50 GROUP BY b',
    'SELECT grouping(a), count(DISTINCT b) FROM sample WHERE a < 50 GROUP BY a',
    'SELECT count(*) FROM sample WHERE a < 50 GROUP BY GROUPING SETS ((), ())',
    'SELECT count(*) FROM sample TABLESAMPLE BERNOULLI (10) REPEATABLE (1) WHERE a < 50',
    'SELECT count(*) FROM (SELECT FROM sample WHERE a < 50 LIMIT 5) AS few',
    'SELECT count(*) FROM sample, generate_series(1, 2) WHERE a < 50']) AS query;

-- A transaction's own changes, and those that it has undone.
BEGIN;
DELETE FROM sample WHERE c < 1000;
UPDATE sample SET note = 'changed' WHERE c < 2000;
SAVEPOINT undone;
INSERT INTO sample SELECT * FROM sample WHERE c < 3000;
SELECT count(*) FROM sample WHERE c < 4000;
ROLLBACK TO undone;
SELECT count(*) FROM sample WHERE c < 4000;
SELECT verify('SELECT count(*) FROM sample WHERE c < 4000');
WITH gone AS (DELETE FROM sample) SELECT count(*) FROM sample WHERE c < 4000;
ROLLBACK;

-- A partial index counts only for a query that implies its predicate.
DROP INDEX sample_index;
CREATE INDEX ON sample USING ubtree (a, b) WHERE c < 5000;
SELECT verify('SELECT count(*) FROM sample WHERE a < 50 AND c < 5000');
SELECT verify('SELECT count(*) FROM sample WHERE a < 50 AND c < 4000');
SELECT verify('SELECT count(*) FROM sample WHERE a < 50');

-- A cursor holds its table from the start, even if it has not counted yet.
BEGIN;
DECLARE unread CURSOR FOR SELECT count(*) FROM sample WHERE a < 50 AND c < 5000;
TRUNCATE sample;
FETCH unread;
ROLLBACK;
