-- EXCLUDE constraints, which scan under a dirty snapshot.
\set ECHO none
\i sql/support/checks.sql
CREATE TABLE bookings (room integer, during int4range, EXCLUDE USING ubtree (room WITH =, during WITH &&));
INSERT INTO bookings SELECT i % 20, int4range(i / 20 * 10, i / 20 * 10 + 10) FROM generate_series(0, 2999) AS i;
INSERT INTO bookings VALUES (3, '[15,16)');
INSERT INTO bookings VALUES (3, '(,0]');
INSERT INTO bookings VALUES (3, '(,0)'), (3, 'empty'), (3, 'empty'), (3, NULL), (NULL, '(,)'), (NULL, '(,)');
INSERT INTO bookings VALUES (3, '[15,16)'), (20, '[15,16)'), (20, '[15,17)') ON CONFLICT DO NOTHING RETURNING *;
UPDATE bookings SET during = '[10,21)' WHERE room = 4 AND during @> 15;
DELETE FROM bookings WHERE room = 4 AND during @> 25;
UPDATE bookings SET during = '[10,21)' WHERE room = 4 AND during @> 15 RETURNING *;
REINDEX TABLE bookings;
SELECT ubtree_check('bookings_room_during_excl', true);

CREATE TABLE plots (area box, owner text);
INSERT INTO plots VALUES ('(0,0),(2,2)', 'a'), ('(1,1),(3,3)', 'b');
\set VERBOSITY terse
ALTER TABLE plots ADD EXCLUDE USING ubtree (area WITH &&);
ALTER TABLE plots ADD EXCLUDE USING ubtree (area WITH &&, owner WITH =) DEFERRABLE INITIALLY DEFERRED;
BEGIN;
UPDATE plots SET owner = 'a';
COMMIT;
