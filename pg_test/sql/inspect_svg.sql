SET DateStyle = ISO;
CREATE FUNCTION texts(svg text, class text) RETURNS text[] RETURN ARRAY(
    SELECT m[1] FROM regexp_matches(svg, 'class="' || class || '"[^>]*>([^<]*)<', 'g') AS m);

CREATE TABLE t AS
SELECT i % 300 AS x, i / 300 AS y, date '2020-01-01' + i * 31 % 3 AS day, nullif(i % 4, 0) * 1.5 AS price
FROM generate_series(0, 89999) AS i;
CREATE INDEX t_xy ON t USING ubtree (x, y);
CREATE INDEX t_all ON t USING ubtree (x, y, day, price);

-- Only a condition brings boxes and highlights, and the count is that of a real scan.
SELECT condition, regexp_count(svg, 'class="box"') AS boxes, svg ~ 'class="read"' AS read,
       svg ~ 'class="skipped"' AS skipped,
       substring(svg FROM 'query reads (\d+)')::int = (ubtree_estimate(index, condition)).actual_regions AS agrees
FROM (VALUES
    ('t_xy'::regclass, NULL), ('t_xy', 'x BETWEEN 50 AND 120 AND y < 90'), ('t_xy', 'x > 5 AND x < 5'),
    ('t_xy', '(x < 30 AND y < 30) OR (x > 270 AND y > 270)'), ('t_xy', 'x IN (5, 150) AND y IN (5, 99, 150)'),
    ('t_all', 'x < 50 AND price IS NULL')
) AS v (index, condition), ubtree_svg(index, 'x', 'y', condition) AS svg;

-- The axes have the columns' own values.
SELECT texts(svg, 'axis') AS axes, texts(svg, 'tick') AS ticks FROM ubtree_svg('t_all', 'day', 'price') AS svg;
CREATE TABLE places AS SELECT point(1.5, 2), 'z'::text AS tag UNION ALL SELECT point(10 / 3.0, -4), 'y';
CREATE INDEX places_z ON places USING ubtree (point, tag);
SELECT texts(svg, 'axis') AS axes, texts(svg, 'tick') AS ticks FROM ubtree_svg('places_z', 'point.x', 'point.y') AS svg;

-- Names and values cannot become markup.
CREATE TABLE hostile ("<script>" text COLLATE "C", "a&""b'" text COLLATE "C");
INSERT INTO hostile VALUES ('</text><g>', E'\x01]]>'), ('&amp;', repeat('long ', 100));
CREATE INDEX "</svg><!--" ON hostile USING ubtree ("<script>", "a&""b'");
SELECT unnest(texts(svg, 'axis') || texts(svg, 'tick')) AS text, regexp_count(svg, '</svg>|<!--|<script') AS tags
FROM ubtree_svg('"</svg><!--"', '<script>', 'a&"b''') AS svg;

-- Many regions share shapes, so the size stays bounded.
CREATE TABLE wide AS SELECT x, y, md5(x || ' ' || y) AS padding FROM t;
CREATE INDEX wide_z ON wide USING ubtree (x, y) INCLUDE (padding) WITH (fillfactor = 10);
SELECT svg ~ 'A shape is \d+ regions' AS grouped, length(svg) < 150000 AS small
FROM ubtree_svg('wide_z', 'x', 'y') AS svg;

-- An empty index has one region, and each generation has a panel.
CREATE TABLE grown (t bigint, v integer);
CREATE INDEX grown_z ON grown USING ubtree (t, v);
SELECT substring(svg FROM '\d+ entries[^<]*') AS summary, texts(svg, 'tick') AS ticks
FROM ubtree_svg('grown_z', 't', 'v', 't < 5') AS svg;
INSERT INTO grown SELECT i, i * 7919::bigint % 1009 FROM generate_series(1, 100000) AS i;
SELECT regexp_count(svg, 'Generation \d') BETWEEN 2 AND 4 AS panels, svg ~ '100000 entries' AS complete
FROM ubtree_svg('grown_z', 't', 'v') AS svg;

SELECT ubtree_svg(NULL, 'x', 'y') IS NULL AND ubtree_svg('t_xy', 'x', NULL) IS NULL AS is_null;
SELECT ubtree_svg('t_xy', 'x', 'day');
SELECT ubtree_svg('t_xy', 'x', 'x');
SELECT ubtree_svg('places_z', 'point', 'tag');
