"""A scan visits each heap page once, and what it remembers of the page cannot go stale."""

from collections import Counter
from contextlib import ExitStack

import pytest

from harness import Connection, Settings, scalar, wait_until
from pg_test.conftest import StartServer
from pg_test.support import scans
from pg_test.support.pages import size_in_pages
from pg_test.support.scans import Scan

SMALL_LIMITS: Settings = {"ubtree.debug_small_limits": "on"}
ROWS = "SELECT a, b, c FROM t WHERE a >= 0"
# Each kind of scan that needs only visibility from the heap.
READERS = {
    "aggregate": (scans.AGGREGATE, "SELECT b % 7, count(*), sum(c) FROM t WHERE a >= 0 GROUP BY 1"),
    "index-only": (scans.INDEX_ONLY, ROWS),
    "leaf filter": (scans.INDEX_ONLY, "SELECT a, c FROM t WHERE a >= b"),
    "sorted": (scans.SORTED, "SELECT a FROM t WHERE a >= 0 ORDER BY a"),
}


def insert(first: int, last: int) -> str:
    return f"""INSERT INTO t SELECT hashint4(i) & 1023, hashint4(-i) & 1023, i
               FROM generate_series({first}, {last}) i"""


def create(db: Connection, rows: int = 60_000) -> None:
    """Every leaf points all over the table, and most pages have a row that changed."""
    db.execute(f"""
        CREATE TABLE t (a int, b int, c int, n int DEFAULT 0, pad text DEFAULT repeat('x', 60))
            WITH (fillfactor = 90);
        {insert(1, rows)};
        CREATE INDEX t_index ON t USING ubtree (a, b) INCLUDE (c)
    """)
    db.execute("VACUUM ANALYZE t")
    db.execute("UPDATE t SET n = 1 WHERE c % 31 = 0")
    db.execute("UPDATE t SET b = 1023 - b WHERE c % 97 = 0")
    db.execute("DELETE FROM t WHERE c % 89 = 0")


def heap_visits(db: Connection, scan: Scan, query: str) -> int:
    fetched = "SELECT pg_stat_get_xact_blocks_fetched('t'::regclass)"
    with scans.forcing(db, scan):
        assert scan.shown_as in scans.plan(db, query)
        before = scalar(db, fetched)
        db.execute(query)
        return int(scalar(db, fetched) - before)


@pytest.mark.parametrize("work_mem", ["128kB", "4MB"], ids=["many rounds", "one round"])
def test_each_page_is_visited_about_once(db: Connection, work_mem: str) -> None:
    create(db)
    scans.apply(db, {"work_mem": work_mem})
    for name, (scan, query) in READERS.items():
        scans.assert_same_rows(db, scan, query)
        assert heap_visits(db, scan, query) < 1.35 * size_in_pages(db, "t"), name


def test_a_limit_keeps_the_scan_from_reading_far_ahead(db: Connection) -> None:
    create(db)
    with scans.forcing(db, scans.INDEX_ONLY):
        (scan,) = scans.executed(db, f"{ROWS} LIMIT 2000")["Plans"]
    assert scan["Index Only"] and 1000 < scan["Heap Fetches"] < 15_000


@pytest.mark.parametrize("width", [1, 100], ids=["short rescans", "long rescans"])
def test_rescans_share_the_pages(db: Connection, width: int) -> None:
    create(db)
    source = f"FROM t WHERE a >= g AND a < g + {width}"
    loops = f"generate_series(0, 1023, {width}) g"
    for scan, inner in (
        (scans.AGGREGATE, f"SELECT sum(c) {source}"),
        (scans.INDEX_ONLY, f"SELECT sum(c) FROM (SELECT c {source} OFFSET 0) found"),
    ):
        query = f"SELECT g, ({inner}) FROM {loops}"
        scans.assert_same_rows(db, scan, query + " WHERE g < 101")
        # Each rescan also reads the visibility map's page.
        assert heap_visits(db, scan, query) - 1024 // width < 1.35 * size_in_pages(db, "t")


def test_pages_that_do_not_fit_are_visited_again(db: Connection) -> None:
    create(db, rows=30_000)
    scans.apply(db, SMALL_LIMITS)
    for scan, query in READERS.values():
        scans.assert_same_rows(db, scan, query)
        assert heap_visits(db, scan, query) > 2 * size_in_pages(db, "t")


def test_workers_agree(db: Connection) -> None:
    create(db)
    for scan, query in (READERS["aggregate"], READERS["index-only"]):
        settings = {**scan.settings, **scans.IN_PARALLEL, "work_mem": "64kB"}
        for limits in ({}, SMALL_LIMITS):
            parallel = Scan({**settings, **limits}, "Parallel Custom Scan (Ubtree")
            scans.assert_same_rows(db, parallel, query)


