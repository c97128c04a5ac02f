-- Every way to make or remake an index.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_indexonlyscan = off;
CREATE FUNCTION works(name text) RETURNS text LANGUAGE sql AS $$
    SELECT ubtree_check(indexrelid, true) FROM pg_index WHERE indrelid = name::regclass;
    SELECT verify(format('SELECT a, b, c FROM %s WHERE a BETWEEN 10 AND 30 AND b < 50', name));
$$;
SELECT works('sample');
REINDEX INDEX sample_index;
SELECT works('sample');
REINDEX INDEX CONCURRENTLY sample_index;
SELECT works('sample');
ALTER INDEX sample_index SET (fillfactor = 100);
DELETE FROM sample WHERE c % 3 = 0;
VACUUM FULL sample;
SELECT works('sample');
ALTER TABLE sample ALTER COLUMN a TYPE numeric, ALTER COLUMN b TYPE bigint;
SELECT works('sample');
ALTER TABLE sample ALTER COLUMN a TYPE integer;
ALTER TABLE sample SET UNLOGGED;
SELECT works('sample');
ALTER TABLE sample SET LOGGED;
SELECT works('sample');

-- A rolled-back rebuild leaves the old mapping in use.
BEGIN;
TRUNCATE sample;
INSERT INTO sample SELECT i % 40, i % 60, -i FROM generate_series(1, 3000) AS i;
SELECT works('sample');
ROLLBACK;
SELECT works('sample');

CREATE TEMP TABLE passing (LIKE sample INCLUDING INDEXES) ON COMMIT DELETE ROWS;
BEGIN;
INSERT INTO passing TABLE sample;
SELECT works('passing');
COMMIT;
SELECT works('passing');
CREATE UNLOGGED TABLE unlogged (LIKE sample);
CREATE INDEX CONCURRENTLY ON unlogged USING ubtree (b, a);
INSERT INTO unlogged TABLE sample;
SELECT works('unlogged');

CREATE MATERIALIZED VIEW kept AS TABLE sample WITH NO DATA;
CREATE INDEX ON kept USING ubtree (a, b);
RESET enable_indexonlyscan;
SELECT count(*) FROM kept WHERE a < 5;
SET enable_indexonlyscan = off;
REFRESH MATERIALIZED VIEW kept;
SELECT works('kept');

-- A change of type that needs no rewrite, and one of collation.
CREATE TABLE names AS SELECT ('n' || i)::varchar(10) AS name FROM generate_series(1, 2000) AS i;
CREATE INDEX ON names USING ubtree (name);
ALTER TABLE names ALTER COLUMN name TYPE text;
SELECT verify($$SELECT * FROM names WHERE name BETWEEN 'n11' AND 'n12'$$);
ALTER TABLE names ALTER COLUMN name TYPE text COLLATE "C";
SELECT verify($$SELECT * FROM names WHERE name LIKE 'n11%'$$);

-- An expression's dimensions do not depend on what the planner makes of it, or on a dump.
CREATE FUNCTION place(a integer, b bigint) RETURNS ubpoint IMMUTABLE RETURN ubpoint(a, b);
CREATE DOMAIN spot AS ubpoint;
CREATE TABLE spots AS SELECT a, b FROM sample WHERE c < 500;
CREATE INDEX inlined ON spots USING ubtree (place(a, b));
CREATE INDEX relabelled ON spots USING ubtree ((ubpoint(b, a)::spot));
CREATE INDEX coerced ON spots USING ubtree (ubpoint(VARIADIC ARRAY[a, a]));
SELECT replace(pg_get_indexdef('coerced'::regclass), 'coerced', 'restored') AS restore \gset
:restore;
ALTER FUNCTION place SET search_path = pg_catalog;
ALTER DOMAIN spot ADD CHECK (ubpoint_dimensions(VALUE) = 2);
\connect
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT name, ubtree_check(name, true), jsonb_array_length(ubtree_stats(name) -> 'columns')
FROM unnest('{inlined,relabelled,coerced,restored}'::regclass[]) AS name;
SELECT verify($$SELECT a, b FROM spots WHERE place(a, b) <@ '(10,0),(30,99)'::ubbox$$);

-- The most columns.
SELECT format('CREATE TABLE wide AS SELECT %s FROM generate_series(1, 3000) AS i',
              string_agg(format('i * %s %% 101 AS c%1$s', n), ', ')) AS create_wide,
       string_agg('c' || n, ', ') AS columns, string_agg(format('c%s < 99', n), ' AND ') AS bounds
FROM generate_series(1, 32) AS n \gset
:create_wide;
CREATE INDEX wide_index ON wide USING ubtree (:columns);
INSERT INTO wide TABLE wide;
RESET enable_indexonlyscan;
SET enable_sort = off;
SELECT verify('SELECT * FROM wide WHERE ' || :'bounds');
SELECT verify('SELECT c32 FROM wide WHERE c31 < 9 ORDER BY c32');
SELECT verify(format('SELECT c1 FROM wide ORDER BY ubpoint(%s) <-> %L LIMIT 5', :'columns',
                     ubpoint(VARIADIC array_fill(0, '{32}'))));
SELECT ubtree_check('wide_index', true);
