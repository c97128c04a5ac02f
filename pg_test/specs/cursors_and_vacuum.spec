# Half-read scans hold entries of deleted rows. VACUUM then marks those rows' pages all-visible,
# and other rows take their slots and split the leaves. No scan may show either.

setup {
    CREATE TABLE grid (x int, y int, label text) WITH (autovacuum_enabled = off);
    INSERT INTO grid SELECT i % 100, i / 100, 'old' FROM generate_series(0, 9999) AS i;
    CREATE INDEX grid_index ON grid USING ubtree (x, y);

    CREATE TABLE cursors (name text, scan text, query text, seen text[] DEFAULT ARRAY[]::text[]);
    INSERT INTO cursors VALUES
        ('plain', 'plain', 'SELECT * FROM grid WHERE x < 60'),
        ('bitmap', 'bitmap', 'SELECT * FROM grid WHERE x < 60'),
        ('index-only', 'index-only', 'SELECT x, y FROM grid WHERE x < 60'),
        ('box set', 'UbtreeScan', 'SELECT * FROM grid WHERE x < 60 OR y < 9'),
        ('box set, index-only', 'UbtreeScan', 'SELECT x, y FROM grid WHERE x < 60 OR y < 9'),
        ('Tetris', 'UbtreeScan', 'SELECT * FROM grid WHERE x < 60 ORDER BY x'),
        ('Tetris, index-only', 'UbtreeScan', 'SELECT x, y FROM grid WHERE x < 60 ORDER BY x'),
        ('nearest', 'UbtreeScan',
         'SELECT * FROM grid WHERE x < 60 ORDER BY ubpoint(x, y) <-> ubpoint(0, 0)'),
        ('nearest, index-only', 'UbtreeScan',
         'SELECT x, y FROM grid WHERE x < 60 ORDER BY ubpoint(x, y) <-> ubpoint(0, 0)');

    CREATE FUNCTION open_cursor(name refcursor, scan text, query text) RETURNS void
    LANGUAGE plpgsql AS $$ BEGIN OPEN name NO SCROLL FOR EXECUTE forced(scan, query); END $$;

    CREATE FUNCTION fetch_rows(name refcursor, most int) RETURNS text[] LANGUAGE plpgsql AS $$
    DECLARE
        found_row record;
        found_rows text[];
    BEGIN
        FOR counter IN 1..most LOOP
            FETCH name INTO found_row;
            EXIT WHEN NOT FOUND;
            found_rows := found_rows || found_row::text;
        END LOOP;
        RETURN found_rows;
    END $$;
}
setup { VACUUM grid; }
teardown { DROP TABLE grid, cursors; DROP FUNCTION open_cursor, fetch_rows; }

session reader
step open {
    BEGIN ISOLATION LEVEL REPEATABLE READ;
    DO $$ BEGIN PERFORM open_cursor(name::refcursor, scan, query) FROM cursors; END $$;
}
step fetch_some { UPDATE cursors SET seen = seen || fetch_rows(name::refcursor, 3); }
step fetch_rest { UPDATE cursors SET seen = seen || fetch_rows(name::refcursor, 100000); }
step compare {
    SELECT name, cardinality(seen) AS rows,
           ARRAY(SELECT unnest(seen) ORDER BY 1)
           = ARRAY(SELECT rows_of('sequential', query) ORDER BY 1) AS agree
    FROM cursors;
    COMMIT;
}

session writer
step delete_box { DELETE FROM grid WHERE x BETWEEN 2 AND 49 AND y >= 3; }
step delete_most { DELETE FROM grid WHERE (x + y) % 20 > 0; }
step vacuum { VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) grid; }
step was_vacuumed {
    SELECT relallvisible > relpages / 2 AS mostly_all_visible FROM pg_class WHERE relname = 'grid';
}
step refill {
    INSERT INTO grid SELECT 50 + i % 50, i / 150, 'new' FROM generate_series(0, 14999) AS i;
}
step old_box {
    SELECT scan, rows_of(scan, 'SELECT count(*) FROM grid WHERE x BETWEEN 2 AND 49 AND y >= 3')
    FROM unnest(ARRAY['plain', 'index-only', 'bitmap', 'UbtreeAggregate']) AS scan;
    SELECT ubtree_check('grid_index', heapallindexed => true);
}

permutation delete_box open fetch_some vacuum was_vacuumed fetch_rest compare
permutation delete_box open fetch_some vacuum fetch_some refill fetch_rest compare old_box
permutation delete_most open fetch_some vacuum was_vacuumed fetch_some refill fetch_rest compare
permutation open fetch_some delete_most vacuum refill fetch_rest compare
