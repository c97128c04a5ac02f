# A statement that waits for a row must test its new version against the conditions that the
# UbtreeScan tested inside the index.

setup {
    CREATE TABLE grid (x int, y int, label text);
    INSERT INTO grid SELECT i % 50, i / 50, 'old' FROM generate_series(0, 1999) AS i;
    CREATE INDEX ON grid USING ubtree (x, y);
    CREATE TABLE wanted AS SELECT 2 AS y;
    ANALYZE grid, wanted;
}
teardown { DROP TABLE grid, wanted; }

session writer
setup { BEGIN; }
step move_out { UPDATE grid SET y = 30, label = 'out' WHERE x = 1 AND y = 2; }
step relabel { UPDATE grid SET label = 'new' WHERE x = 1 AND y = 2; }
step delete { DELETE FROM grid WHERE x = 1 AND y = 2; }
step commit { COMMIT; }

session locker
step sorted {
    SELECT rows_of('UbtreeScan', 'SELECT * FROM grid WHERE y = 2 ORDER BY x LIMIT 3 FOR UPDATE');
}
step skipping {
    SELECT rows_of('UbtreeScan',
        'SELECT * FROM grid WHERE y = 2 ORDER BY x LIMIT 3 FOR UPDATE SKIP LOCKED');
}
step nearest {
    SELECT rows_of('UbtreeScan', 'SELECT * FROM grid WHERE y = 2
        ORDER BY ubpoint(x, y) <-> ubpoint(0, 0) LIMIT 3 FOR UPDATE');
}
step update_boxes {
    SELECT rows_of('UbtreeScan', 'UPDATE grid SET label = label || ''!''
        WHERE (x < 3 AND y = 2) OR (x = 9 AND y = 9) RETURNING *') ORDER BY 1;
}
step joined {
    SELECT rows_of('UbtreeScan', 'SELECT near.* FROM wanted, LATERAL (
        SELECT * FROM grid WHERE grid.y = wanted.y ORDER BY x LIMIT 3 FOR UPDATE) AS near');
}
step counted {
    SELECT rows_of('UbtreeAggregate', 'UPDATE grid SET label = label || (
            SELECT count(*) FROM grid AS other WHERE other.x < length(grid.label) + grid.y
        ) || (SELECT count(*) FROM grid WHERE y < 3 HAVING count(*) > 0)
        WHERE x = 1 AND y IN (2, 30) RETURNING *');
}

permutation move_out sorted commit
permutation relabel sorted commit
permutation delete sorted commit
permutation relabel skipping commit
permutation move_out nearest commit
permutation relabel nearest commit
permutation move_out update_boxes commit
permutation relabel update_boxes commit
permutation move_out joined commit
permutation relabel joined commit
permutation move_out counted commit
