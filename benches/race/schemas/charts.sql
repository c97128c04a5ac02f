-- Two million invoices of a hundred firms. The queries chart the largest firm's last eleven months,
-- in the forms that reporting tools generate.

SELECT setseed(0.33);

CREATE TABLE payer AS
SELECT id, 'payer ' || id AS name, 'region ' || id % 12 AS region
FROM generate_series(0, 2999) id;

-- One in ten is a refund.
CREATE TABLE invoice AS
SELECT id,
       floor(100 * random() ^ 3)::int AS firm,
       timestamptz '2025-01-01' + id * interval '30 s' AS sent,
       (ARRAY['paid', 'open', 'draft', 'void'])[1 + floor(4 * random() ^ 4)] AS state,
       floor(3000 * random() ^ 2)::int AS payer_id,
       (exp(3 + 5 * random()) * CASE WHEN random() < 0.1 THEN -1 ELSE 1 END)::numeric(12, 2)
           AS amount,
       md5(id::text) AS memo
FROM generate_series(1, 2000000, :stride) id;

ALTER TABLE payer ADD PRIMARY KEY (id);
ALTER TABLE invoice ADD PRIMARY KEY (id);

CREATE VIEW ours AS SELECT * FROM invoice WHERE firm = 0 AND sent >= '2026-01-01';

CREATE INDEX invoice_payer ON invoice USING btree (payer_id);
CREATE INDEX invoice_firm ON invoice USING btree (firm, sent) INCLUDE (state, payer_id, amount);

CREATE INDEX ub_invoice ON invoice USING ubtree (firm, sent, state, amount)
    INCLUDE (payer_id) WITH (prefix_columns = 1);

-- query: epoch
SELECT floor(extract(epoch FROM sent) / 86400) * 86400, avg(amount)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: week
SELECT date_trunc('week', sent + interval '1 day') - interval '1 day', count(*)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: to-char
SELECT to_char(sent, 'YYYY-MM'), sum(amount)
FROM ours GROUP BY 1 ORDER BY 1;
-- in DuckDB:
SELECT strftime(sent, '%Y-%m'), sum(amount)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: histogram
SELECT floor(amount / 50) * 50, count(*)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: in-and-out
SELECT state, sum(greatest(amount, 0)), sum(-least(amount, 0)), sum(round(abs(amount) * 0.19, 2))
FROM ours GROUP BY 1 ORDER BY 1;

-- query: percentiles
SELECT date_trunc('month', sent),
       percentile_cont(0.5) WITHIN GROUP (ORDER BY amount),
       percentile_disc(0.99) WITHIN GROUP (ORDER BY amount)
FROM ours GROUP BY 1 ORDER BY 1;
-- in DuckDB:
SELECT date_trunc('month', sent),
       percentile_cont(0.5) WITHIN GROUP (ORDER BY amount::double),
       percentile_disc(0.99) WITHIN GROUP (ORDER BY amount)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: rollup
SELECT state, date_trunc('month', sent), grouping(state), sum(amount), count(*)
FROM ours GROUP BY ROLLUP (1, 2) ORDER BY 1, 2;

-- query: payers
SELECT date_trunc('month', sent),
       count(DISTINCT payer_id),
       count(DISTINCT payer_id) FILTER (WHERE state = 'open'),
       sum(amount)
FROM ours GROUP BY 1 ORDER BY 1;

-- query: page
SELECT id, memo, count(*) OVER ()
FROM ours WHERE state = 'paid'
ORDER BY sent DESC LIMIT 20;

-- query: join-region
SELECT region, sum(amount)
FROM ours LEFT JOIN payer p ON p.id = payer_id
GROUP BY 1 ORDER BY 1;

-- query: join-in
SELECT sum(amount)
FROM ours WHERE payer_id IN (SELECT id FROM payer WHERE region = 'region 3');

-- query: join-not-exists
SELECT state, count(*)
FROM ours WHERE NOT EXISTS (SELECT 1 FROM payer p WHERE p.id = payer_id AND region < 'region 2')
GROUP BY 1 ORDER BY 1;

-- query: join-each-payer
SELECT p.id, name, count(amount), coalesce(sum(amount), 0)
FROM payer p LEFT JOIN ours ON p.id = payer_id
GROUP BY 1, 2 ORDER BY 4 DESC, 1 LIMIT 25;

-- query: join-gaps
SELECT d, count(amount)
FROM generate_series(timestamptz '2026-01-01', '2026-12-31', interval '1 day') days (d)
LEFT JOIN ours ON date_trunc('day', sent) = d
GROUP BY 1 ORDER BY 1;

-- query: join-periods
SELECT d, sum(amount)
FROM generate_series(timestamptz '2026-01-01', '2026-12-31', interval '1 day') days (d)
LEFT JOIN ours ON sent >= d AND sent < d + interval '1 day'
GROUP BY 1 ORDER BY 1;
