-- The extension's own plans obey privileges and row-level security.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE accounts AS
SELECT i AS id, i % 10 AS tenant, (i % 997)::numeric AS balance FROM generate_series(1, 5000) AS i;
CREATE INDEX ON accounts USING ubtree (id, tenant, balance);
VACUUM ANALYZE accounts;
CREATE ROLE regress_ubtree_reader;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SET ROLE regress_ubtree_reader;
SELECT count(*) FROM accounts WHERE id < 100;
SELECT id FROM accounts ORDER BY id LIMIT 1;
RESET ROLE;
GRANT SELECT (id) ON accounts TO regress_ubtree_reader;
SET ROLE regress_ubtree_reader;
SELECT verify('SELECT count(*) FROM accounts WHERE id < 1000');
SELECT count(*) FROM accounts WHERE balance < 100;
RESET ROLE;

GRANT SELECT, UPDATE ON accounts TO regress_ubtree_reader;
ALTER TABLE accounts ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON accounts USING (tenant = 3 OR id < 0);
SET ROLE regress_ubtree_reader;
SELECT count(*) FROM accounts WHERE id < 1000;
SELECT verify('SELECT count(*) FROM accounts WHERE id < 4000');
SELECT verify('SELECT id FROM accounts WHERE id > 100 ORDER BY id DESC');

-- Comparisons of numerics are not leakproof, so they wait for the policy.
\set leaky 'SELECT id FROM accounts WHERE balance < 100 ORDER BY id'
SELECT verify(:'leaky');
SELECT property(:'leaky', 'Index Cond') ~ 'balance', property(:'leaky', 'Filter') ~ 'balance';
SELECT plan_of('SELECT count(*) FROM accounts WHERE balance < 100') ~ 'UbtreeAggregate';

-- A cursor's row is still found when the policy is a set of boxes, however cheap their index.
RESET ROLE;
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE regress_ubtree_fast LOCATION '' WITH (random_page_cost = 0, seq_page_cost = 0);
ALTER INDEX accounts_id_tenant_balance_idx SET TABLESPACE regress_ubtree_fast;
SET seq_page_cost = 0;
SET random_page_cost = 1000;
ALTER POLICY own ON accounts USING ((id = 3 AND tenant = 3) OR (id = 4 AND tenant = 4));
SET ROLE regress_ubtree_reader;
BEGIN;
DECLARE mine CURSOR FOR SELECT id FROM accounts ORDER BY id FOR UPDATE;
FETCH mine;
UPDATE accounts SET balance = 0 WHERE CURRENT OF mine RETURNING id;
ROLLBACK;

RESET ROLE;
DROP TABLE accounts;
DROP TABLESPACE regress_ubtree_fast;
DROP ROLE regress_ubtree_reader;
