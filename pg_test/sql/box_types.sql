-- Constructors, literals and accessors
SELECT ubpoint(1, 2.5, -3), ubpoint(7), ubpoint(VARIADIC ARRAY[1, 2]::float8[]);
SELECT ubpoint(1, NULL) IS NULL AS null_coordinate, ubbox(ubpoint(1), NULL) IS NULL AS null_corner;
SELECT ' ( 1e3 , -0,nan, -inf ,+Infinity ) '::ubpoint, ' (9, 0) , (0, 9) '::ubbox;
SELECT ubbox(ubpoint('NaN', 5), ubpoint('Infinity', '-Infinity'));
SELECT ubpoint_dimensions(p), ubpoint_coordinates(p), ubpoint_coordinate(p, 3)
FROM ubpoint(4, 5, 6) AS p;
SELECT ubbox_dimensions(b), ubbox_low(b), ubbox_high(b) FROM ubbox('(3,1)', '(2,4)') AS b;
SELECT ubpoint_dimensions(ubpoint(VARIADIC array_fill(1::float8, ARRAY[32])));
SELECT ARRAY['(1,2),(3,4)', NULL]::ubbox[], '{"(1,2)","(3)"}'::ubpoint[];

-- Bad input
SELECT ubpoint(VARIADIC array_fill(1::float8, ARRAY[33]));
SELECT ubpoint(VARIADIC '{}'::float8[]);
SELECT ubpoint_coordinate(ubpoint(1, 2), 3);
SELECT ubpoint(1, 2) <@ ubbox '(0),(1)';
SELECT '(1,2'::text::ubpoint;
SELECT '(1,2)'::text::ubbox;
CREATE FUNCTION pg_temp.outcome(query text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE 'SELECT ' || query;
    RETURN 'accepted';
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
END $$;
SELECT query, pg_temp.outcome(query) FROM unnest(ARRAY[
    $$ubpoint ''$$, $$ubpoint '()'$$, $$ubpoint '(1,)'$$, $$ubpoint '(1 2)'$$, $$ubpoint '(1)x'$$,
    $$ubpoint '(1e999)'$$, $$ubpoint '(1e-999)'$$, $$ubbox '(1)(2)'$$, $$ubbox '(1),(2),(3)'$$,
    $$ubbox '(1),(2,3)'$$, $$ubpoint(1) <-> ubpoint(1, 2)$$, $$ubbox '(0),(1)' @> ubpoint(1, 2)$$,
    $$ubbox '(0),(1)' && '(0,0),(1,1)'$$, $$ubbox '(0),(1)' <@ ubbox '(0,0),(1,1)'$$,
    $$ubpoint_coordinate(ubpoint(1), 0)$$, $$ubpoint_coordinate(ubpoint(1), -2147483648)$$
]) AS query;

-- Every operator agrees with float8's own comparisons, on the awkward values too.
CREATE TEMP TABLE edge AS SELECT v FROM unnest('{-Infinity, -1.7976931348623157e308, -1, -0, 0,
    5e-324, 0.1, 0.30000000000000004, 9007199254740993, Infinity, NaN}'::float8[]) AS v;
CREATE TEMP TABLE side AS
SELECT least(a.v, b.v) AS low, greatest(a.v, b.v) AS high,
       ubbox(ubpoint(0, a.v), ubpoint(1, b.v)) AS bounds
FROM edge AS a, edge AS b;
SELECT count(*), bool_and((ubpoint(1, v) <@ bounds) = (v BETWEEN low AND high)) AS within,
       bool_and((bounds @> ubpoint(0, v)) = (v BETWEEN low AND high)) AS holds,
       bool_or(ubpoint(2, v) <@ bounds) AS outside
FROM edge, side;
SELECT count(*),
       bool_and((a.bounds @> b.bounds) = (a.low <= b.low AND b.high <= a.high)) AS contains,
       bool_and((b.bounds <@ a.bounds) = (a.low <= b.low AND b.high <= a.high)) AS within,
       bool_and((a.bounds && b.bounds) = (a.low <= b.high AND b.low <= a.high)) AS overlap,
       bool_and((a.bounds < b.bounds) = ((a.low, a.high) < (b.low, b.high))) AS less,
       bool_and((a.bounds = b.bounds) = ((a.low, a.high) = (b.low, b.high))) AS equal
FROM side AS a, side AS b;
SELECT bool_and(ubpoint_cmp(ubpoint(a.v), ubpoint(b.v)) = btfloat8cmp(a.v, b.v)) AS same_order
FROM edge AS a, edge AS b;
SELECT ubpoint(1, 1) <-> ubpoint(4, 5) AS five, ubpoint(1e200) <-> ubpoint(0) AS overflow,
       ubpoint('Infinity'::float8) <-> ubpoint('Infinity'::float8) AS undefined;

-- Grouping, with mixed dimensions
SELECT p, count(*) FROM unnest('{"(1,2)","(1)","(1,2)","(NaN)","(0,9)","(NaN)"}'::ubpoint[]) AS p
GROUP BY p ORDER BY p;

-- Text and binary round trips keep every bit.
SELECT ubpoint_send(ubpoint(1, '-0')), ubbox_send('(2),(1)');
SELECT bool_and(ubbox_send(bounds::text::ubbox) = ubbox_send(bounds)) AS same_text FROM side;
CREATE TEMP TABLE sent AS SELECT bounds, ARRAY[ubbox_low(bounds), ubpoint(high)] AS points FROM side;
CREATE TEMP TABLE received (LIKE sent);
\copy sent TO PROGRAM 'cat >"$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
\copy received FROM PROGRAM 'cat "$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
SELECT count(*) AS received, (SELECT count(*) FROM (
    SELECT sent::text FROM sent EXCEPT ALL SELECT received::text FROM received) AS d) AS changed
FROM received;
\set VERBOSITY terse
\copy (SELECT '\x0021'::bytea) TO PROGRAM 'cat >"$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
\copy received (bounds) FROM PROGRAM 'cat "$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
\copy (SELECT '\x00013ff0000000000000'::bytea) TO PROGRAM 'cat >"$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
\copy received (bounds) FROM PROGRAM 'cat "$PG_ABS_BUILDDIR/boxes"' (FORMAT binary)
\set VERBOSITY default

-- Compressed and out-of-line values
CREATE TEMP TABLE toasted (compressed ubbox, external ubbox, filler text) WITH (toast_tuple_target = 128);
ALTER TABLE toasted ALTER compressed SET STORAGE extended, ALTER external SET STORAGE external,
    ALTER filler SET STORAGE plain;
INSERT INTO toasted SELECT ubbox(p, p), ubbox(p, p), repeat('x', 3000)
FROM ubpoint(VARIADIC array_fill(1::float8, ARRAY[32])) AS p;
SELECT pg_column_size(compressed) < 100 AS shrunk, compressed = external AS equal,
       ubpoint_coordinate(ubbox_high(external), 32)
FROM toasted;

DROP TABLE edge, side, sent, received, toasted;
