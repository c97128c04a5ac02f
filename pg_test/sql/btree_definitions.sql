-- Definitions that were written for a B-tree.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE hosts WITH (autovacuum_enabled = off) AS
SELECT i AS id, md5(i::text) AS path, ('é' || i)::varchar AS name, ('k' || i % 50)::char(6) AS code,
       ('10.0.' || i % 200 || '.0/24')::cidr AS net
FROM generate_series(1, 3000) AS i;
CREATE INDEX hosts_patterns ON hosts USING ubtree
    (path text_pattern_ops, name varchar_pattern_ops, code bpchar_pattern_ops);
CREATE INDEX hosts_plain ON hosts USING ubtree (name varchar_ops, net cidr_ops);
INSERT INTO hosts SELECT -id, path, name, code, net FROM hosts WHERE id % 3 = 0;
VACUUM ANALYZE hosts;
SELECT ubtree_check('hosts_patterns', true), ubtree_check('hosts_plain', true);
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SELECT verify($$SELECT id FROM hosts WHERE name > 'é8' AND net = '10.0.7.0/24'$$);
DROP INDEX hosts_plain;
SELECT verify($$SELECT id FROM hosts WHERE path = md5('3') AND name = 'é3' AND code = 'k3'$$);
SELECT verify($$SELECT id FROM hosts WHERE path ~>=~ 'f' AND code ~<~ 'k2'$$);
SELECT verify($$SELECT id FROM hosts WHERE path LIKE 'c4%'$$);
SELECT verify($$SELECT id FROM hosts WHERE name ^@ 'é29'$$);
SELECT verify($$SELECT id FROM hosts WHERE code LIKE 'k1%'$$);
SELECT verify($$SELECT id FROM hosts WHERE code LIKE 'k1 %'$$);
SELECT verify($$SELECT id FROM hosts WHERE code LIKE 'k1'$$);
SELECT verify($$SELECT path FROM hosts WHERE name LIKE 'é29%' ORDER BY path USING ~>~$$);

-- Every column is read in either direction, so none has a direction of its own.
\set VERBOSITY terse
CREATE INDEX ON hosts USING ubtree (id DESC);
\set VERBOSITY default

-- A type with operators of its own, that would otherwise take text's class in silence.
CREATE EXTENSION citext;
CREATE DOMAIN address AS citext;
CREATE TABLE people AS SELECT i AS id, ('User' || i)::address AS mail FROM generate_series(1, 1000) AS i;
CREATE INDEX people_index ON people USING ubtree (mail);
SELECT ubtree_create_opclass('citext');
DROP INDEX people_index;
CREATE INDEX people_index ON people USING ubtree (mail);
SELECT verify($$SELECT id FROM people WHERE mail = 'uSER7'$$);
