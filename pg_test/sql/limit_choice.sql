-- Under a LIMIT, a B-tree in the right order looks cheap wherever the filter's rows really lie.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE limit_choice AS
SELECT i AS at, i / 500 + i % 3 AS rising, i * 7919 % 1000 AS scattered
FROM generate_series(1, 100000) i;
CREATE INDEX limit_choice_btree ON limit_choice (at);
CREATE INDEX limit_choice_ubtree ON limit_choice USING ubtree (at, rising, scattered);
VACUUM ANALYZE limit_choice;

SELECT label, property(query, 'Index Name'), verify(query) ~ 'right$'
FROM (VALUES
    ('at the far end', 'SELECT * FROM limit_choice WHERE rising > 180 ORDER BY at LIMIT 10'),
    ('at the far end, descending', 'SELECT * FROM limit_choice WHERE rising < 20 ORDER BY at DESC LIMIT 10'),
    ('nowhere', 'SELECT * FROM limit_choice WHERE rising < 50 AND at > 50000 ORDER BY at LIMIT 10'),
    ('min, at the far end', 'SELECT min(at) FROM limit_choice WHERE rising > 180'),
    ('at the near end', 'SELECT * FROM limit_choice WHERE rising > 180 ORDER BY at DESC LIMIT 10'),
    ('everywhere', 'SELECT * FROM limit_choice WHERE scattered < 500 ORDER BY at LIMIT 10')
) cases (label, query);
