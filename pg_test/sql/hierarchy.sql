CREATE TABLE shop (region text, nation text, floor integer, place bigint);
INSERT INTO shop VALUES
    ('Europe', 'France', 10), ('Europe', 'France', 9), ('Asia', 'Japan', 1), ('Europe', 'Spain', 1),
    ('Europe', 'France', 9), ('Europe', NULL, 1), ('Europe', 'NULL', 1), (NULL, NULL, NULL);

-- Bits follow the largest family on each level.
SELECT ubtree_level_bits('shop', '{region,nation,floor}', growth => 1) AS tight,
       ubtree_level_bits('shop', '{region,nation,floor}') AS roomy;

-- Members are numbered in their columns' order. NULL is a member, and differs from 'NULL'.
SELECT ubtree_create_hierarchy('places', '{2,3,2}');
SELECT ubtree_hierarchy_levels('places');
SELECT ubtree_assign_surrogates('places', 'shop', '{region,nation,floor}', 'place');
SELECT *, place::bit(7) AS bits FROM shop ORDER BY place;

-- A prefix's range holds exactly the rows under it.
SELECT count(*) AS prefixes, bool_and(
    (place BETWEEN r.low AND r.high) = ((ARRAY[region, nation, floor::text])[:level] = path)) AS exact
FROM shop, places, ubtree_surrogate_range('places', VARIADIC path) AS r;
SELECT * FROM ubtree_surrogate_range('places', 'Europe', NULL);
SELECT * FROM ubtree_surrogate_range('places', VARIADIC '[5:6]={Europe,Spain}');
SELECT * FROM ubtree_surrogate_range('places', 'Atlantis');

-- New members take free places, and nothing moves, even when the dimension's rows go.
CREATE TEMP TABLE earlier AS TABLE places;
DELETE FROM shop WHERE nation = 'Spain';
INSERT INTO shop VALUES ('Europe', 'Austria', 1), ('Europe', 'France', 9);
SELECT ubtree_assign_surrogates('places', 'shop', '{region,nation,floor}', 'place');
SELECT ubtree_assign_surrogates('places', 'shop', '{region,nation,floor}', 'place');
SELECT ubtree_surrogate('places', 'Europe', 'Austria', '1') AS austria,
       ubtree_surrogate('places', 'Europe', 'Spain', '1') AS spain,
       (SELECT count(*) FROM (TABLE earlier EXCEPT TABLE places) AS d) AS moved;

-- A full level
\set SHOW_CONTEXT never
SELECT ubtree_surrogate('places', 'Africa', 'Kenya', '1');
SELECT ubtree_surrogate('places', 'Oceania', 'Fiji', '1');
SELECT ubtree_surrogate('places', 'Asia', 'Japan', floor::text) FROM generate_series(1, 5) AS floor;

-- The widest hierarchy
SELECT ubtree_create_hierarchy('wide', '{1,61}', 'pg_temp');
SELECT ubtree_surrogate('wide', 'a', 'x'), ubtree_surrogate('wide', 'b', 'x');
SELECT * FROM ubtree_surrogate_range('wide', 'b');

-- Bad input
SELECT ubtree_create_hierarchy('bad', '{31,32}');
SELECT ubtree_create_hierarchy('bad', '{4,0}');
SELECT ubtree_create_hierarchy('bad', '{4,NULL}');
SELECT ubtree_create_hierarchy('bad', '{}');
SELECT ubtree_create_hierarchy(NULL, '{4}');
SELECT ubtree_create_hierarchy('places', '{4}');
SELECT ubtree_surrogate('places', 'Europe');
SELECT ubtree_surrogate('shop', 'Europe');
SELECT ubtree_surrogate_range('places', 'a', 'b', 'c', 'd');
SELECT ubtree_level_bits('shop', '{}');
SELECT ubtree_level_bits('shop', '{region}', 'NaN');
SELECT ubtree_assign_surrogates('places', 'shop', '{Region,nation,floor}', 'place');

-- Awkward names and members stay text, whatever search_path and DateStyle are.
CREATE SCHEMA "odd; schema";
CREATE TABLE "odd; schema"."%s ""table""" ("a, b" text, "select" date, "$1 %I" integer);
INSERT INTO "odd; schema"."%s ""table""" VALUES ($$it's {"x"}, %s$$, '2001-02-03');
SET search_path = '';
SET DateStyle = German;
SELECT public.ubtree_create_hierarchy('it''s %I',
    public.ubtree_level_bits('"odd; schema"."%s ""table"""', ARRAY['a, b', 'select']),
    'odd; schema') AS odd \gset
SELECT public.ubtree_assign_surrogates(
    :'odd', '"odd; schema"."%s ""table"""', ARRAY['a, b', 'select'], '$1 %I');
SELECT * FROM :odd ORDER BY level;
RESET search_path;
RESET DateStyle;

-- Columns may share names with the hierarchy's own, and have any collation.
CREATE TABLE clash (path text COLLATE "POSIX", level integer, low bigint);
INSERT INTO clash VALUES ('b', 1), ('a', 2), ('a', 1);
SELECT ubtree_assign_surrogates(ubtree_create_hierarchy('clashes', '{2,2}'), 'clash', '{path,level}', 'low');
SELECT * FROM clash ORDER BY low;

-- The dimension's triggers see the caller's search_path.
CREATE TABLE audit (place bigint);
CREATE FUNCTION log_place() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO audit VALUES (NEW.place);
    RETURN NEW;
END $$;
CREATE TRIGGER log_place AFTER UPDATE ON shop FOR EACH ROW EXECUTE FUNCTION log_place();
INSERT INTO shop VALUES ('Asia', 'India', 1);
SELECT ubtree_assign_surrogates('places', 'shop', '{region,nation,floor}', 'place');
TABLE audit;

-- The table's privileges govern the hierarchy.
CREATE ROLE regress_hierarchy_reader;
GRANT SELECT ON places TO regress_hierarchy_reader;
SET ROLE regress_hierarchy_reader;
SELECT * FROM ubtree_surrogate_range('places', 'Asia');
SELECT ubtree_surrogate('places', 'Asia', 'Nepal', '1');
RESET ROLE;
DROP TABLE places;
DROP ROLE regress_hierarchy_reader;

-- The extension in a schema that is not on the path
DROP EXTENSION ubtree;
CREATE SCHEMA "UB %s";
CREATE EXTENSION ubtree SCHEMA "UB %s";
UPDATE shop SET place = NULL;
SELECT "UB %s".ubtree_create_hierarchy('regions', "UB %s".ubtree_level_bits('shop', '{region}'));
SELECT "UB %s".ubtree_assign_surrogates('regions', 'shop', '{region}', 'place');
SELECT * FROM "UB %s".ubtree_surrogate_range('regions', 'Europe');
