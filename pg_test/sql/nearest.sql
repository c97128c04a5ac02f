-- Nearest neighbours.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE places AS
SELECT x, y, i % 20 AS kind, point(x, y) AS p, ubpoint(x, y) AS u
FROM generate_series(1, 3000) AS i,
     LATERAL (SELECT nullif(i * 37 % 1009, 7) AS x, (i * 91 % 997 / 4.0)::numeric AS y) AS place;
CREATE INDEX ON places USING ubtree (x, y, kind);
CREATE INDEX ON places USING ubtree (p, kind);
CREATE INDEX ON places USING ubtree (u);
VACUUM ANALYZE places;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SELECT verify('SELECT ubpoint(x, y) <-> ubpoint(400, 20) FROM places WHERE kind = 3 ORDER BY 1 LIMIT 10');
SELECT verify('SELECT ubpoint(20, 400) <-> ubpoint(y, x) FROM places ORDER BY 1');
SELECT verify('SELECT p <-> point(400, 20) FROM places WHERE kind IN (3, 4) ORDER BY 1');
SELECT verify('SELECT u <-> ubpoint(400, 20) FROM places ORDER BY 1');
SELECT verify('SELECT u FROM places ORDER BY u <-> ubpoint(400, 20), u LIMIT 10');

CREATE TABLE origins (x float8, y float8, wanted integer);
INSERT INTO origins VALUES (1, 1, 3), (NULL, 1, 3), (500, 100, NULL), (1, 1, 3), ('Infinity', 0, 4), ('NaN', 0, 5);
SELECT verify('SELECT o, d FROM origins o LEFT JOIN LATERAL (
                   SELECT ubpoint(x, y) <-> ubpoint(o.x, o.y) AS d FROM places WHERE kind = wanted
                   ORDER BY 1 LIMIT 3) AS near ON true');
SELECT verify('SELECT o, d FROM origins o, LATERAL (
                   SELECT p <-> point(o.x, o.y) AS d FROM places ORDER BY 1 LIMIT 3) AS near');

-- The index cannot give the farthest first, or follow an origin that moves with the row.
SELECT plan_of('SELECT u FROM places ORDER BY u <-> ubpoint(1, 1) DESC') ~ 'sorted';
SELECT plan_of('SELECT u FROM places ORDER BY u <-> ubpoint(1, 1) NULLS FIRST') ~ 'sorted';
SELECT plan_of('SELECT x FROM places ORDER BY ubpoint(x, y) <-> ubpoint(kind, 1)') ~ 'sorted';
SELECT plan_of('SELECT u FROM places ORDER BY u <-> ubpoint(random(), 1)') ~ 'sorted';
SELECT verify('SELECT u <-> ubpoint(generate_series(1, 2), 1) FROM places ORDER BY 1 LIMIT 5') ~ 'right$';
