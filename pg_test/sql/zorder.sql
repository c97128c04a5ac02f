-- Addresses and points
SELECT ubtree_zaddress(ARRAY[3, 5], 3), ubtree_zpoint(B'100111', 2);
SELECT ubtree_zaddress('{5}', 4) AS one_dimension, ubtree_zaddress(ARRAY[1, NULL], 4) IS NULL AS no_point;
SELECT length(address), ubtree_zpoint(address, 3)
FROM ubtree_zaddress(ARRAY[9223372036854775807, 0, 4294967296], 63) AS address;
SELECT ubtree_zpoint(ubtree_zaddress(p, 11), 1600) = p AS longest
FROM (SELECT array_agg(i::bigint) FROM generate_series(1, 1600) AS i) AS points (p);

-- Ranges: exact, within a budget, and of empty boxes
SELECT * FROM ubtree_zranges(ARRAY[2, 2], ARRAY[5, 6], 3);
SELECT * FROM ubtree_zranges(ARRAY[2, 2], ARRAY[5, 6], 3, max_ranges => 4);
SELECT * FROM ubtree_zranges(ARRAY[2, 2], ARRAY[5, 6], 3, max_ranges => 1);
SELECT (SELECT count(*) FROM ubtree_zranges(ARRAY[2, 6], ARRAY[5, 2], 3)) AS reversed,
       (SELECT count(*) FROM ubtree_zranges(ARRAY[2, NULL], ARRAY[5, 6], 3)) AS null_bound;
SELECT count(*) AS of_a_huge_box
FROM ubtree_zranges('{1,1,1}', array_fill(9223372036854775806, '{3}'), 63, 1000);

-- Every function against a whole grid
CREATE TEMP TABLE grid AS
SELECT ARRAY[x, y, z]::bigint[] AS point, ubtree_zaddress(ARRAY[x, y, z], 3) AS address,
       x BETWEEN 1 AND 6 AND y BETWEEN 3 AND 4 AND z BETWEEN 2 AND 7 AS inside
FROM generate_series(0, 7) AS x, generate_series(0, 7) AS y, generate_series(0, 7) AS z;
SELECT count(DISTINCT address), bool_and(ubtree_zpoint(address, 3) = point) AS inverse,
       bool_and(ubtree_znext_inside(address, '{1,3,2}', '{6,4,7}') IS NOT DISTINCT FROM (
           SELECT address FROM grid WHERE address >= here.address AND inside ORDER BY 1 LIMIT 1
       )) AS next_inside,
       bool_and(ubtree_znext_outside(address, '{1,3,2}', '{6,4,7}') IS NOT DISTINCT FROM (
           SELECT address FROM grid WHERE address >= here.address AND NOT inside ORDER BY 1 LIMIT 1
       )) AS next_outside
FROM grid AS here;
SELECT budget, count(DISTINCT low) AS ranges, count(*) FILTER (WHERE inside) AS inside,
       count(*) FILTER (WHERE NOT inside) AS outside
FROM unnest('{1,4,16,1000}'::integer[]) AS budget,
     ubtree_zranges('{1,3,2}', '{6,4,7}', 3, budget) JOIN grid ON address BETWEEN low AND high
GROUP BY budget ORDER BY budget;
SELECT ubtree_znext_outside(B'0000', '{0,0}', '{3,3}') IS NULL AS box_fills_the_grid;

-- Addresses compare equal to literals, whatever their last byte held on the way.
SELECT ubtree_znext_inside(B'001111111', '{0,0,4}', '{0,0,4}') = B'100000000' AS equal;

-- A long search can be cancelled.
\set VERBOSITY terse
SET statement_timeout = '50ms';
SELECT count(*) FROM ubtree_zranges(
    array_fill(1, '{100}'), array_fill(9223372036854775806, '{100}'), 63, 2000);
RESET statement_timeout;
\set VERBOSITY default

-- Bad input
SELECT ubtree_zaddress(ARRAY[-1, 0], 3);
\echo :LAST_ERROR_SQLSTATE
SELECT ubtree_zaddress(ARRAY[8, 0], 3);
\echo :LAST_ERROR_SQLSTATE
SELECT ubtree_zaddress(ARRAY[0], 0);
SELECT ubtree_zaddress(ARRAY[0], 64);
SELECT ubtree_zaddress(ARRAY[0], -1);
SELECT ubtree_zaddress('{}', 3);
SELECT ubtree_zaddress(array_fill(0, '{1601}'), 3);
SELECT ubtree_zpoint(B'10011', 2);
SELECT ubtree_zpoint(B'', 2);
SELECT ubtree_zpoint(B'10', 0);
SELECT ubtree_zpoint(B'10', -2);
SELECT ubtree_zpoint(1::bit(64), 1);
SELECT ubtree_zranges('{0,0}', '{1}', 3);
SELECT ubtree_zranges('{0,0}', '{1,1}', 3, 0);
SELECT ubtree_zranges('{0,0}', '{1,1}', 3, 100001);
SELECT ubtree_znext_inside(B'0000', '{0,0}', '{4,4}');
