# Two serializable transactions each read one box and write in the other's. Whatever scan they
# read with, one must fail. The heap is all-visible, so only some scans visit it.

setup {
    CREATE TABLE grid (x int, y int) WITH (autovacuum_enabled = off);
    INSERT INTO grid SELECT i % 50, i / 50 FROM generate_series(0, 1999) AS i;
    CREATE INDEX ON grid USING ubtree (x, y);
    CREATE TABLE choice (scan text, query text);

    CREATE FUNCTION read_box(y int) RETURNS bigint LANGUAGE sql AS
        'SELECT count(*) FROM choice, rows_of(scan, format(query, y))';
}
setup { VACUUM grid; }
teardown { DROP TABLE grid, choice; DROP FUNCTION read_box; }

session chooser
step plain { INSERT INTO choice VALUES ('plain', 'SELECT x FROM grid WHERE y = %s'); }
step bitmap { INSERT INTO choice VALUES ('bitmap', 'SELECT x FROM grid WHERE y = %s'); }
step index_only { INSERT INTO choice VALUES ('index-only', 'SELECT x FROM grid WHERE y = %s'); }
step sorted { INSERT INTO choice VALUES ('UbtreeScan', 'SELECT ctid FROM grid WHERE y = %s ORDER BY x'); }
step covered { INSERT INTO choice VALUES ('UbtreeScan', 'SELECT x FROM grid WHERE y = %s ORDER BY x'); }
step count { INSERT INTO choice VALUES ('UbtreeAggregate', 'SELECT count(*) FROM grid WHERE y = %s'); }

# Rows are deleted by TID, so that deleting reads nothing else.
session a
step a_reads { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT read_box(0); }
step a_inserts { INSERT INTO grid VALUES (7, 30); }
step a_deletes { DELETE FROM grid WHERE ctid = '(6,150)' RETURNING y; }
step a_commits { COMMIT; }

session b
step b_reads { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT read_box(30); }
step b_inserts { INSERT INTO grid VALUES (7, 0); }
step b_deletes { DELETE FROM grid WHERE ctid = '(0,7)' RETURNING y; }
step b_commits { COMMIT; }

permutation plain a_reads b_reads a_inserts b_inserts a_commits b_commits
permutation bitmap a_reads b_reads a_inserts b_inserts a_commits b_commits
permutation index_only a_reads b_reads a_inserts b_inserts a_commits b_commits
permutation sorted a_reads b_reads a_inserts b_inserts a_commits b_commits
permutation covered a_reads b_reads a_inserts b_inserts a_commits b_commits
permutation count a_reads b_reads a_inserts b_inserts a_commits b_commits

permutation plain a_reads b_reads a_deletes b_deletes a_commits b_commits
permutation bitmap a_reads b_reads a_deletes b_deletes a_commits b_commits
permutation index_only a_reads b_reads a_deletes b_deletes a_commits b_commits
permutation sorted a_reads b_reads a_deletes b_deletes a_commits b_commits
permutation covered a_reads b_reads a_deletes b_deletes a_commits b_commits
permutation count a_reads b_reads a_deletes b_deletes a_commits b_commits

# The write comes first, so the reader must notice a row that it cannot see.
permutation plain a_reads a_inserts b_reads b_inserts a_commits b_commits
permutation index_only a_reads a_inserts b_reads b_inserts a_commits b_commits
permutation sorted a_reads a_inserts b_reads b_inserts a_commits b_commits
permutation covered a_reads a_inserts b_reads b_inserts a_commits b_commits
permutation count a_reads a_inserts b_reads b_inserts a_commits b_commits
permutation count a_reads a_deletes b_reads b_deletes a_commits b_commits

# With one writer there is no cycle, and both commit.
permutation count a_reads b_reads a_inserts a_commits b_commits
permutation covered a_reads b_reads a_deletes a_commits b_commits
