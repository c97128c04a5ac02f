-- Partitions and inheritance, with children whose columns are in another order.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
CREATE TABLE parted (LIKE sample) PARTITION BY RANGE (c);
CREATE TABLE low PARTITION OF parted FOR VALUES FROM (MINVALUE) TO (3000);
CREATE TABLE middle (note text, dropped integer, c integer, b integer, a integer);
ALTER TABLE middle DROP COLUMN dropped;
ALTER TABLE parted ATTACH PARTITION middle FOR VALUES FROM (3000) TO (6000);
CREATE TABLE high PARTITION OF parted DEFAULT PARTITION BY HASH (a);
CREATE TABLE high_0 PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE high_1 PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX parted_index ON parted USING ubtree (a, b, c);
INSERT INTO parted TABLE sample;
VACUUM ANALYZE parted, sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SELECT verify('SELECT * FROM parted WHERE a < 50 AND b < 20');
SELECT verify('SELECT a, c FROM parted WHERE (a < 5 AND b < 20) OR (a > 95 AND b > 190)');
SELECT verify('SELECT b FROM parted WHERE a < 50 ORDER BY b DESC LIMIT 100');
SELECT verify('SELECT * FROM parted WHERE a < 50 ORDER BY c');
SELECT verify('SELECT ubpoint(a, b) <-> ubpoint(9, 9) FROM parted ORDER BY 1 LIMIT 20');
SET ubtree.enable_aggregate = off;
SELECT verify('SELECT min(b), max(b) FROM parted WHERE a < 50');
RESET ubtree.enable_aggregate;
SELECT verify('SELECT count(*) FROM parted WHERE a < 50 AND b < 20');
SELECT verify('SELECT count(*) FROM parted WHERE a < 50 AND c BETWEEN 3000 AND 4000');
SELECT verify('SELECT count(*) FROM parted WHERE (c < 100 AND a < 50) OR (c > 9000 AND b < 50)');
SELECT verify('SELECT count(*) FROM parted WHERE a < 50 AND now() IS NULL') ~ 'right$';
SELECT verify('SELECT x, (SELECT count(*) FROM parted WHERE c < x) FROM unnest(ARRAY[10, NULL, 7000]) AS x');
SELECT node ->> 'Index Cond' ~ 'a < 50'
FROM plan_nodes('SELECT count(*) FROM parted WHERE a < 50', 'VERBOSE') AS node WHERE node ? 'Index Name';

CREATE TABLE zones AS SELECT ubbox(ubpoint(i, i), ubpoint(i + 3, i + 3)) AS bounds FROM generate_series(1, 5) AS i;
ANALYZE zones;
SET enable_material = off;
SELECT verify('SELECT bounds, c FROM zones LEFT JOIN parted ON ubpoint(a, b) <@ bounds');
SET enable_partitionwise_join = on;
SET enable_partitionwise_aggregate = on;
SELECT verify('SELECT l.c, r.note FROM parted l JOIN parted r
               ON l.c = r.c AND ubpoint(r.a, r.b) <@ ubbox(ubpoint(0, 0), ubpoint(l.a, l.b))
               WHERE l.a = 3 AND l.b < 50') ~ 'right$';
SELECT verify('SELECT count(*) FROM parted WHERE a < 50') ~ 'right$';

-- A join of partition with partition copies the inner one's clauses. Only those that a partial
-- index's predicate implies may be left out.
CREATE TABLE halves (half integer, x integer, y integer, note text) PARTITION BY LIST (half);
CREATE TABLE half_0 PARTITION OF halves FOR VALUES IN (0);
CREATE TABLE half_1 PARTITION OF halves FOR VALUES IN (1);
INSERT INTO halves SELECT c % 2, a, b, note FROM sample;
CREATE INDEX ON halves USING ubtree (x, y) WHERE y > 2;
CREATE TABLE areas (half integer, bounds ubbox) PARTITION BY LIST (half);
CREATE TABLE areas_0 PARTITION OF areas FOR VALUES IN (0);
CREATE TABLE areas_1 PARTITION OF areas FOR VALUES IN (1);
INSERT INTO areas VALUES (0, '(0,0),(20,20)'), (1, '(10,0),(30,20)');
ANALYZE halves, areas;
SELECT verify($$SELECT note FROM areas LEFT JOIN halves ON areas.half = halves.half
                AND ubpoint(x, y) <@ bounds AND y > 2 AND x <> 15 AND note LIKE '%7'$$);
RESET enable_partitionwise_aggregate;

-- From 17 the planner sees that this partition has no such row, and gives its own no conditions.
CREATE TABLE nested (part integer, x integer) PARTITION BY LIST (part);
CREATE TABLE nested_0 PARTITION OF nested FOR VALUES IN (0);
CREATE TABLE nested_1 PARTITION OF nested (x NOT NULL) FOR VALUES IN (1) PARTITION BY LIST (part);
CREATE TABLE nested_1_1 PARTITION OF nested_1 DEFAULT;
INSERT INTO nested SELECT (a IS NOT NULL AND c > 9000)::integer, a FROM sample;
CREATE INDEX ON nested USING ubtree (x);
VACUUM ANALYZE nested;
SET cpu_tuple_cost = 10;
SELECT verify('SELECT count(*) FROM nested WHERE x IS NULL');
RESET cpu_tuple_cost;

-- A prepared count follows changes to the partitions.
PREPARE counted AS SELECT count(*) FROM parted WHERE a < 50;
EXECUTE counted;
ALTER TABLE parted DETACH PARTITION middle;
EXECUTE counted;
SELECT ubtree_check('parted_index');

CREATE TABLE child (extra integer) INHERITS (sample);
INSERT INTO child SELECT * FROM sample WHERE c < 500;
SELECT verify('SELECT count(*) FROM sample WHERE a < 50');
SELECT verify('SELECT count(*) FROM ONLY sample WHERE a < 50');
CREATE INDEX ON child USING ubtree (extra, a);
VACUUM ANALYZE child;
SELECT verify('SELECT count(*) FROM sample WHERE a < 50');
SELECT verify('SELECT a FROM sample UNION ALL SELECT b FROM low ORDER BY 1');
