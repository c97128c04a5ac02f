"""How scans treat the heap: the row that they stand on, pins, counters, and reading ahead."""

import os
import re
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import Connection, ProgramError, Server, scalar
from pg_test.conftest import StartServer
from pg_test.support import scans

FORCED = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_sort = off"
GRID = "SELECT i % 100 AS a, i / 100 AS b, 0 AS n FROM generate_series(0, 9999) i"
# Each finds 40 rows of the grid.
SOURCES = {
    "box": "FROM t WHERE a < 40 AND b = 3",
    "sorted": "FROM t WHERE a < 40 AND b = 3 ORDER BY a DESC",
    "two boxes": "FROM t WHERE (a < 20 AND b = 3) OR (a >= 80 AND b = 70)",
    "nearest": "FROM t WHERE a < 40 AND b = 3 ORDER BY ubpoint(a, b) <-> '(9,9)'",
}
with_each_source = pytest.mark.parametrize("source", SOURCES.values(), ids=list(SOURCES))


def create_grid(db: Connection) -> None:
    db.execute(f"""
        CREATE TABLE t WITH (fillfactor = 50) AS {GRID};
        CREATE INDEX t_index ON t USING ubtree (a, b);
        {FORCED}
    """)
    db.execute("VACUUM ANALYZE t")


def change_each_row(db: Connection, cursor: str, change: str) -> list[int]:
    """For each row that the cursor gives, how many rows the change met."""
    with db.transaction():
        assert "t_index" in scans.plan(db, f"DECLARE walk {cursor}")
        db.execute(f"DECLARE walk {cursor}")
        counts = []
        while db.execute("FETCH walk").fetchone():
            counts.append(db.execute(f"{change} WHERE CURRENT OF walk").rowcount)
    return counts


@with_each_source
@pytest.mark.parametrize("ending", ["", "FOR UPDATE"])
def test_current_of_finds_a_row_whose_chain_was_pruned(
    db: Connection, source: str, ending: str
) -> None:
    create_grid(db)
    cursor = f"CURSOR FOR SELECT a, b {source} {ending}"
    # The pages fill up and are pruned on access, and later by VACUUM.
    for vacuums in [False] * 5 + [True] * 2:
        if vacuums:
            db.execute("VACUUM t")
        assert change_each_row(db, cursor, "UPDATE t SET n = n + 1") == [1] * 40
    assert scalar(db, "SELECT count(*) FROM t WHERE n = 7") == 40
    db.execute("VACUUM t")
    assert change_each_row(db, cursor, "DELETE FROM t") == [1] * 40
    assert scalar(db, "SELECT sum(n) FROM t") == 0


@with_each_source
@pytest.mark.parametrize("outputs", ["n", "a, b"], ids=["heap", "index-only"])
@pytest.mark.parametrize("own_node", ["on", "off"])
def test_a_finished_scan_keeps_no_pin(
    server: Server, database: str, db: Connection, source: str, outputs: str, own_node: str
) -> None:
    create_grid(db)
    db.execute("CREATE EXTENSION pg_buffercache; UPDATE t SET n = 1 WHERE a % 10 = 0")
    scans.apply(db, {"ubtree.enable_index_only": own_node})
    pinned = """SELECT count(*) FROM pg_buffercache WHERE pinning_backends > 0
                AND relfilenode = pg_relation_filenode('t') AND relforknumber = 0"""
    for query in (
        f"SELECT {outputs} {source}",
        f"SELECT (SELECT count(*) FROM (SELECT {outputs} {source} OFFSET 0) found)",
        f"SELECT count(*), sum(a) {source.partition('ORDER BY')[0]}",
    ):
        with db.transaction():
            assert "t_index" in scans.plan(db, query)
            db.execute(f"DECLARE finished NO SCROLL CURSOR FOR {query}; MOVE ALL IN finished")
            assert scalar(db, pinned) == 0
            server.execute("VACUUM (FREEZE) t", database=database)


