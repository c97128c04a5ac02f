-- Estimates of the rows in a ubbox.
\set ECHO none
\i sql/support/checks.sql
CREATE DOMAIN box_score AS bigint;
CREATE TABLE box_rows AS
SELECT a, b, c, d, ubpoint(a, b) AS p, ubpoint(a, a) AS diagonal
FROM generate_series(1, 20000) AS i, LATERAL (
    SELECT abs(hashint4(i) % 1000) AS a,
           (abs(hashint4(i + 50000) % 1000) ^ 2 / 1000)::numeric(10, 3) AS b,
           nullif(i % 10, 0)::smallint AS c,
           abs(hashint4(i + 100000) % 1000)::box_score AS d) AS columns;
CREATE TABLE box_windows AS
SELECT ubbox(ubpoint(i * 10, 0), ubpoint(i * 10 + 200, 300)) AS bounds FROM generate_series(1, 50) AS i;
ANALYZE box_rows, box_windows;

CREATE FUNCTION estimate(source text) RETURNS float8
RETURN (SELECT (node ->> 'Plan Rows')::float8 FROM plan_nodes('SELECT FROM ' || source, 'COSTS') AS node LIMIT 1);
CREATE FUNCTION within_factor(source text, factor float8) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    actual float8;
BEGIN
    EXECUTE 'SELECT greatest(count(*), 1) FROM ' || source INTO actual;
    RETURN estimate(source) BETWEEN actual / factor AND actual * factor;
END $$;

SELECT clause, within_factor('box_rows WHERE ' || clause, factor) FROM (VALUES
    ($$ubpoint(a, b) <@ '(100,0),(400,50)'$$, 1.2),
    ($$ubbox '(100,0),(400,50)' @> ubpoint(a, b)$$, 1.2),
    ($$ubpoint(a, c, d) <@ '(0,3,0),(500,3,500)'$$, 1.2),
    ($$ubpoint(c::float8) <@ '(-Infinity),(NaN)'$$, 1.01),
    ($$ubpoint(a) <@ '(500),(500)'$$, 2),
    ($$ubpoint(a, b) <@ '(2000,2000),(3000,3000)'$$, 1),
    ($$ubpoint(a, b) <@ ANY ('{"(0,0),(99,99)","(200,0),(299,99)","(500,0),(599,99)"}')$$, 1.2),
    ($$p <@ '(100,0),(700,500)'$$, 1.5),
    ($$p <@ '(100,100),(150,200)'$$, 3),
    ($$diagonal <@ '(0,0),(200,200)'$$, 1.5)
) AS cases (clause, factor);
SELECT within_factor('box_rows, box_windows WHERE ubpoint(a, b) <@ bounds', 1.2) AS joined;

-- With nothing to go on, the estimate is a thousandth.
SELECT estimate($$box_rows WHERE ubpoint(a + 1, b + 1) <@ '(0,0),(500,500)'$$) AS expressions,
       estimate($$box_rows WHERE p <@ (SELECT ubbox '(0,0),(500,500)')$$) AS unknown_box;

-- Planning leaves a mismatch of dimensions for the operator to report.
SELECT estimate($$box_rows WHERE p <@ '(0),(1)' OR ubpoint(a) <@ '(0,0),(1,1)'$$) > 0 AS planned;

-- Statistics say nothing about rows that a policy hides.
CREATE ROLE regress_box_reader;
GRANT SELECT ON box_rows TO regress_box_reader;
ALTER TABLE box_rows ENABLE ROW LEVEL SECURITY;
CREATE POLICY some_rows ON box_rows USING (c = 1);
SET ROLE regress_box_reader;
SELECT estimate($$box_rows WHERE p <@ '(0,0),(999,999)'$$)
     = estimate($$box_rows WHERE p <@ '(0,0),(1,1)'$$) AS hidden;
RESET ROLE;

DROP TABLE box_rows, box_windows;
DROP DOMAIN box_score;
DROP ROLE regress_box_reader;
