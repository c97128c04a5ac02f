"""Dead entries go without VACUUM, and VACUUM's work is in proportion to what died."""

import pytest

from harness import Connection, Server, scalar
from pg_test.support import scans
from pg_test.support.pages import read_index, size_in_pages

INDEX = "CREATE INDEX t_index ON t USING ubtree (a, b)"


def create(db: Connection, rows: int, kind: str = "") -> None:
    db.execute(f"""
        CREATE {kind} TABLE t AS
        SELECT i AS id, hashint4(i) & 65535 AS a, hashint4(-i) & 65535 AS b, 0 AS version
        FROM generate_series(1, {rows}) i
    """)
    db.execute(INDEX)


def verify(db: Connection) -> None:
    scans.check_index(db, "t_index")
    scans.assert_scans_agree(db, "t", "a, b", "a < 30000 AND b > 20000")


def entries(db: Connection) -> int:
    return int(scalar(db, "SELECT ubtree_stats('t_index')")["entries"])


@pytest.mark.parametrize("kind", ["", "UNLOGGED", "TEMPORARY"])
def test_old_versions_go_before_a_split(db: Connection, kind: str) -> None:
    create(db, 30_000, kind)
    db.execute("CREATE INDEX ON t (version)")
    before = size_in_pages(db, "t_index")
    for _ in range(10):
        db.execute("UPDATE t SET version = version + 1")
    print(f"{before} pages grew to {size_in_pages(db, 't_index')}")
    assert size_in_pages(db, "t_index") <= 5 * before
    verify(db)


@pytest.mark.parametrize("change", ["version = version + 1", "b = 65535 - b"])
def test_sweeps_of_a_rising_column_start_no_generations(db: Connection, change: str) -> None:
    create(db, 50_000)
    db.execute("DROP INDEX t_index; CREATE INDEX t_index ON t USING ubtree (id, b)")
    db.execute("CREATE INDEX ON t (version)")
    before = size_in_pages(db, "t_index")
    for _ in range(10):
        db.execute(f"UPDATE t SET {change}")
    assert size_in_pages(db, "t_index") <= 5 * before


def test_aborted_inserts_go_before_a_split(db: Connection) -> None:
    create(db, 20_000)
    for _ in range(10):
        with db.transaction(force_rollback=True):
            db.execute("INSERT INTO t SELECT * FROM t")
    assert entries(db) <= 4 * 20_000
    verify(db)


def test_versions_that_somebody_may_see_stay(server: Server, database: str, db: Connection) -> None:
    create(db, 10_000)
    query = "SELECT id, a, b FROM t WHERE a >= 0"
    with server.connect(database) as reader, reader.transaction():
        reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        reader.execute("INSERT INTO t SELECT -id, a, b, 0 FROM t")
        for _ in range(5):
            db.execute("UPDATE t SET b = b + 1")
            scans.assert_same_rows(db, scans.PLAIN, query)
        scans.assert_same_rows(reader, scans.PLAIN, query)
    verify(db)


def buffers(db: Connection, scan: scans.Scan, query: str) -> int:
    with scans.forcing(db, scan):
        assert scan.shown_as in scans.plan(db, query)
        tree = scans.plan_tree(db, query, "ANALYZE, BUFFERS")
    return int(tree["Shared Hit Blocks"] + tree["Shared Read Blocks"])


QUEUE = """
    CREATE TABLE t WITH (fillfactor = {}) AS
    SELECT i % 4 AS queue, i AS due, 'job' AS job FROM generate_series(1, 100000) i;
    CREATE INDEX t_index ON t USING ubtree (queue, due)
"""


@pytest.mark.parametrize("fillfactor", [100, 50])
@pytest.mark.parametrize("columns", ["due", "due, job"])
def test_the_head_of_a_queue_is_cleared(db: Connection, columns: str, fillfactor: int) -> None:
    db.execute(QUEUE.format(fillfactor))
    db.execute("VACUUM t")
    db.execute("DELETE FROM t WHERE due + 0 <= 20000")
    query = f"SELECT {columns} FROM t WHERE queue = 1 ORDER BY due LIMIT 1"
    first, second = (buffers(db, scans.SORTED, query) for _ in range(2))
    assert first > 100 and second < 20
    scans.assert_same_rows(db, scans.SORTED, query)
    scans.check_index(db, "t_index")


