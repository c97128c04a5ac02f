# A cursor has tested every heap page, and answers its later entries from memory. Whatever happens
# to those pages meanwhile, it returns the rows of its snapshot.

setup {
    CREATE TABLE grid (x int, y int, n int DEFAULT 0) WITH (autovacuum_enabled = off, fillfactor = 80);
    INSERT INTO grid SELECT i * 37 % 100, i * 61 % 101 FROM generate_series(0, 9999) AS i;
    CREATE INDEX grid_index ON grid USING ubtree (x, y);
    CREATE TABLE expected (x int, y int);
    CREATE TABLE seen (x int, y int);

    -- Without the window function the cursor could be updated, and would visit every row.
    CREATE FUNCTION open_cursor(name refcursor) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO expected SELECT x, y FROM grid;
        OPEN name NO SCROLL FOR EXECUTE
            forced('UbtreeScan', 'SELECT x, y, row_number() OVER () FROM grid WHERE x >= 0');
    END $$;

    CREATE FUNCTION fetch_rows(name refcursor, most int) RETURNS void LANGUAGE plpgsql AS $$
    DECLARE
        found_row record;
    BEGIN
        FOR counter IN 1..most LOOP
            FETCH name INTO found_row;
            EXIT WHEN NOT FOUND;
            INSERT INTO seen VALUES (found_row.x, found_row.y);
        END LOOP;
    END $$;
}
teardown { DROP TABLE grid, expected, seen; DROP FUNCTION open_cursor, fetch_rows; }

session reader
setup { SET work_mem = '64kB'; }
step open { BEGIN; DO $$ BEGIN PERFORM open_cursor('c'), fetch_rows('c', 1500); END $$; }
step own_writes {
    UPDATE grid SET n = 1 WHERE y % 3 = 0;
    DELETE FROM grid WHERE y % 3 = 1;
    INSERT INTO grid SELECT 99, 100 FROM generate_series(1, 2000);
}
step savepoint { SAVEPOINT s; }
step roll_back { ROLLBACK TO s; }
step fetch_more { DO $$ BEGIN PERFORM fetch_rows('c', 1000); END $$; }
step compare {
    DO $$ BEGIN PERFORM fetch_rows('c', 100000); END $$;
    SELECT (SELECT count(*) FROM seen) AS rows, count(*) AS wrong
    FROM ((TABLE seen EXCEPT ALL TABLE expected) UNION ALL (TABLE expected EXCEPT ALL TABLE seen)) AS d;
    COMMIT;
}

session writer
step delete { DELETE FROM grid WHERE y % 4 = 0; }
step update_in_place { UPDATE grid SET n = n + 1 WHERE y % 10 = 1; }
step vacuum { VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) grid; }
step refill { INSERT INTO grid SELECT 99, 100 FROM generate_series(1, 2000); }
step begin { BEGIN; }
step commit { COMMIT; }

# Other rows take the slots of rows that were remembered as dead.
permutation delete open vacuum refill compare
# The roots of HOT chains become redirects, and the freed slots are reused.
permutation update_in_place update_in_place open vacuum update_in_place refill compare
# Rows that were remembered as visible are deleted.
permutation open delete vacuum refill compare
# A writer that was in progress when the pages were tested commits.
permutation begin delete refill open commit vacuum compare
permutation open own_writes compare
permutation open savepoint own_writes roll_back fetch_more vacuum refill compare
