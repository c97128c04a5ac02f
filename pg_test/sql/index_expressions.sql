-- Opening an index runs none of its expressions' functions, and does not depend on them.
\set ECHO none
\i sql/support/checks.sql
SET enable_seqscan = off;
SET enable_bitmapscan = off;

-- The planner stops inlining a function once it has a setting.
CREATE TABLE places AS SELECT i % 50 AS x, i / 50 AS y FROM generate_series(1, 2000) AS i;
CREATE FUNCTION place(x integer, y integer) RETURNS ubpoint IMMUTABLE RETURN ubpoint(x, y);
CREATE INDEX places_index ON places USING ubtree (place(x, y));
ALTER FUNCTION place SET search_path = pg_catalog;
ALTER INDEX places_index SET (fillfactor = 80);
SELECT verify($$SELECT * FROM places WHERE place(x, y) <@ ubbox '(3,3),(9,9)'$$);
SELECT ubtree_check('places_index', true);

-- A check and a survey never lend the caller's rights to the owner's functions.
CREATE ROLE regress_ubtree_owner;
CREATE FUNCTION one() RETURNS integer IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF current_user <> 'regress_ubtree_owner' AND current_setting('test.watch', true) = 'on' THEN
        RAISE 'ran as the caller';
    END IF;
    RETURN 1;
END $$;
CREATE INDEX owned_index ON places USING ubtree ((x + one())) WHERE y > one();
ALTER TABLE places OWNER TO regress_ubtree_owner;
\connect
SET test.watch = on;
SELECT ubtree_stats('owned_index') -> 'entries';
\connect
SET test.watch = on;
SELECT ubtree_check('owned_index', true);
RESET test.watch;
DROP TABLE places;
DROP ROLE regress_ubtree_owner;

-- This index is built again during each commit, when there is no snapshot to run a query under.
CREATE FUNCTION three() RETURNS integer IMMUTABLE LANGUAGE sql
AS 'SELECT max(i) FROM generate_series(1, 3) AS i';
CREATE TEMPORARY TABLE fleeting (x integer) ON COMMIT DELETE ROWS;
CREATE INDEX fleeting_index ON fleeting USING ubtree ((x + three()));
BEGIN;
INSERT INTO fleeting VALUES (1);
SAVEPOINT forget_the_index;
ALTER INDEX fleeting_index SET (fillfactor = 80);
ROLLBACK TO forget_the_index;
COMMIT;
SELECT ubtree_stats('fleeting_index') -> 'entries';