def test_a_queue_that_is_taken_row_by_row_stays_clear(db: Connection) -> None:
    db.execute(QUEUE.format(100))
    query = "SELECT ctid FROM t WHERE queue = 1 ORDER BY due LIMIT 1"
    scans.apply(db, scans.SORTED.settings)
    for _ in range(1000):
        db.execute(f"DELETE FROM t WHERE ctid = ({query})")
    assert entries(db) < 100_000 - 900
    scans.assert_same_rows(db, scans.SORTED, query)


@pytest.mark.parametrize("scan", [scans.PLAIN, scans.SORTED], ids=["plain", "sorted"])
def test_a_row_that_is_often_updated_is_soon_cheap_again(db: Connection, scan: scans.Scan) -> None:
    create(db, 20_000)
    db.execute("CREATE INDEX ON t (version); CREATE INDEX ON t (id)")
    db.execute("""DO $$ BEGIN FOR i IN 1..1500 LOOP
        UPDATE t SET version = i WHERE id IN (5, 500, 5000, 15000);
        COMMIT;
    END LOOP; END $$""")
    query = "SELECT id FROM t WHERE a = hashint4(5) & 65535 AND b "
    query += "= hashint4(-5) & 65535" if scan is scans.PLAIN else ">= 0 ORDER BY b"
    buffers(db, scan, query)
    assert buffers(db, scan, query) <= 12
    scans.assert_same_rows(db, scan, query)
    scans.check_index(db, "t_index")


def test_a_slow_scan_spares_rows_that_took_the_dead_ones_places(
    server: Server, database: str, db: Connection
) -> None:
    create(db, 2000)
    db.execute("CREATE TABLE gone AS SELECT * FROM t WHERE id <= 1500")
    db.execute("DELETE FROM t WHERE id <= 1500")
    with server.connect(database) as reader, reader.transaction():
        scans.apply(reader, scans.PLAIN.settings)
        reader.execute("DECLARE c CURSOR FOR SELECT id FROM t WHERE a >= 0")
        assert len(reader.execute("FETCH ALL FROM c").fetchall()) == 500
        db.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) t")
        db.execute("INSERT INTO t TABLE gone")
        assert scalar(db, "SELECT count(*) FROM t WHERE ctid = '(0,1)'") == 1
        reader.execute("CLOSE c")
    assert entries(db) == 2000
    verify(db)


def test_vacuum_after_a_few_inserts_reads_no_leaf(db: Connection) -> None:
    def pages_fetched() -> int:
        db.execute("SELECT pg_stat_force_next_flush()")
        return int(scalar(db, "SELECT pg_stat_get_blocks_fetched('t_index'::regclass)"))

    create(db, 100_000)
    db.execute("INSERT INTO t VALUES (0, 1, 1, 0)")
    before = pages_fetched()
    db.execute("VACUUM t")
    assert pages_fetched() - before <= 2


def test_vacuum_logs_little_for_a_few_dead_rows(db: Connection) -> None:
    def logged_by_vacuum(remainder: int) -> int:
        db.execute(f"DELETE FROM t WHERE id % 200 = {remainder}")
        start = scalar(db, "SELECT pg_current_wal_insert_lsn()")
        db.execute("VACUUM (INDEX_CLEANUP ON) t")
        return int(scalar(db, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", [start]))

    create(db, 200_000)
    # Each page's first change after a checkpoint logs its image.
    logged_by_vacuum(0)
    with_index = logged_by_vacuum(1)
    verify(db)
    db.execute("DROP INDEX t_index; CREATE INDEX ON t (a, b)")
    logged_by_vacuum(2)
    with_btree = logged_by_vacuum(3)
    print(f"{with_index} bytes of WAL, and {with_btree} with a B-tree")
    assert with_index <= with_btree


def test_cluster_leaves_the_old_index_alone(server: Server, db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 100 AS a, i / 100 AS b FROM generate_series(0, 9999) i;
        CREATE INDEX t_index ON t USING ubtree (a, b)
    """)
    db.execute("DELETE FROM t WHERE a % 2 = 0")
    db.execute("VACUUM (INDEX_CLEANUP OFF) t")
    before = read_index(server, db, "t_index").pages
    with db.transaction(force_rollback=True):
        db.execute("CLUSTER t USING t_index")
    assert read_index(server, db, "t_index").pages == before
    # The entries were there to be removed, as any other scan shows.
    scans.rows(db, scans.PLAIN, "SELECT ctid FROM t WHERE a >= 0")
    assert read_index(server, db, "t_index").pages != before
