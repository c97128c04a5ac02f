-- Ten unrelated cases, each modelled on a public report of a slow query. The large table of each
-- has the covering B-tree that an expert would make (bt_...), which stays beside ubtree (ub_...).

-- A photo library, scrolled a long way down.

SELECT setseed(0.5);

CREATE TABLE pictures AS
SELECT md5(i::text)::uuid AS id,
       md5('o' || floor(random() ^ 4 * 4))::uuid AS keeper,
       random() < 0.95 AS shown,
       timestamptz '2010-01-01' + floor(random() * 5e8) * interval '1 s' AS shot,
       timestamptz '2026-01-01' + i * interval '3 s' AS touched,
       repeat(md5(i::text), 3) AS path
FROM generate_series(1, 600000, :stride) i;

CREATE INDEX bt_pictures ON pictures USING btree (keeper, shown, shot DESC, id) INCLUDE (touched);
CREATE INDEX ub_pictures ON pictures USING ubtree (keeper, shot, shown)
    INCLUDE (id, touched) WITH (prefix_columns = 1);

-- query: deep-offset
SELECT id, shot
FROM pictures
WHERE keeper = md5('o0')::uuid AND shown AND touched <= '2026-01-21'
ORDER BY shot DESC, id LIMIT 5000 OFFSET 200000 / :stride;

-- A job queue's chart of one day, with a row even for five minutes in which nothing was due.

SELECT setseed(0.5);

CREATE TABLE jobs AS
SELECT i AS id,
       timestamptz '2026-01-01' + i * interval '4 s' AS due,
       (ARRAY['done', 'done', 'done', 'done', 'broke', 'dropped', 'late'])[1 + floor(random() * 7)]
           AS state,
       floor(random() * 600) * interval '1 s' AS took,
       md5(i::text) AS body
FROM generate_series(1, 600000, :stride) i;

CREATE INDEX bt_jobs ON jobs USING btree (due) INCLUDE (state, id, took);
CREATE INDEX ub_jobs ON jobs USING ubtree (due) INCLUDE (state, id, took);

-- query: gap-fill
SELECT b.t, j.state, count(j.id), sum(extract(epoch FROM j.took))
FROM generate_series(timestamptz '2026-01-27', '2026-01-27 23:55+00', '5 min') b (t)
LEFT JOIN (SELECT * FROM jobs WHERE due >= '2026-01-27' AND due <= '2026-01-28') j
       ON j.due >= b.t AND j.due < b.t + interval '5 min'
GROUP BY 1, 2 ORDER BY 1, 2;

-- A ledger's credits and debits, for the 80 cost centres on one screen.

SELECT setseed(0.5);

CREATE TABLE postings AS
SELECT i AS id,
       floor(random() ^ 2 * 600)::int AS centre,
       1 + (random() < 0.1)::int AS firm,
       date '2022-01-01' + i / 700 AS day,
       round((random() * 2000 - 1200)::numeric, 2) AS amount,
       md5(i::text) AS memo
FROM generate_series(1, 1000000, :stride) i;

CREATE INDEX bt_postings ON postings USING btree (centre, firm, day) INCLUDE (amount);
CREATE INDEX ub_postings ON postings USING ubtree (centre, firm, day) INCLUDE (amount);

-- query: in-and-out
SELECT centre, sum(greatest(0, amount)), sum(least(0, amount))
FROM postings
WHERE centre = ANY (ARRAY(SELECT generate_series(0, 79))) AND firm = 1
GROUP BY 1 ORDER BY 1;

-- A code scanner's first page of findings, over all the repositories of an organisation.

SELECT setseed(0.5);

CREATE TABLE repos AS
SELECT i AS id, floor(random() ^ 2 * 100)::int AS org, random() < 0.1 AS retired
FROM generate_series(0, 9999) i;

CREATE TABLE findings AS
SELECT i AS id,
       floor(random() ^ 2 * 10000)::int AS repo,
       (1 + floor(random() * 7))::smallint AS grade,
       (1 + floor(random() ^ 2 * 4))::smallint AS state,
       floor(random() * 6)::smallint AS tool,
       md5(i::text) AS place
FROM generate_series(1, 1000000, :stride) i;

ALTER TABLE repos ADD PRIMARY KEY (id);
ALTER TABLE findings ADD PRIMARY KEY (id);

CREATE INDEX repos_org ON repos USING btree (org);
CREATE INDEX bt_findings ON findings USING btree (repo, grade, state, tool, id DESC);
CREATE INDEX ub_findings ON findings USING ubtree (repo, grade, state, tool)
    INCLUDE (id) WITH (prefix_columns = 1);

-- query: subquery-top-large
SELECT *
FROM findings
WHERE repo IN (SELECT id FROM repos WHERE org = 0 AND NOT retired)
  AND grade = 5 AND state IN (1, 4) AND tool IN (1, 2, 3)