def test_replay_does_not_cancel_a_finished_scan(start_server: StartServer) -> None:
    primary = start_server({"max_standby_streaming_delay": 0})
    with primary.connect() as writer:
        create_grid(writer)
        writer.execute("DELETE FROM t WHERE a = 50")
        with primary.standby() as standby, standby.connect() as reader:
            reader.execute(f"{FORCED}; BEGIN")
            for number, source in enumerate(SOURCES.values()):
                for name, outputs in (("heap", "n"), ("index_only", "a, b")):
                    query = f"SELECT {outputs} {source}"
                    assert "t_index" in scans.plan(reader, query)
                    reader.execute(f"DECLARE {name}{number} NO SCROLL CURSOR FOR {query}")
                    assert len(reader.execute(f"FETCH ALL {name}{number}").fetchall()) == 40
            writer.execute("VACUUM (TRUNCATE OFF) t")
            standby.catch_up_with(primary)
            assert scalar(reader, "SELECT count(*) FROM pg_cursors") == 2 * len(SOURCES)


@pytest.mark.parametrize("is_vacuumed", [False, True])
def test_more_partitions_than_buffers(start_server: StartServer, is_vacuumed: bool) -> None:
    partitions = 150
    server = start_server({"shared_buffers": "1MB"})
    with server.connect() as db:
        db.execute("CREATE TABLE t (a int, b int, n int) PARTITION BY LIST (b)")
        for b in range(partitions):
            db.execute(f"CREATE TABLE t{b} PARTITION OF t FOR VALUES IN ({b})")
        db.execute(f"""
            INSERT INTO t SELECT a, b, 0 FROM generate_series(0, 9) a,
                generate_series(0, {partitions - 1}) b;
            CREATE INDEX ON t USING ubtree (a, b);
            {FORCED}
        """)
        db.execute("VACUUM ANALYZE t" if is_vacuumed else "ANALYZE t")
        source = "FROM t WHERE (a = 1 AND b >= 0) OR (a = 7 AND b < 999)"
        for outputs in ("n", "a, b"):
            assert "UbtreeScan" in scans.plan(db, f"SELECT {outputs} {source}")
            assert len(db.execute(f"SELECT {outputs} {source}").fetchall()) == 2 * partitions
        assert scalar(db, f"SELECT count(*) {source}") == 2 * partitions


@pytest.mark.parametrize("own_node", ["on", "off"])
@pytest.mark.parametrize("order", ["", "ORDER BY a"], ids=["box", "sorted"])
def test_dead_entries_are_counted_as_by_a_b_tree(db: Connection, own_node: str, order: str) -> None:
    def counted(table: str) -> dict[str, int]:
        counters = f"""SELECT pg_stat_get_xact_tuples_returned('{table}_index'::regclass),
                              pg_stat_get_xact_tuples_fetched('{table}_index'::regclass),
                              pg_stat_get_xact_blocks_fetched('{table}'::regclass)"""
        query = f"SELECT a FROM {table} WHERE a > 0 {order}"
        with db.transaction():
            db.execute(f"DELETE FROM {table} WHERE a % 2 = 0")
            assert f"{table}_index" in scans.plan(db, query)
            (before,) = db.execute(counters)
            node = scans.executed(db, query)
            (after,) = db.execute(counters)
        read, fetched, pages = (end - start for start, end in zip(before, after, strict=True))
        return {"shown": node["Heap Fetches"], "read": read, "fetched": fetched, "pages": pages}

    for method in ("ubtree", "btree"):
        db.execute(f"""
            CREATE TABLE by_{method} AS SELECT generate_series(1, 1000) AS a;
            CREATE INDEX by_{method}_index ON by_{method} USING {method} (a);
            {FORCED}
        """)
        db.execute(f"VACUUM ANALYZE by_{method}")
    scans.apply(db, {"ubtree.enable_index_only": own_node})
    ours, theirs = counted("by_ubtree"), counted("by_btree")
    assert (ours["read"], ours["fetched"]) == (1000, 500)
    if own_node == "on" or order:
        assert ours["shown"] == 1000
        assert ours["pages"] <= theirs["pages"] + 1
    else:
        # The server's own node is handed only the rows that were found visible, and checks again.
        assert ours["shown"] == 500
        assert ours["pages"] <= 2 * theirs["pages"]


