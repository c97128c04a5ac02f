-- IN-lists, ORs and arrays of boxes, in one pass.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
VACUUM ANALYZE sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT verify('SELECT c FROM sample WHERE (a < 3 AND b < 30) OR (a > 97 AND b > 170) OR (a < 2 AND c < 900)');
SELECT verify('SELECT note FROM sample WHERE (a IS NULL AND b < 30) OR (b IS NULL AND a < 30)');
SELECT verify($$SELECT note FROM sample WHERE (a < 3 AND note LIKE '%7') OR (b < 3 AND c < 5000)$$);
SELECT verify($$SELECT c FROM sample WHERE ubpoint(b, a) <@ ANY ('{"(0,0),(9,9)",NULL,"(5,5),(20,20)"}'::ubbox[])$$);

-- The cross product of these lists has a billion boxes.
SELECT format('SELECT c FROM sample WHERE a IN (%s) AND b IN (%s) AND c IN (%s)', string_agg((i * 2)::text, ','),
              string_agg((i * 3)::text, ','), string_agg((i * 7)::text, ',')) AS lists
FROM generate_series(1, 1000) AS i \gset
SELECT verify(:'lists');
SELECT pages(:'lists') <= pages('SELECT c FROM sample');

-- Each excluded rectangle is an OR of two boxes, and their product has a trillion.
SELECT string_agg(format('NOT (a BETWEEN %s AND %s AND b BETWEEN %s AND %s)', i * 2, i * 2 + 9,
                         i * 37 % 200, i * 37 % 200 + 9), ' AND ') AS outside
FROM generate_series(1, 40) AS i \gset
SELECT verify('SELECT c FROM sample WHERE ' || :'outside');
SELECT verify('SELECT count(*) FROM sample WHERE c < 99 OR ' || :'outside');

CREATE TABLE zones AS
SELECT i, ubbox(ubpoint(i % 100, i / 100 * 2), ubpoint(i % 100 + 0.5, i / 100 * 2 + 0.5)) AS bounds
FROM generate_series(0, 9999) AS i;
\set many 'SELECT c FROM sample WHERE ubpoint(a, b) <@ ANY (ARRAY(SELECT bounds FROM zones))'
SELECT plan_of(:'many') ~ 'UbtreeScan',
       ARRAY(SELECT answer(:'many') ORDER BY 1)
       = ARRAY(SELECT ROW(c)::text FROM sample WHERE a IS NOT NULL AND b % 2 = 0 AND b < 200 ORDER BY 1);
SELECT regions::integer < pg_relation_size('sample_index') / 8192 FROM property(:'many', 'Regions Read') AS regions;

-- Boxes from a join: empty, wide, repeated and NULL, and scans left half read.
CREATE TABLE few (bounds ubbox);
INSERT INTO few VALUES ('(0,0),(9,9)'), (NULL), ('(-5,-5),(-1,-1)'), ('(0,0),(9,9)'), ('(0,0),(Infinity,20)');
ANALYZE few;
SET enable_material = off;
SELECT verify('SELECT bounds, c FROM few LEFT JOIN sample ON ubpoint(a, b) <@ bounds');
SELECT verify('SELECT bounds, note FROM few JOIN sample ON bounds @> ubpoint(a, b) AND c < 5000');
SELECT verify('SELECT bounds FROM few WHERE EXISTS (SELECT FROM sample WHERE ubpoint(a, b) <@ bounds)');
SELECT verify('SELECT bounds FROM few WHERE NOT EXISTS (SELECT FROM sample WHERE ubpoint(a, b) <@ bounds)');

-- As the scan of a write.
WITH moved AS (UPDATE sample SET a = a + 1 WHERE (a < 3 AND b < 30) OR (a > 97 AND b > 170) RETURNING 1)
SELECT count(*) FROM moved;
SELECT plan_of('DELETE FROM sample WHERE (a < 3 AND b < 30) OR (a > 97 AND b > 170)');
DELETE FROM sample WHERE (a < 3 AND b < 30) OR (a > 97 AND b > 170);
SELECT verify('SELECT c FROM sample WHERE (a < 4 AND b < 30) OR (a > 96 AND b > 170)');