ORDER BY grade DESC, id DESC LIMIT 20;

-- query: subquery-top-small
SELECT *
FROM findings
WHERE repo IN (SELECT id FROM repos WHERE org = 80 AND NOT retired)
  AND grade = 5 AND state IN (1, 4) AND tool IN (1, 2, 3)
ORDER BY grade DESC, id DESC LIMIT 20;

-- Three ways in which a log viewer learns how many rows a week has.

SELECT setseed(0.5);

CREATE TABLE calls AS
SELECT md5(i::text) AS ref,
       timestamp '2026-01-01' + i * interval '5 s' AS at,
       'crew' || floor(random() ^ 2 * 20) AS crew,
       'engine' || floor(random() * 12) AS engine,
       round(random()::numeric, 4)::float8 AS cost,
       repeat(md5(i::text), 4) AS body
FROM generate_series(1, 500000, :stride) i;

CREATE INDEX bt_calls ON calls USING btree (at, ref);
CREATE INDEX ub_calls ON calls USING ubtree (at) INCLUDE (ref);

-- query: total-of-subquery
SELECT count(*)
FROM (SELECT ref FROM calls WHERE at >= '2026-01-20' AND at <= '2026-01-27' OFFSET 0) week;

-- query: total-by-window
SELECT *, count(*) OVER ()
FROM calls WHERE at >= '2026-01-20' AND at <= '2026-01-27'
ORDER BY at DESC LIMIT 50;

-- query: total-capped
SELECT count(*)
FROM (SELECT 1 FROM calls WHERE at >= '2026-01-20' AND at <= '2026-01-27' LIMIT 10001) week;

-- An uptime monitor's outcomes for each quarter of an hour, for ten of its hundred probes.

SELECT setseed(0.5);

CREATE TABLE pulses AS
SELECT i AS id,
       (i % 100)::bigint AS probe,
       timestamptz '2026-01-01' + i * interval '0.6 s' AS at,
       CASE WHEN random() < 0.95 THEN 1 ELSE 2 + floor(random() * 4)::int END AS outcome,
       md5(i::text) AS note
FROM generate_series(1, 1000000, :stride) i;

CREATE INDEX bt_pulses ON pulses USING btree (probe, at, outcome);
CREATE INDEX ub_pulses ON pulses USING ubtree (probe, at, outcome);

-- query: pulse-buckets
SELECT extract(epoch FROM date_bin('15 min', at, '2026-01-06')), probe, outcome, count(*)
FROM pulses
WHERE probe IN (3, 11, 19, 26, 40, 41, 57, 72, 88, 93) AND outcome IN (1, 2, 3, 4)
  AND at > '2026-01-06' AND at <= '2026-01-07'
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;

-- A help desk's first replies in a quarter, by medium and by how long they took.

SELECT setseed(0.5);

CREATE TABLE desks AS
SELECT i AS id, (ARRAY['web', 'mail', 'phone', 'app'])[1 + i % 4] AS medium
FROM generate_series(0, 399) i;

CREATE TABLE timings AS
SELECT i AS id, firm,
       firm * 10 + floor(random() * 10)::int AS desk,
       (ARRAY['first', 'next', 'closed'])[1 + floor(random() * 3)] AS what,
       floor(random() ^ 5 * 150000) AS secs,
       timestamp '2026-01-01' + i * interval '16 s' AS at,
       md5(i::text) AS note
FROM (SELECT i, floor(random() ^ 4 * 40)::int AS firm
      FROM generate_series(1, 1000000, :stride) i) drawn;

ALTER TABLE desks ADD PRIMARY KEY (id);

CREATE INDEX bt_timings ON timings USING btree (firm, what, at) INCLUDE (desk, secs);
CREATE INDEX ub_timings ON timings USING ubtree (firm, what, at)
    INCLUDE (desk, secs) WITH (prefix_columns = 1);

-- query: reply-bands
SELECT d.medium,
       count(CASE WHEN secs < 3600 THEN 1 END),
       count(CASE WHEN secs >= 3600 AND secs < 14400 THEN 1 END),
       count(CASE WHEN secs >= 14400 AND secs < 86400 THEN 1 END),
       count(CASE WHEN secs >= 86400 THEN 1 END)
FROM timings t JOIN desks d ON d.id = t.desk
WHERE firm = 0 AND what = 'first' AND at >= '2026-04-01' AND at < '2026-07-01'
GROUP BY 1 ORDER BY 1;

-- A scheduler's count of steps in each state. The last hundred batches have not ended.

SELECT setseed(0.5);

CREATE TABLE batches AS
SELECT 'plan_' || i % 200 AS plan,
       'batch_' || i AS batch,
       timestamptz '2026-01-01' + i * interval '86 s' AS began,
       CASE WHEN i < 29900
            THEN timestamptz '2026-01-01' + i * interval '86 s' + interval '9 min' END AS ended
