-- What cannot be indexed, and the limits.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE t (a integer, b text, j json, p point, x box, u ubpoint);
CREATE INDEX ON t USING ubtree (j);
CREATE UNIQUE INDEX ON t USING ubtree (a);
CREATE INDEX ON t USING ubtree (a DESC);
CREATE INDEX ON t USING ubtree (a NULLS FIRST);
CREATE INDEX ON t USING ubtree (a) WITH (fillfactor = 5);
CREATE INDEX ON t USING ubtree (a) WITH (colour = 'red');
CREATE INDEX ON t USING ubtree (u, u, a);
CREATE INDEX ON t USING ubtree (u, x, x, x, x, x, x, x, x, p);

-- An entry's size, at a build and at an insert.
CREATE FUNCTION noise(length integer) RETURNS text
RETURN (SELECT left(string_agg(md5(i::text), ''), length) FROM generate_series(1, length / 32 + 1) AS i);
INSERT INTO t (a, b) VALUES (1, noise(20000));
CREATE INDEX ON t USING ubtree (a, b);
CREATE INDEX ON t USING ubtree (a) INCLUDE (b);
TRUNCATE t;
CREATE INDEX ON t USING ubtree (a, b) INCLUDE (j);
INSERT INTO t (a, b) VALUES (1, noise(20000));
INSERT INTO t (a, b) VALUES (1, noise(2704));
SELECT ubtree_check('t_a_b_j_idx', true);

-- A box that is inside out would be missed. An intersection may be so, but only just.
CREATE TABLE areas (area box);
CREATE INDEX ON areas USING ubtree (area);
INSERT INTO areas VALUES (box(circle(point(0, 0), -5)));
INSERT INTO areas VALUES (box '(0,0),(1,1)' # box '(1.0000009,0),(2,1)');
SET enable_seqscan = off;
SELECT verify($$SELECT * FROM areas WHERE area <@ box '(0,0),(0.9999991,1)'$$) ~ ': 1 rows, right';

-- A box or an origin with the wrong number of coordinates fails as it does with no index.
CREATE TABLE points AS SELECT i AS a, -i AS b, ubpoint(i, -i) AS u FROM generate_series(1, 100) AS i;
CREATE INDEX ON points USING ubtree (a, b);
CREATE INDEX ON points USING ubtree (u);
SET enable_sort = off;
SELECT a FROM points WHERE ubpoint(a, b) <@ '(0,0,0),(9,9,9)'::ubbox;
SELECT a FROM points WHERE u <@ '(0,-9,0),(9,9,9)'::ubbox;
SELECT a FROM points WHERE u <@ '(0),(9)'::ubbox;
SELECT a FROM points ORDER BY u <-> ubpoint(1) LIMIT 1;
SELECT a FROM points ORDER BY u <-> ubpoint(1, 2, 3) LIMIT 1;
