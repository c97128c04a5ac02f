-- Ordinary scans: no keys, emptied regions, edge values, repeated keys and joins.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
INSERT INTO sample SELECT FROM generate_series(1, 50);
CREATE INDEX partial ON sample USING ubtree (b) INCLUDE (note) WHERE a IS NULL;
VACUUM ANALYZE sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT verify('SELECT a, b, c FROM sample');
SELECT verify('SELECT b, note FROM sample WHERE a IS NULL');
DROP INDEX partial;
SELECT verify('SELECT * FROM sample WHERE a IS NULL AND b IS NULL AND c IS NULL');

-- A join on one column and a constant range on another reach one scan.
SET ubtree.enable_join = off;
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET enable_material = off;
\set join 'SELECT c FROM (VALUES (1), (NULL), (7), (7), (500)) AS v (x) JOIN sample ON a = x WHERE b < 50'
SELECT verify(:'join');
SELECT cond ~ 'a = |= (sample.)?a' AND cond ~ 'b < 50' FROM property(:'join', 'Index Cond') AS cond;

-- Holes at the start, in the middle, at the end and everywhere.
CREATE TABLE line AS SELECT i AS x, i AS y FROM generate_series(1, 9000) AS i;
CREATE INDEX line_index ON line USING ubtree (x, y) WITH (fillfactor = 10);
SET enable_sort = off;
DELETE FROM line WHERE x <= 2000 OR x BETWEEN 4001 AND 6000 OR x > 7000;
VACUUM line;
SELECT verify('SELECT * FROM line WHERE x BETWEEN 4001 AND 6000');
SELECT verify('SELECT * FROM line WHERE x > 1000 ORDER BY y');
SELECT verify('SELECT * FROM line WHERE x < 8000 ORDER BY y DESC');
INSERT INTO line VALUES (1, 1), (5000, 5000), (9000, 9000);
SELECT verify('SELECT * FROM line WHERE x IN (1, 5000, 9000)');
DELETE FROM line;
VACUUM line;
SELECT verify('SELECT * FROM line ORDER BY x DESC');
INSERT INTO line VALUES (5000, 5000);
SELECT verify('SELECT * FROM line WHERE y > 0');
SELECT ubtree_check('line_index', true);

-- Constants of other types, and beyond the column's range.
CREATE TABLE edges (small int2, big int8, single float4, day date);
INSERT INTO edges VALUES
    (-32768, -9223372036854775808, '-Infinity', '-infinity'), (0, 9007199254740992, '-0', '2021-03-14'),
    (1, 9007199254740993, 0.1, '5874897-12-31'), (32767, 9223372036854775807, 'NaN', 'infinity');
CREATE INDEX ON edges USING ubtree (small, big, single, day);
SELECT condition, verify('SELECT * FROM edges WHERE ' || condition),
       EXISTS (SELECT property('SELECT * FROM edges WHERE ' || condition, 'Index Cond'))
FROM unnest(ARRAY[
    'small < 32768', 'small > 4294967296', 'small >= -32769', 'big > 0', 'big > 9007199254740992',
    'single = 0.1::float8', 'single > 0.1::float8', 'single = 0::float8', 'single > 1e300::float8',
    $$day < timestamp '2021-03-14 00:00:01'$$, $$day > timestamp '294276-12-31'$$]) AS condition;

-- Few distinct values, and one key for very many rows.
CREATE TABLE tasks (done boolean, status int2, at timestamp);
CREATE INDEX tasks_index ON tasks USING ubtree (done, status, at);
INSERT INTO tasks SELECT i % 2 = 0, i % 5, timestamp '2020-01-01' + i * interval '1 min' FROM generate_series(1, 5000) AS i;
INSERT INTO tasks SELECT true, 3, '2020-01-02' FROM generate_series(1, 100000);
VACUUM tasks;
SELECT count(*) FROM tasks WHERE done AND status = 3 AND at = '2020-01-02';
SELECT verify($$SELECT count(*) FROM tasks WHERE NOT done AND status = 3$$);
SELECT ubtree_check('tasks_index');