FROM generate_series(1, 30000, :stride) i;

ALTER TABLE batches ADD PRIMARY KEY (plan, batch);

CREATE TABLE steps AS
SELECT plan, batch, n,
       (ARRAY['done', 'done', 'done', 'done', 'done', 'broke', 'passed over', 'waiting', NULL])
           [1 + floor(random() * 9)] AS state,
       md5(batch || n) AS host
FROM batches, generate_series(1, 20) n
ORDER BY began, n;

CREATE INDEX bt_steps ON steps USING btree (plan, batch, state);
CREATE INDEX ub_steps ON steps USING ubtree (plan, batch) INCLUDE (state) WITH (prefix_columns = 1);

-- query: steps-of-day
SELECT s.state, count(*)
FROM steps s JOIN batches b USING (plan, batch)
WHERE coalesce(b.began, '2026-01-31') >= '2026-01-30'
  AND coalesce(b.ended, '2026-01-31') <= '2026-01-31'
GROUP BY 1 ORDER BY 1;

-- query: steps-of-week
SELECT s.state, count(*)
FROM steps s JOIN batches b USING (plan, batch)
WHERE coalesce(b.began, '2026-01-31') >= '2026-01-24'
  AND coalesce(b.ended, '2026-01-31') <= '2026-01-31'
GROUP BY 1 ORDER BY 1;

-- Where a publication's readers came from, over 90 days.

SELECT setseed(0.5);

CREATE TABLE looks AS
SELECT i AS id,
       timestamp '2026-01-01' + i * interval '12 s' AS at,
       CASE WHEN random() < 0.97
            THEN chr(65 + floor(random() ^ 3 * 12)::int) || chr(65 + floor(random() ^ 3 * 12)::int)
       END::varchar(2) AS nation,
       CASE WHEN random() < 0.6 THEN 'source' || floor(random() ^ 5 * 20000) || '.example/story'
       END::varchar(2000) AS source,
       CASE WHEN random() < 0.3 THEN (random() * 9000)::int END AS reader,
       md5(i::text) AS agent
FROM generate_series(1, 800000, :stride) i;

CREATE INDEX bt_looks ON looks USING btree (at) INCLUDE (nation, source, reader);
CREATE INDEX ub_looks ON looks USING ubtree (at, nation) INCLUDE (source, reader);

-- query: top-nations
SELECT nation, count(*), round(100 * count(*) / sum(count(*)) OVER ())
FROM looks
WHERE at >= '2026-01-22' AND at < '2026-04-22'
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 50;

-- query: top-sources
SELECT source, count(*)
FROM looks
WHERE at >= '2026-01-22' AND at < '2026-04-22'
  AND source IS NOT NULL AND source NOT LIKE 'source0.example/%'
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 50;

-- How many different people came in a month to the site that has four in five of all guests.

SELECT setseed(0.5);

CREATE TABLE guests AS
SELECT md5(i::text)::uuid AS guest,
       md5('s' || CASE WHEN i % 10 < 8 THEN 0 ELSE i % 7 + 1 END)::uuid AS site,
       'N' || floor(random() ^ 3 * 120) AS nation,
       md5('x' || i) AS agent
FROM generate_series(0, 99999) i;

CREATE TABLE hits AS
SELECT i AS id,
       md5('s' || CASE WHEN g % 10 < 8 THEN 0 ELSE g % 7 + 1 END)::uuid AS site,
       md5(g::text)::uuid AS guest,
       timestamptz '2026-01-01' + i * interval '13 s' AS at,
       1 + (random() < 0.15)::int AS kind,
       '/read/' || floor(random() ^ 3 * 2000) AS page,
       md5(i::text) AS heading
FROM (SELECT i, (i / 6 + floor(random() * 40)::int) % 100000 AS g
      FROM generate_series(1, 600000, :stride) i) drawn;

ALTER TABLE guests ADD PRIMARY KEY (guest);

CREATE INDEX bt_hits ON hits USING btree (site, kind, at) INCLUDE (guest, page);
CREATE INDEX ub_hits ON hits USING ubtree (site, at, kind)
    INCLUDE (guest, page) WITH (prefix_columns = 1);

-- query: visitors-by-nation
SELECT g.nation, count(DISTINCT h.guest)
FROM hits h JOIN guests g ON g.guest = h.guest AND g.site = h.site
WHERE h.site = md5('s0')::uuid AND h.kind = 1 AND h.at BETWEEN '2026-03-01' AND '2026-03-31'
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 100;

-- query: visitors-by-page
SELECT page, count(DISTINCT guest)
FROM hits
WHERE site = md5('s0')::uuid AND kind = 1 AND at BETWEEN '2026-03-01' AND '2026-03-31'
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 100;
