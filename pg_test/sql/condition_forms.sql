-- The other ways to write a box. Each is tested in the index, exactly, and bounds the search.
\set ECHO none
\i sql/support/checks.sql
CALL create_sample();
VACUUM ANALYZE sample;
SET enable_seqscan = off;
SET enable_bitmapscan = off;

-- Also whether a filter is left, and whether at most half of the index is read.
CREATE FUNCTION tested(query text) RETURNS text LANGUAGE sql AS $$
    SELECT concat(verify(query),
                  (SELECT ', filtered' FROM plan_nodes(query) AS node WHERE node ?| '{Filter,Leaf Filter}'),
                  (SELECT ', narrow' FROM plan_nodes(query, 'ANALYZE') AS node
                   WHERE (node ->> 'Regions Read')::integer * 2 * 8192
                         <= pg_relation_size(node ->> 'Index Name')))
$$;

-- Negations.
SELECT tested('SELECT note FROM sample WHERE a <> 5 AND b < 3 AND c < 999');
SELECT tested('SELECT note FROM sample WHERE a NOT IN (1, 2, 3) AND b < 3 AND c < 999');
SELECT tested('SELECT note FROM sample WHERE a NOT IN (1, NULL, 3)');
SELECT tested($$SELECT note FROM sample WHERE a <> ALL ('{}')$$);
SELECT tested('SELECT note FROM sample WHERE a NOT BETWEEN 1 AND 99 AND c < 999');
SELECT tested('SELECT note FROM sample WHERE a IS DISTINCT FROM 5 AND b < 3 AND c < 999');
SELECT tested('SELECT note FROM sample WHERE a IS NOT DISTINCT FROM 5 AND c < 999');
SELECT tested('SELECT note FROM sample WHERE a IS NOT DISTINCT FROM (SELECT NULL::integer) AND c < 999');

-- Rows. A field that the index lacks ends the part that it can test.
SELECT tested('SELECT note FROM sample WHERE (a, b, c) < (0, 50, 4000)');
SELECT tested('SELECT note FROM sample WHERE (99, 200) <= (a, b)');
SELECT tested($$SELECT note FROM sample WHERE (a, b, note) > (99, 200, 'note 5')$$);

SELECT tested('SELECT note FROM sample WHERE ubpoint(a, b) <-> ubpoint(20, 20) < 5');
SELECT tested('SELECT note FROM sample WHERE 5 >= ubpoint(20, 20) <-> ubpoint(a, b)');

-- Optional parameters. A guard still protects what follows it.
SET plan_cache_mode = force_generic_plan;
PREPARE optional (integer, integer) AS
SELECT count(note) FROM sample WHERE ($1 IS NULL OR a = $1) AND b <= COALESCE($2, b);
PREPARE guarded (text) AS SELECT count(note) FROM sample WHERE $1 = '' OR c = $1::integer;
PREPARE chosen (text) AS
SELECT count(note) FROM sample WHERE CASE WHEN $1 = 'all' THEN true ELSE c = $1::integer END;
SELECT plan_of(query), ARRAY(SELECT answer(query)), ARRAY(SELECT property(query, 'Filter')),
       (SELECT regions::integer < 10 FROM property(query, 'Regions Read') AS regions)
FROM unnest(ARRAY['optional(5, 2)', 'optional(NULL, NULL)', 'guarded($$$$)', 'chosen($$all$$)']) AS call,
     concat('EXECUTE ', call) AS query;
EXECUTE guarded('7');
EXECUTE chosen('7');
RESET plan_cache_mode;

-- Functions of a time, over three years.
SET timezone = 'America/New_York';
CREATE TABLE visits WITH (autovacuum_enabled = off) AS
SELECT i AS id, at, at + i % 5 * interval '1 hour' AS until, at::date AS day
FROM generate_series(1, 26000) AS i, LATERAL (SELECT timestamptz '2020-01-01' + i * interval '1 hour') AS s (at);
CREATE INDEX ON visits USING ubtree (at, until, day) WITH (fillfactor = 30);
VACUUM ANALYZE visits;
SELECT tested($$SELECT id FROM visits WHERE at::date = '2021-03-14'$$);
SELECT tested($$SELECT id FROM visits WHERE at::date IN ('2021-11-07', '2020-02-29')$$);
SELECT tested($$SELECT id FROM visits WHERE date_trunc('month', at) = '2021-11-01'$$);
SELECT tested($$SELECT id FROM visits WHERE date_trunc('week', day) = '2021-11-01'$$);
SELECT tested($$SELECT id FROM visits WHERE extract(year FROM at) <> 2021$$);
SELECT tested($$SELECT id FROM visits WHERE at AT TIME ZONE 'America/New_York' = '2021-11-07 01:00'$$);
SELECT tested($$SELECT id FROM visits WHERE (at AT TIME ZONE 'UTC' AT TIME ZONE 'Asia/Tokyo')::date = '2021-05-05'$$);
SELECT tested($$SELECT id FROM visits WHERE (at, until) OVERLAPS ('2021-05-05'::timestamptz, interval '6 hours')$$);
SELECT tested($$SELECT id FROM visits WHERE (day, day) OVERLAPS (date '2021-05-07', date '2021-05-05')$$);
SELECT count(*) FROM visits WHERE at AT TIME ZONE 'nowhere' < '2021-01-01';

