-- What each of the four functions says to the current user.
CREATE FUNCTION outcomes(index regclass) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE call text;
BEGIN
    FOREACH call IN ARRAY ARRAY['ubtree_stats($1)', 'ubtree_regions($1)',
        $c$ubtree_svg($1, 'a', 'b')$c$, $c$ubtree_estimate($1, 'a < 5')$c$]
    LOOP
        BEGIN
            EXECUTE 'SELECT count(*) FROM ' || call USING index;
            RETURN NEXT 'allowed';
        EXCEPTION WHEN OTHERS THEN
            RETURN NEXT SQLSTATE || ' ' || SQLERRM;
        END;
    END LOOP;
END $$;
CREATE FUNCTION outcome(regclass) RETURNS text
    RETURN (SELECT string_agg(DISTINCT o, '; ') FROM outcomes($1) AS o);
\pset tuples_only on
\pset format unaligned

CREATE TABLE t AS SELECT i AS a, i AS b, i AS secret FROM generate_series(1, 100) AS i;
CREATE INDEX plain ON t USING ubtree (a, b);
CREATE INDEX included ON t USING ubtree (a, b) INCLUDE (secret);
CREATE INDEX computed ON t USING ubtree (a, b, (secret + 1));
CREATE INDEX filtered ON t USING ubtree (a, b) WHERE secret > 5;
CREATE INDEX whole_row ON t USING ubtree (a, b) WHERE t IS NOT NULL;
CREATE VIEW report AS SELECT name, outcome(name::regclass)
FROM unnest('{plain,included,computed,filtered,whole_row}'::text[]) AS name;
CREATE FUNCTION private_bound() RETURNS integer STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 5; END';
REVOKE ALL ON FUNCTION private_bound FROM PUBLIC;
CREATE ROLE regress_ubtree_viewer;
GRANT SELECT ON report TO regress_ubtree_viewer;

-- Some of the columns are not enough.
GRANT SELECT (a) ON t TO regress_ubtree_viewer;
SET ROLE regress_ubtree_viewer;
SELECT * FROM report;
SELECT ubtree_svg('plain', 'no such column', 'b', 'not even parsed (');
RESET ROLE;

-- INCLUDE columns, expressions and predicates count.
GRANT SELECT (b) ON t TO regress_ubtree_viewer;
SET ROLE regress_ubtree_viewer;
SELECT * FROM report;
-- A condition has its caller's rights.
\set VERBOSITY terse
SELECT ubtree_estimate('plain', 'a < private_bound()');
\set VERBOSITY default
RESET ROLE;

GRANT SELECT (secret) ON t TO regress_ubtree_viewer;
SET ROLE regress_ubtree_viewer;
SELECT * FROM report;
RESET ROLE;

REVOKE ALL ON t FROM regress_ubtree_viewer;
GRANT SELECT ON t TO regress_ubtree_viewer;
SET ROLE regress_ubtree_viewer;
SELECT outcome('whole_row');
RESET ROLE;

-- Row-level security refuses whoever it applies to, whatever the policy.
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY everything ON t USING (true);
SET ROLE regress_ubtree_viewer;
SELECT outcome('plain');
SET row_security = off;
SELECT outcome('plain');
RESET row_security;
RESET ROLE;
ALTER TABLE t OWNER TO regress_ubtree_viewer;
SET ROLE regress_ubtree_viewer;
SELECT outcome('plain');
ALTER TABLE t FORCE ROW LEVEL SECURITY;
SELECT outcome('plain');
RESET ROLE;

-- Other relations
CREATE TABLE parted (a integer, b integer) PARTITION BY RANGE (a);
CREATE TABLE part PARTITION OF parted DEFAULT;
CREATE INDEX parted_z ON parted USING ubtree (a, b);
CREATE INDEX ordinary ON part (a);
SELECT outcome('parted_z');
SELECT outcome('part_a_b_idx');
SELECT outcome('ordinary');
SELECT outcome('part');

DROP OWNED BY regress_ubtree_viewer;
DROP ROLE regress_ubtree_viewer;
