-- Each kind of plan has a setting, and none outlasts enable_indexscan.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
VACUUM ANALYZE sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
CREATE TABLE queries (kind text, query text, mark text);
INSERT INTO queries VALUES
    ('aggregate', 'SELECT sum(b) FROM sample WHERE a < 50', 'UbtreeAggregate'),
    ('box set', 'SELECT note FROM sample WHERE (a < 3 AND b < 3) OR (a > 97 AND b > 200)', 'Index Cond.* OR '),
    ('count', 'SELECT count(*) FROM sample WHERE a < 50', 'UbtreeAggregate'),
    ('index-only', 'SELECT b FROM sample WHERE a < 50', 'UbtreeScan'),
    ('leaf filter', 'SELECT note FROM sample WHERE a < 50 AND c < b', 'Leaf Filter'),
    ('nearest', 'SELECT c FROM sample ORDER BY ubpoint(a, b) <-> ubpoint(1, 1) LIMIT 1', 'Sort Column'),
    ('tetris', 'SELECT c FROM sample ORDER BY c LIMIT 1', 'Sort Column');
CREATE FUNCTION kinds_without(setting text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    kinds text;
BEGIN
    PERFORM set_config(setting, 'off', true);
    SELECT string_agg(kind, ', ') INTO kinds FROM queries
    WHERE EXISTS (SELECT FROM answer('EXPLAIN ' || query) AS line WHERE line ~ mark);
    PERFORM set_config(setting, 'on', true);
    RETURN coalesce(kinds, 'none');
END $$;
SELECT kinds_without('enable_tidscan');
SELECT kinds_without('ubtree.enable_aggregate');
SELECT kinds_without('ubtree.enable_box_sets');
SELECT kinds_without('ubtree.enable_count');
SELECT kinds_without('ubtree.enable_index_only');
SELECT kinds_without('ubtree.enable_leaf_filter');
SELECT kinds_without('ubtree.enable_nearest');
SELECT kinds_without('ubtree.enable_tetris');
SELECT kinds_without('enable_indexonlyscan');
SELECT kinds_without('enable_indexscan');
SET ubtree.enable_everything = on;