SCATTERED = """
    CREATE TABLE t AS SELECT hashint4(i) & 1023 AS a, hashint4(-i) & 1023 AS b,
        repeat('x', 200) AS note FROM generate_series(1, 40000) i;
    CREATE INDEX t_index ON t USING ubtree (a, b) WITH (fillfactor = 10)
"""


def test_scans_work_with_direct_io(start_server: StartServer) -> None:
    server = start_server({"shared_buffers": "1MB"})
    if server.installation.major_version < 16:
        pytest.skip("direct I/O is new in PostgreSQL 16")
    server.execute(SCATTERED, "VACUUM ANALYZE t")
    try:
        server.restart({"debug_io_direct": "data"})
    except ProgramError:
        pytest.skip("the file system has no direct I/O")
    with server.connect() as db:
        scans.assert_scans_agree(db, "t", "a, b", "a < 700 AND b > 900")


def test_nothing_is_read_ahead_without_io_concurrency(start_server: StartServer) -> None:
    server = start_server({})
    server.execute(SCATTERED, "VACUUM ANALYZE t")
    scan, query = scans.PLAIN, "SELECT note FROM t WHERE b < 500"

    def bytes_for_first_rows(concurrency: int) -> int:
        server.restart({"effective_io_concurrency": concurrency})
        with server.connect(settings=scan.settings) as db:
            assert scan.shown_as in scans.plan(db, query)
            with (server.data / scalar(db, "SELECT pg_relation_filepath('t')")).open("rb") as heap:
                os.fsync(heap.fileno())
                os.posix_fadvise(heap.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            before = bytes_read_from_disk(db)
            db.execute(f"BEGIN; DECLARE first NO SCROLL CURSOR FOR {query}; FETCH 2 first")
            return bytes_read_from_disk(db) - before

    ahead = bytes_for_first_rows(16)
    if ahead == 0:
        pytest.skip("the kernel does not count reads of this file system")
    assert bytes_for_first_rows(0) < ahead


def bytes_read_from_disk(db: Connection) -> int:
    counters = Path(f"/proc/{db.info.backend_pid}/io")
    if not os.access(counters, os.R_OK):
        pytest.skip("the kernel does not show a process's reads")
    return int(re.findall(r"^read_bytes: (\d+)", counters.read_text(), re.MULTILINE)[0])


@pytest.mark.parametrize("where", ["logged", "unlogged", "standby"])
def test_a_leaf_that_changes_under_a_cursor_is_checked_anew(
    start_server: StartServer, where: str
) -> None:
    """The scan has found the whole table all-visible, before new rows go to pages amid it."""
    primary = start_server({})
    primary.execute(
        f"""CREATE {"UNLOGGED" if where == "unlogged" else ""} TABLE t (
            a int, b int, pad text DEFAULT repeat('x', 300));
        INSERT INTO t SELECT hashint4(i) % 1000, i % 2 FROM generate_series(1, 60000) i;
        DELETE FROM t WHERE b = 1 AND ctid BETWEEN '(200,0)' AND '(2000,0)'""",
        "VACUUM ANALYZE t",
        "CREATE INDEX ON t USING ubtree (a) INCLUDE (b)",
    )
    with ExitStack() as stack:
        server = stack.enter_context(primary.standby()) if where == "standby" else primary
        db = stack.enter_context(server.connect(autocommit=False))
        expected = scalar(db, "SELECT count(*) FROM t")
        size = scalar(db, "SELECT pg_relation_size('t')")
        scans.apply(db, scans.only("indexscan", "indexonlyscan", "index_only"))
        # A cursor that could be updated would visit every row.
        query = "SELECT a, b, row_number() OVER () FROM t"
        assert "UbtreeScan" in scans.plan(db, query)
        db.execute(f"DECLARE c CURSOR FOR {query}")
        seen = db.execute("FETCH 5000 FROM c").fetchall()
        primary.execute("INSERT INTO t SELECT 900 + i % 9, 2 FROM generate_series(1, 9000) i")
        if server is not primary:
            server.catch_up_with(primary)
        seen += db.execute("FETCH ALL FROM c").fetchall()
        assert scalar(db, "SELECT pg_relation_size('t')") == size
    assert len(seen) == expected
