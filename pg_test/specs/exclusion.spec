# An exclusion constraint sees rows that are not yet committed, and waits for their outcome.

setup {
    CREATE TABLE bookings (
        room int, during int4range, EXCLUDE USING ubtree (room WITH =, during WITH &&)
    );
    INSERT INTO bookings
    SELECT i % 50, int4range(i / 50 * 10, i / 50 * 10 + 5) FROM generate_series(0, 1999) AS i;
}
teardown { DROP TABLE bookings; }

session first
setup { BEGIN; }
step books { INSERT INTO bookings VALUES (7, '[15,18)'); }
step cancels { DELETE FROM bookings WHERE room = 7 AND during = '[10,15)'; }
step commits { COMMIT; }
step aborts { ROLLBACK; }

session second
step overlaps_new { INSERT INTO bookings VALUES (7, '[17,19)'); }
step overlaps_old { INSERT INTO bookings VALUES (7, '[12,13)'); }
step touches { INSERT INTO bookings VALUES (7, '[18,20)'), (8, '[15,18)'), (NULL, '[15,18)'); }
step yields { INSERT INTO bookings VALUES (7, '[17,19)') ON CONFLICT DO NOTHING RETURNING *; }

permutation books overlaps_new commits
permutation books overlaps_new aborts
permutation books touches commits
permutation books yields commits
permutation books yields aborts
permutation cancels overlaps_old commits
permutation cancels overlaps_old aborts
