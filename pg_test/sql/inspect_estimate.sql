\set VERBOSITY sqlstate
CREATE TABLE grid AS
SELECT i % 300 AS x, i / 300 AS y, i AS other FROM generate_series(0, 89999) AS i;
CREATE INDEX grid_xy ON grid USING ubtree (x, y);
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
CREATE FUNCTION regions(text) RETURNS bigint
    RETURN (ubtree_estimate('grid_xy', $1)).actual_regions;

SELECT condition, actual_regions BETWEEN 1 AND regions('true') / 2 AS prunes,
       abs(estimated_regions - actual_regions) <= 0.25 * actual_regions AS is_close
FROM unnest(ARRAY[
    'x = 5 AND y = 7',
    'x BETWEEN 10 AND 99 AND grid.y < 150',
    'x IN (3, 250) AND y > 200',
    '(x < 30 AND y < 30) OR (x > 270 AND y > 270)',
    'ubpoint(x, y) <@ ubbox(ubpoint(0, 0), ubpoint(50, 50))',
    'NOT (x >= 40) -- a comment'
]) AS condition, ubtree_estimate('grid_xy', condition);

-- Filters change nothing, arguments are evaluated, and what cannot be true reads nothing.
SELECT regions('x < 40 AND other % 2 = 0') = regions('x < 40') AS filtered,
       regions('x < 40::positive') = regions('x < 40') AS checked,
       regions('x < 40 + 0 * pg_backend_pid()') = regions('x < 40') AS stable;
SELECT * FROM ubtree_estimate('grid_xy', 'x > 5 AND x < 5');
SELECT * FROM ubtree_estimate('grid_xy', 'x = NULL');

-- An index of expressions, with a predicate
CREATE INDEX grid_sum ON grid USING ubtree ((x + y), y) WHERE other > 10;
SELECT actual_regions BETWEEN 1 AND regions('true') / 2 AS prunes
FROM ubtree_estimate('grid_sum', 'x + y < 20');

-- Only one boolean expression over the table is taken.
SELECT regions('');
SELECT regions('x < 5; SELECT 1');
SELECT regions('x < 5) OR (true');
SELECT regions('x < 5, y < 5');
SELECT regions('x < 5 FROM grid');
SELECT regions('x < 5 ORDER BY 1');
SELECT regions('x < 5 UNION SELECT true');
SELECT regions('x < 5 AS name');
SELECT regions('x');
SELECT regions('missing < 5');
SELECT regions('x < $1');
SELECT regions('x < max(y)');
\set VERBOSITY default
SELECT * FROM ubtree_estimate('grid_xy', 'x < (SELECT 5)');
SELECT * FROM ubtree_estimate('grid_xy', 'other < 5');
SELECT * FROM ubtree_estimate('grid_xy', 'x < random()');
SELECT * FROM ubtree_estimate('grid_xy', '*');
