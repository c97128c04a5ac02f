SET DateStyle = ISO;
CREATE TABLE trips WITH (autovacuum_enabled = false) AS
SELECT i * 7919 % 1009 AS a, date '2020-01-01' + i * 31 % 997 AS day,
       nullif(i % 101, 0) / 4.0 AS price, i AS id
FROM generate_series(1, 60000) AS i;
CREATE INDEX trips_z ON trips USING ubtree (a, day, price) INCLUDE (id);
CREATE VIEW regions AS SELECT * FROM ubtree_regions('trips_z');
CREATE VIEW stats AS SELECT ubtree_stats('trips_z') AS s;

-- The regions hold the table, and their extremes are its own.
SELECT columns, sum(entries), count(DISTINCT block) = count(*) AS own_blocks,
       bool_and(fill > 0 AND fill <= 1) AS fill_is_share,
       min(least_values[1]::int), max(greatest_values[1]::int),
       min(least_values[2]::date), max(greatest_values[2]::date),
       min(least_values[3]::numeric)::float8, max(greatest_values[3]::numeric)::float8
FROM regions GROUP BY columns;

-- They come in order, from the first address to the last.
SELECT bool_and(low <= high AND coalesce(before <= low, bit_count(low) = 0)) AS in_order,
       count(*) FILTER (WHERE bit_count(~high) = 0) AS last_regions
FROM (SELECT *, lag(high) OVER () AS before FROM regions) AS r;

-- The figures agree with the regions and the file, and a new index needs no advice.
SELECT s->'format_version' AS version, s->'entries' AS entries, s->'height' AS height,
       jsonb_array_length(s->'generations') AS generations, s->'advice' AS advice,
       (s->'pages'->'leaf')::int = (SELECT count(*) FROM regions) AS leaves,
       abs((s->'fill')::float8 - (SELECT avg(fill) FROM regions)) < 0.002 AS fill,
       abs((s->'bytes_per_row')::float8 - pg_relation_size('trips_z') / 60000.0) < 0.001 AS bytes
FROM stats;
SELECT sum(value::int) = 2 * pg_relation_size('trips_z') / 8192 AS kinds_add_up_to_total
FROM stats, jsonb_each(s->'pages');
SELECT name, abs(splits - log(2, (s->'pages'->'leaf')::numeric) / 3) < 0.6 AS gets_a_third
FROM stats, jsonb_to_recordset(s->'columns') AS (name text, splits numeric);

-- A caller may stop early, but cannot go on past a rebuild.
SELECT count(*) FROM (SELECT ubtree_regions('trips_z') LIMIT 2) AS first;
BEGIN;
DECLARE walk CURSOR FOR SELECT ubtree_regions('trips_z');
MOVE 1 IN walk;
REINDEX INDEX trips_z;
MOVE 1 IN walk;
ROLLBACK;

-- Advice: free pages, low fill and a starved column
CREATE FUNCTION advice(regclass) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT regexp_replace(jsonb_array_elements_text(ubtree_stats($1)->'advice'), '\d+', 'N', 'g') $$;
CREATE TEMP TABLE shrunk AS SELECT a, id, 1 AS constant FROM trips;
CREATE INDEX shrunk_z ON shrunk USING ubtree (a, id, constant) WITH (fillfactor = 30);
SELECT advice('shrunk_z');
ALTER INDEX shrunk_z SET (fillfactor = 100);
SELECT advice('shrunk_z') OFFSET 1;
DELETE FROM shrunk WHERE id > 100;
VACUUM shrunk;
SELECT advice('shrunk_z');

-- An empty index, which then grows through several generations
CREATE TABLE grown (t bigint, v integer);
CREATE INDEX grown_z ON grown USING ubtree (t, v);
SELECT generation, entries, least_values, greatest_values FROM ubtree_regions('grown_z');
SELECT jsonb_pretty(ubtree_stats('grown_z') - 'fill' - 'generations');
SELECT * FROM ubtree_estimate('grown_z', 't < 5');
INSERT INTO grown SELECT i, i * 7919::bigint % 1009 FROM generate_series(1, 100000) AS i;
SELECT sum(entries), count(DISTINCT generation) > 1 AS several,
       count(DISTINCT generation) = jsonb_array_length(ubtree_stats('grown_z')->'generations') AS agree
FROM ubtree_regions('grown_z');

-- Columns of several dimensions, an expression, and a column that was renamed
CREATE TABLE shapes (p point, b box, r int4range, word text);
INSERT INTO shapes VALUES ('(1,2)', '(3,4),(5,6)', '[7,9)', 'a"b'), ('(0,5)', NULL, '[8,)', 'z');
CREATE INDEX shapes_z ON shapes USING ubtree (p, b, r, upper(word));
ALTER TABLE shapes RENAME p TO place;
SELECT d.* FROM ubtree_regions('shapes_z'), unnest(columns, least_values, greatest_values) AS d (name, least, greatest);