def test_a_large_table_does_not_flush_shared_buffers(start_server: StartServer) -> None:
    server = start_server({"shared_buffers": "8MB", "work_mem": "256kB"})
    with server.connect() as db:
        create(db, rows=150_000)
        db.execute("CREATE EXTENSION pg_buffercache")
        # Sets the hint bits, so that the next scan leaves its pages clean.
        db.execute("SELECT count(pad) FROM t")
        assert size_in_pages(db, "t") > 2 * 1024
    server.restart()
    with server.connect() as db:
        scans.rows(db, scans.COUNT, "SELECT count(*) FROM t WHERE a < 300")
        cached = """SELECT count(*) FROM pg_buffercache
                    WHERE relfilenode = pg_relation_filenode('t')"""
        assert 0 < scalar(db, cached) < 512


CHANGES = {
    "reused slots": ["VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) t", insert(100_000, 103_000)],
    "pruned chains": [
        "VACUUM (INDEX_CLEANUP OFF, TRUNCATE OFF) t",
        "UPDATE t SET n = 2 WHERE c % 31 < 2",
    ],
    "deleted rows": ["DELETE FROM t WHERE c % 2 = 0", "UPDATE t SET a = 1023 WHERE c % 5 = 0"],
}


@pytest.mark.parametrize("writer", ["other session", "own transaction", "primary"])
def test_a_half_read_cursor_sees_its_snapshot(start_server: StartServer, writer: str) -> None:
    primary = start_server({"work_mem": "64kB", "hot_standby_feedback": "on"})
    with primary.connect() as db:
        create(db, rows=20_000)
        db.execute("DELETE FROM t WHERE c % 11 = 0")
    with ExitStack() as stack:
        server = stack.enter_context(primary.standby()) if writer == "primary" else primary
        with primary.connect() as db:
            unheard = "SELECT count(*) FROM pg_replication_slots WHERE xmin IS NULL"
            wait_until(lambda: scalar(db, unheard) == 0, "the standby's feedback")
        db = stack.enter_context(server.connect())
        db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        if writer == "own transaction":
            db.execute(f"{insert(50_000, 51_000)}; DELETE FROM t WHERE c % 13 = 0")
        cursors = open_cursors(db)
        if server is not primary:
            # The server's own node keeps a heap page pinned, for which replay would wait.
            db.execute("CLOSE by_server")
            del cursors["by_server"]
        for statement in (each for change in CHANGES.values() for each in change):
            is_own = writer == "own transaction" and not statement.startswith("VACUUM")
            (db if is_own else primary).execute(statement)
            if server is not primary:
                server.catch_up_with(primary, timeout=25)
            for name, (seen, _) in cursors.items():
                seen += fetch(db, name, "1000")
        for name, (seen, expected) in cursors.items():
            assert seen + fetch(db, name, "ALL") == expected, name


Rows = Counter[tuple[int, ...]]


def fetch(db: Connection, cursor: str, count: str) -> Rows:
    return Counter(row[:-1] for row in db.execute(f"FETCH {count} {cursor}"))


def open_cursors(db: Connection) -> dict[str, tuple[Rows, Rows]]:
    """Cursors that have read enough to know every page, with their rows so far and in all."""
    cursors = {}
    for name, scan, query in (
        ("index_only", scans.INDEX_ONLY, ROWS),
        ("by_server", scans.SERVER_INDEX_ONLY, ROWS),
        ("sorted", scans.SORTED, f"{ROWS} ORDER BY a"),
        (
            "rescanned",
            scans.AGGREGATE,
            """SELECT g, (SELECT sum(c) FROM t WHERE a = g / 16
                          AND b BETWEEN g % 16 * 64 AND g % 16 * 64 + 63)
               FROM generate_series(0, 16383) g""",
        ),
    ):
        oracle = query
        if name == "rescanned":
            oracle = """SELECT g, total FROM generate_series(0, 16383) g LEFT JOIN (
                SELECT a * 16 + b / 64 AS g, sum(c) AS total FROM t GROUP BY 1) sums USING (g)"""
        expected = Counter(scans.rows(db, scans.SEQUENTIAL, oracle))
        scans.apply(db, {"cpu_tuple_cost": 0.01, **scan.settings})
        # Without the window function the cursor could be updated, and would visit every row.
        numbered = f"SELECT *, row_number() OVER () FROM ({query}) q"
        declare = f"DECLARE {name} NO SCROLL CURSOR FOR {numbered}"
        assert scan.shown_as in scans.plan(db, declare)
        db.execute(declare)
        cursors[name] = (fetch(db, name, "4000"), expected)
    return cursors


def test_remembered_dead_rows_lose_their_entries(db: Connection) -> None:
    create(db, rows=20_000)
    db.execute("DELETE FROM t WHERE c % 2 = 0; SET work_mem = '64kB'")
    scan, query = READERS["index-only"]
    with scans.forcing(db, scan):
        first, second = (scans.executed(db, query) for _ in range(2))
    assert first["Heap Fetches"] > 1.9 * first["Actual Rows"]
    assert second["Heap Fetches"] < 1.1 * second["Actual Rows"]
    scans.check_index(db, "t_index")