-- The zone is the one at execution.
PREPARE first_of_day AS SELECT min(id) FROM visits WHERE at::date = '2021-03-14';
EXECUTE first_of_day;
SET timezone = 'Asia/Tokyo';
EXECUTE first_of_day;

-- Rows at the ends of time, where the functions fail on their neighbours.
SET timezone = 'UTC';
INSERT INTO visits (at) VALUES ('4713-01-01 BC'), ('294276-12-31 12:00'), ('infinity'), ('-infinity');
SELECT tested($$SELECT id FROM visits WHERE date_trunc('year', at) <= '4713-01-01 BC'$$);
SELECT tested($$SELECT id FROM visits WHERE at AT TIME ZONE 'Asia/Tokyo' >= '294276-12-31 21:00'$$);
SELECT tested($$SELECT id FROM visits WHERE at AT TIME ZONE 'Asia/Tokyo' > '294276-12-31 21:00'$$);

-- The planner knows how much of the table a year is.
RESET enable_seqscan;
SELECT plan_of('SELECT id FROM visits WHERE extract(year FROM at) IN (2020, 2021, 2022)');
SET enable_seqscan = off;

CREATE TABLE stays WITH (autovacuum_enabled = off) AS
SELECT i AS id, int4range(i % 200, i % 200 + i % 50) AS nights, point(i % 100, i / 100) AS place
FROM generate_series(1, 10000) AS i;
CREATE INDEX ON stays USING ubtree (nights) WITH (fillfactor = 30);
CREATE INDEX ON stays USING ubtree (place) WITH (fillfactor = 30);
VACUUM ANALYZE stays;
SELECT verify($$SELECT id FROM stays WHERE nights = '[7,14)'$$);
SELECT verify($$SELECT id FROM stays WHERE nights = 'empty'$$);
SELECT tested($$SELECT id FROM stays WHERE place <-> '(20,20)' <= 5$$);

-- Prefixes, and equality in another collation than the index's.
CREATE COLLATION other FROM "POSIX";
CREATE TABLE names WITH (autovacuum_enabled = off) AS
SELECT i AS id, (md5(i::text) || '_' || i)::varchar COLLATE other AS name FROM generate_series(1, 10000) AS i;
CREATE INDEX ON names USING ubtree (name COLLATE "C");
VACUUM ANALYZE names;
SELECT tested($$SELECT id FROM names WHERE name LIKE 'c4%'$$);
SELECT tested($$SELECT id FROM names WHERE name LIKE 'c4ca4238a0b923820dcc509a6f75849b\_%'$$);
SELECT tested($$SELECT id FROM names WHERE name LIKE 'c4%1'$$);
SELECT tested($$SELECT id FROM names WHERE name LIKE (SELECT 'c4') || '%'$$);
SELECT tested($$SELECT id FROM names WHERE starts_with(name, (SELECT 'c4'))$$);
SELECT tested($$SELECT id FROM names WHERE name = 'c4ca4238a0b923820dcc509a6f75849b_1'$$);

-- Under row-level security, only the forms that are leakproof reach the index.
CREATE ROLE regress_forms_reader;
GRANT SELECT ON visits TO regress_forms_reader;
ALTER TABLE visits ENABLE ROW LEVEL SECURITY;
CREATE POLICY even ON visits USING (id % 2 = 0);
SET ROLE regress_forms_reader;
SELECT property($$SELECT id FROM visits WHERE day < '2020-02-01' AND day <> '2020-01-05'
                  AND extract(year FROM at) = 2020$$, 'Index Cond') ~ ALL (ARRAY['<>', '^(?!.*year)']);
RESET ROLE;
DROP OWNED BY regress_forms_reader;
DROP ROLE regress_forms_reader;
