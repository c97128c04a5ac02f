-- The built-in operator classes, and those that users make.
\set ECHO none
\i sql/support/checks.sql
SELECT count(*) > 30, bool_and(amvalidate(c.oid))
FROM pg_opclass c JOIN pg_am a ON a.oid = c.opcmethod WHERE a.amname = 'ubtree';

-- A type whose order ignores case. Its functions are text's, or written in SQL.
SET client_min_messages = warning;
CREATE TYPE word;
CREATE FUNCTION word_in(cstring) RETURNS word LANGUAGE internal IMMUTABLE STRICT AS 'textin';
CREATE FUNCTION word_out(word) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
CREATE TYPE word (INPUT = word_in, OUTPUT = word_out, LIKE = text);
CREATE CAST (word AS text) WITHOUT FUNCTION;
CREATE FUNCTION word_cmp(word, word) RETURNS integer LANGUAGE sql IMMUTABLE STRICT
RETURN bttextcmp(lower($1::text COLLATE "C"), lower($2::text COLLATE "C"));
DO $$
DECLARE
    operator text;
BEGIN
    FOREACH operator IN ARRAY '{<,<=,=,>=,>}'::text[] LOOP
        EXECUTE format('CREATE FUNCTION %I(word, word) RETURNS boolean IMMUTABLE STRICT
                        RETURN word_cmp($1, $2) %1$s 0', operator);
        EXECUTE format('CREATE OPERATOR %s (LEFTARG = word, RIGHTARG = word, FUNCTION = %1$I %s)',
                       operator, CASE operator WHEN '=' THEN ', MERGES' END);
    END LOOP;
END $$;
SELECT ubtree_create_opclass('word');
CREATE OPERATOR CLASS word_ops DEFAULT FOR TYPE word USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 word_cmp(word, word);
CREATE TABLE words AS
SELECT (chr(65 + i % 26 + i % 3 / 2 * 32) || i % 40)::word AS w, i AS n FROM generate_series(1, 1000) AS i;
CREATE INDEX ON words USING ubtree (w, n);
SELECT ubtree_create_opclass('word');
CREATE INDEX ON words USING ubtree (w, n);
INSERT INTO words SELECT w, -n FROM words;
SELECT amvalidate(c.oid) FROM pg_opclass c JOIN pg_am a ON a.oid = c.opcmethod
WHERE (a.amname, c.opcname) = ('ubtree', 'word_ops');
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SELECT verify($$SELECT * FROM words WHERE w = 'b1'$$);
SELECT verify($$SELECT * FROM words WHERE w >= 'c' AND w < 'F' AND n > 0$$);
SELECT verify($$SELECT lower(w::text) FROM words WHERE n < 100 ORDER BY w DESC$$);
SELECT ubtree_check('words_w_n_idx', true);

-- An enum gains values between those that the mapping was fitted on, until it is renumbered.
CREATE TYPE grade AS ENUM ('first', 'last');
CREATE TABLE grades AS SELECT (enum_range(NULL::grade))[i % 2 + 1] AS g, i AS n FROM generate_series(1, 3000) AS i;
CREATE INDEX ON grades USING ubtree (g, n);
DO $$ BEGIN
    FOR i IN 1..30 LOOP
        EXECUTE format($a$ALTER TYPE grade ADD VALUE 'g%s' BEFORE 'last'$a$, i);
    END LOOP;
END $$;
INSERT INTO grades SELECT (enum_range(NULL::grade))[i % 32 + 1], i FROM generate_series(1, 3200) AS i;
SELECT verify($$SELECT * FROM grades WHERE g > 'g9' AND g <= 'g28'$$);
SELECT verify('SELECT g FROM grades WHERE n < 100 ORDER BY g DESC');
SELECT ubtree_check('grades_g_n_idx', true);

-- Another order for a built-in type: the class decides, not the type.
CREATE FUNCTION reverse_cmp(integer, integer) RETURNS integer IMMUTABLE STRICT RETURN btint4cmp($2, $1);
CREATE OPERATOR CLASS reverse_ops FOR TYPE integer USING ubtree AS
    OPERATOR 1 >, OPERATOR 2 >=, OPERATOR 3 =, OPERATOR 4 <=, OPERATOR 5 <,
    FUNCTION 1 reverse_cmp(integer, integer);
CREATE TABLE numbers AS SELECT i - 500 AS n FROM generate_series(1, 1000) AS i;
CREATE INDEX ON numbers USING ubtree (n reverse_ops);
SELECT verify('SELECT n FROM numbers WHERE n > -5 AND n <= 7');
SELECT verify('SELECT n FROM numbers WHERE n < 7 ORDER BY n');

-- Faulty classes.
RESET client_min_messages;
CREATE OPERATOR CLASS no_function FOR TYPE integer USING ubtree AS OPERATOR 1 <;
CREATE OPERATOR CLASS few_operators FOR TYPE integer USING ubtree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, FUNCTION 1 btint4cmp(integer, integer);
SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'no_function';
SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'few_operators';
CREATE INDEX ON numbers USING ubtree (n no_function);
