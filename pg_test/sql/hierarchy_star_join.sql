-- A star join over two hierarchies and a date, against the same question as one box.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE customer AS
SELECT i AS custkey, 'region ' || i % 5 AS region, 'nation ' || i % 25 AS nation, NULL::integer AS geo
FROM generate_series(0, 1999) AS i;
CREATE TABLE part AS
SELECT i AS partkey, 'mfgr ' || i % 5 AS mfgr, 'brand ' || i % 25 AS brand, NULL::integer AS product
FROM generate_series(0, 1999) AS i;
CREATE TABLE lineitem AS
SELECT abs(hashint4(i) % 2000) AS custkey, abs(hashint4(-i) % 2000) AS partkey,
       date '1992-01-01' + i % 2500 AS shipdate, i % 1000 AS price
FROM generate_series(1, 200000) AS i;

SELECT ubtree_create_hierarchy('geography', ubtree_level_bits('customer', '{region,nation}'));
SELECT ubtree_assign_surrogates('geography', 'customer', '{region,nation}', 'geo');
SELECT ubtree_create_hierarchy('products', ubtree_level_bits('part', '{mfgr,brand}'));
SELECT ubtree_assign_surrogates('products', 'part', '{mfgr,brand}', 'product');

CREATE TABLE sales AS
SELECT lineitem.*, geo, product FROM lineitem JOIN customer USING (custkey) JOIN part USING (partkey);
CREATE INDEX ON sales USING ubtree (geo, product, shipdate) INCLUDE (price);
VACUUM ANALYZE customer, part, lineitem, sales;

CREATE VIEW star_join AS
SELECT sum(price) FROM lineitem JOIN customer USING (custkey) JOIN part USING (partkey)
WHERE region = 'region 3' AND brand = 'brand 7' AND shipdate BETWEEN '1995-01-01' AND '1995-12-31';
CREATE VIEW one_box AS
WITH g AS (SELECT * FROM ubtree_surrogate_range('geography', 'region 3')),
     p AS (SELECT * FROM ubtree_surrogate_range('products', 'mfgr 2', 'brand 7'))
SELECT sum(price) FROM sales
WHERE geo BETWEEN (SELECT low FROM g) AND (SELECT high FROM g)
  AND product BETWEEN (SELECT low FROM p) AND (SELECT high FROM p)
  AND shipdate BETWEEN '1995-01-01' AND '1995-12-31';
SELECT (TABLE star_join) AS star_join, (TABLE one_box) AS one_box;

SELECT property('TABLE one_box', 'Index Cond') ~ '(?=.*geo >=)(?=.*product >=)(?=.*shipdate >=)';
SELECT pages('TABLE one_box') * 10 < pages('TABLE star_join');
