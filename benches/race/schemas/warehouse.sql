-- Six million sales and their four dimensions. Sizes and selectivities follow the Star Schema
-- Benchmark at scale 1 (O'Neil and others, 2009), and the queries keep its numbers.

SELECT setseed(0.31);

CREATE TABLE day AS
SELECT to_char(d, 'YYYYMMDD')::int AS id,
       extract(year FROM d)::int AS yr,
       to_char(d, 'YYYYMM')::int AS month_number,
       to_char(d, 'MonYYYY') AS month_name,
       to_char(d, 'WW')::int AS week
FROM generate_series(timestamp '1992-01-01', '1998-12-30', '1 day') d;

-- A zone has 5 lands, and a land 10 towns.
CREATE TABLE buyer AS
SELECT id, 'buyer ' || id AS name,
       'zone' || town / 50 AS zone, 'land' || town / 10 AS land, 'town' || town AS town,
       md5(id::text) AS address
FROM (SELECT id, floor(random() * 250)::int AS town FROM generate_series(1, 30000) id) drawn;

CREATE TABLE vendor AS
SELECT id, 'vendor ' || id AS name,
       'zone' || town / 50 AS zone, 'land' || town / 10 AS land, 'town' || town AS town,
       md5(id::text) AS address
FROM (SELECT id, floor(random() * 250)::int AS town FROM generate_series(1, 2000) id) drawn;

-- A maker has 5 lines, and a line 40 brands.
CREATE TABLE article AS
SELECT id, md5(id::text) AS name,
       'maker' || brand / 200 AS maker,
       'line' || brand / 40 AS line,
       'brand' || lpad(brand::text, 3, '0') AS brand
FROM (SELECT id, floor(random() * 1000)::int AS brand FROM generate_series(1, 200000) id) drawn;

CREATE TABLE sale AS
SELECT id, day_id, buyer_id, vendor_id, article_id, quantity, discount,
       quantity * price AS amount,
       quantity * price * (100 - discount) / 100 AS revenue,
       price * 6 / 10 AS cost,
       repeat('.', 30) AS note
FROM (SELECT id,
             to_char(date '1992-01-01' + floor(random() * 2406)::int, 'YYYYMMDD')::int AS day_id,
             1 + floor(random() * 30000)::int AS buyer_id,
             1 + floor(random() * 2000)::int AS vendor_id,
             1 + floor(random() * 200000)::int AS article_id,
             1 + floor(random() * 50)::int AS quantity,
             floor(random() * 11)::int AS discount,
             90000 + floor(random() * 110000)::int AS price
      FROM generate_series(1, 6000000, :stride) id) drawn;

ALTER TABLE day ADD PRIMARY KEY (id);
ALTER TABLE buyer ADD PRIMARY KEY (id);
ALTER TABLE vendor ADD PRIMARY KEY (id);
ALTER TABLE article ADD PRIMARY KEY (id);

CREATE INDEX sale_day ON sale USING btree (day_id);
CREATE INDEX sale_buyer ON sale USING btree (buyer_id);
CREATE INDEX sale_vendor ON sale USING btree (vendor_id);
CREATE INDEX sale_article ON sale USING btree (article_id);

CREATE INDEX ub_sale ON sale USING ubtree (day_id, vendor_id, discount, quantity)
    INCLUDE (buyer_id, article_id, amount, revenue, cost);
CREATE INDEX ub_article ON article USING ubtree (maker, line, brand) INCLUDE (id);
CREATE INDEX ub_buyer ON buyer USING ubtree (zone, land, town) INCLUDE (id);

-- query: 1.1
SELECT sum(amount * discount)
FROM sale
JOIN day d ON d.id = day_id
WHERE yr = 1993 AND discount BETWEEN 1 AND 3 AND quantity < 25;

-- query: 1.2
SELECT sum(amount * discount)
FROM sale
JOIN day d ON d.id = day_id
WHERE month_number = 199401 AND discount BETWEEN 4 AND 6 AND quantity BETWEEN 26 AND 35;

-- query: 1.3
SELECT sum(amount * discount)
FROM sale
JOIN day d ON d.id = day_id
WHERE week = 6 AND yr = 1994 AND discount BETWEEN 5 AND 7 AND quantity BETWEEN 26 AND 35;

-- query: 2.1
SELECT yr, brand, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN article a ON a.id = article_id
JOIN vendor v ON v.id = vendor_id
WHERE line = 'line1' AND zone = 'zone1'
GROUP BY 1, 2 ORDER BY 1, 2;

-- query: 2.2
SELECT yr, brand, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN article a ON a.id = article_id
JOIN vendor v ON v.id = vendor_id
WHERE brand BETWEEN 'brand261' AND 'brand268' AND zone = 'zone2'
GROUP BY 1, 2 ORDER BY 1, 2;

-- query: 2.3
SELECT yr, brand, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN article a ON a.id = article_id
JOIN vendor v ON v.id = vendor_id
WHERE brand = 'brand279' AND zone = 'zone3'
GROUP BY 1, 2 ORDER BY 1, 2;

-- query: 3.1
SELECT b.land, v.land, yr, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
WHERE b.zone = 'zone2' AND v.zone = 'zone2' AND yr BETWEEN 1992 AND 1997
GROUP BY 1, 2, 3 ORDER BY 3, 4 DESC;

-- query: 3.2
SELECT b.town, v.town, yr, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
WHERE b.land = 'land9' AND v.land = 'land9' AND yr BETWEEN 1992 AND 1997
GROUP BY 1, 2, 3 ORDER BY 3, 4 DESC;

-- query: 3.3
SELECT b.town, v.town, yr, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
WHERE b.town IN ('town181', 'town185') AND v.town IN ('town181', 'town185')
  AND yr BETWEEN 1992 AND 1997
GROUP BY 1, 2, 3 ORDER BY 3, 4 DESC;

-- query: 3.4
SELECT b.town, v.town, yr, sum(revenue)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
WHERE b.town IN ('town181', 'town185') AND v.town IN ('town181', 'town185')
  AND month_name = 'Dec1997'
GROUP BY 1, 2, 3 ORDER BY 3, 4 DESC;

-- query: 4.1
SELECT yr, b.land, sum(revenue - cost)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
JOIN article a ON a.id = article_id
WHERE b.zone = 'zone1' AND v.zone = 'zone1' AND maker IN ('maker0', 'maker1')
GROUP BY 1, 2 ORDER BY 1, 2;

-- query: 4.2
SELECT yr, v.land, line, sum(revenue - cost)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
JOIN article a ON a.id = article_id
WHERE b.zone = 'zone1' AND v.zone = 'zone1' AND yr IN (1997, 1998) AND maker IN ('maker0', 'maker1')
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;

-- query: 4.3
SELECT yr, v.town, brand, sum(revenue - cost)
FROM sale
JOIN day d ON d.id = day_id
JOIN buyer b ON b.id = buyer_id
JOIN vendor v ON v.id = vendor_id
JOIN article a ON a.id = article_id
WHERE b.zone = 'zone1' AND v.land = 'land9' AND yr IN (1997, 1998) AND line = 'line3'
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;
