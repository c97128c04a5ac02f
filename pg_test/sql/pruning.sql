-- Boxes read few pages, and the planner knows when.
\set ECHO none
\i sql/support/checks.sql
-- Text with a long common prefix is split as often as the integer beside it.
CREATE TABLE paths AS
SELECT 'https://example.org/catalogue/' || lpad((i % 200)::text, 3, '0') COLLATE "C" AS path, i / 200 AS n
FROM generate_series(0, 39999) AS i;
CREATE INDEX ON paths USING ubtree (path, n) WITH (fillfactor = 10);
VACUUM ANALYZE paths;
SET enable_seqscan = off;
SELECT pages($$SELECT count(*) FROM paths WHERE path LIKE 'https://example.org/catalogue/05%'$$) AS by_text,
       pages('SELECT count(*) FROM paths WHERE n BETWEEN 50 AND 59') AS by_number \gset
SELECT :by_text < 3 * :by_number AND :by_number < 3 * :by_text;
RESET enable_seqscan;

-- For equality on one column, its own B-tree is better.
CREATE TABLE grid AS SELECT i AS a, hashint4(i) AS b, hashint4(-i) AS c FROM generate_series(1, 50000) AS i;
CREATE INDEX grid_btree ON grid (b);
CREATE INDEX grid_ubtree ON grid USING ubtree (a, b, c);
VACUUM ANALYZE grid;
SELECT property('SELECT * FROM grid WHERE b = 12345', 'Index Name');
