-- Web analytics. A guest makes a few stays at one site, and a stay is a series of hits. The queries
-- fill the dashboard of the busiest site for 30 days.

SELECT setseed(0.32);

CREATE TABLE guest AS
SELECT md5('g' || n)::uuid AS id,
       md5('s' || CASE WHEN random() < 0.5 THEN 0 ELSE 1 + floor(19 * random() ^ 2) END)::uuid
           AS site,
       'client ' || floor(8 * random() ^ 2.5) AS client,
       'N' || floor(60 * random() ^ 3) AS nation,
       'town ' || floor(900 * random() ^ 2) AS town,
       timestamptz '2026-06-01' + n * interval '67 s' AS first_seen,
       md5(n::text) AS detail
FROM generate_series(1, 230000, :stride) n;

-- Kind 1 is a page view, 2 a goal reached, and 3 a report of the time that a page took to load.
CREATE TABLE hit AS
SELECT site, guest_id, stay_id, seen, kind,
       '/guide/part-' || page % 20 || '/topic-' || page AS page,
       CASE WHEN step = 1 AND random() < 0.6
            THEN 'source' || floor(400 * random() ^ 6) || '.example' END AS source,
       CASE WHEN kind = 3 THEN round((500 + 4000 * random() ^ 3)::numeric, 1) END AS load_ms,
       repeat(md5(page::text), 4) AS heading
FROM (SELECT stay.*, step,
             began + (step + random()) * interval '40 s' AS seen,
             floor(2000 * random() ^ 5)::int AS page,
             CASE WHEN step = 1 OR random() < 0.7 THEN 1 WHEN random() < 0.6 THEN 2 ELSE 3 END
                 AS kind
      FROM (SELECT site, id AS guest_id, md5(id::text || n)::uuid AS stay_id,
                   first_seen + (n - 1) * random() * interval '6 days' AS began,
                   1 + floor(12 * random() ^ 3)::int AS steps
            FROM (SELECT *, 1 + floor(3 * random() ^ 4)::int AS stays FROM guest) visitor,
                 generate_series(1, stays) n) stay,
           generate_series(1, steps) step) drawn
ORDER BY seen;

ALTER TABLE guest ADD PRIMARY KEY (id);

CREATE VIEW recent AS
SELECT * FROM hit WHERE site = md5('s0')::uuid AND seen BETWEEN '2026-10-25' AND '2026-11-24';

CREATE INDEX guest_site ON guest USING btree (site, first_seen);
CREATE INDEX hit_seen ON hit USING btree (seen);
CREATE INDEX hit_site ON hit USING btree (site, seen);
CREATE INDEX hit_guest ON hit USING btree (site, guest_id, seen);

CREATE INDEX ub_hit ON hit USING ubtree (site, seen, kind)
    INCLUDE (guest_id, stay_id, page, source, load_ms) WITH (prefix_columns = 1);
CREATE INDEX ub_guest ON guest USING ubtree (site, nation, client)
    INCLUDE (id, town) WITH (prefix_columns = 1);

-- query: totals
SELECT count(*), count(DISTINCT guest_id), count(DISTINCT stay_id)
FROM recent WHERE kind = 1;

-- query: bounces
SELECT sum(hits), count(*) FILTER (WHERE hits = 1), sum(stayed)
FROM (SELECT guest_id, stay_id, count(*) AS hits,
             extract(epoch FROM max(seen) - min(seen)) AS stayed
      FROM recent WHERE kind = 1
      GROUP BY 1, 2) stays;

-- query: by-day
SELECT date_trunc('day', seen AT TIME ZONE 'Europe/Lisbon'), count(DISTINCT guest_id)
FROM recent WHERE kind = 1
GROUP BY 1 ORDER BY 1;
-- in DuckDB:
SELECT date_trunc('day', seen::timestamptz AT TIME ZONE 'Europe/Lisbon'), count(DISTINCT guest_id)
FROM recent WHERE kind = 1
GROUP BY 1 ORDER BY 1;

-- query: by-hour
SELECT extract(dow FROM seen) * 100 + extract(hour FROM seen), count(DISTINCT guest_id)
FROM recent WHERE kind = 1
GROUP BY 1 ORDER BY 1;

-- query: pages
SELECT page, count(DISTINCT guest_id)
FROM recent WHERE kind = 1
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10;

-- query: sources
SELECT source, count(DISTINCT guest_id)
FROM recent WHERE kind = 1 AND source <> ''
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10;

-- query: busiest
SELECT guest_id, count(*), max(seen)
FROM recent
GROUP BY 1 ORDER BY 2 DESC, 3 DESC LIMIT 20;

-- query: speed
SELECT seen::date, percentile_cont(0.75) WITHIN GROUP (ORDER BY load_ms), count(*)
FROM recent WHERE kind = 3
GROUP BY 1 ORDER BY 1;
-- in DuckDB:
SELECT seen::date, percentile_cont(0.75) WITHIN GROUP (ORDER BY load_ms::double), count(*)
FROM recent WHERE kind = 3
GROUP BY 1 ORDER BY 1;

-- query: entries
SELECT page, count(*)
FROM (SELECT DISTINCT ON (stay_id) page FROM recent WHERE kind = 1 ORDER BY stay_id, seen) firsts
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10;

-- query: join-clients
SELECT client, count(DISTINCT guest_id)
FROM recent r JOIN guest g ON g.id = guest_id AND g.site = r.site
WHERE kind = 1
GROUP BY 1 ORDER BY 2 DESC, 1;

-- query: join-towns
SELECT nation, town, count(*)
FROM recent r JOIN guest g ON g.id = guest_id AND g.site = r.site
GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 10;

-- query: join-nation
SELECT seen::date, count(*)
FROM recent r JOIN guest g ON g.id = guest_id AND g.site = r.site
WHERE nation = 'N2' AND kind = 1
GROUP BY 1 ORDER BY 1;

-- query: join-guests
SELECT g.id, client, nation, town,
       max(seen), count(DISTINCT stay_id), count(*) FILTER (WHERE kind = 2)
FROM recent r JOIN guest g ON g.id = guest_id AND g.site = r.site
GROUP BY 1, 2, 3, 4 ORDER BY 5 DESC LIMIT 20;

-- query: join-goal
SELECT page, count(*)
FROM recent
WHERE kind = 1 AND guest_id IN (SELECT guest_id FROM recent WHERE kind = 2)
GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10;
