-- Numerics that leaves pack as integers: as keys, in INCLUDE, under a domain and in a range.
\set ECHO none
\i sql/support/checks.sql
CREATE DOMAIN amount AS numeric(12, 3);
CREATE TABLE t (price numeric, n integer, tax amount, span numrange) WITH (autovacuum_enabled = off);
CREATE VIEW source (price, n, tax, span) AS
SELECT nullif(h % 200000 - 5000, 7) * 0.01, i % 100, h % 9973 * 0.125, numrange(h % 50 * 0.5, 30.0)
FROM generate_series(1, 20000) AS i, abs(hashint4(i) / 2) AS h;
INSERT INTO t TABLE source;
CREATE INDEX t_index ON t USING ubtree (price, n, span) INCLUDE (tax);
SELECT (ubtree_stats('t_index')->'bytes_per_row')::float8 < 14 AS is_small;

-- Some leaves then get values of another scale, or that are no decimals.
INSERT INTO t TABLE source;
INSERT INTO t SELECT price, 5, 1, 'empty'
FROM unnest('{NaN,Infinity,-Infinity,1e30,12.5,12.500,0,0.00,1e-25,92233720368547758.07}'::numeric[]) AS price,
     generate_series(1, 30);
DELETE FROM t WHERE n % 7 = 0;
VACUUM t;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT condition, regexp_replace(verify('SELECT * FROM t WHERE ' || condition), '^.*(Index|Ubtree).*: ', '')
FROM unnest(ARRAY[
    'price BETWEEN 10 AND 20.005', 'price > -3.999 AND price < 0', 'price = 12.5', 'price <= 1 / 3.0',
    'price > 1e20', $$price < 'Infinity' AND n = 5$$, $$price >= 'NaN'$$, 'price > 1e-30 AND price < 1',
    'price = ANY (ARRAY(SELECT i * 0.125 FROM generate_series(-100, 900) AS i))', 'price IS NULL',
    'span @> 3.25'
]) AS condition;
SELECT ubtree_check('t_index', true);
