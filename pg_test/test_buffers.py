"""A backend that remembers where blocks were reads them as any other does."""

import pytest

from harness import Connection, Server, scalar
from pg_test.conftest import StartServer
from pg_test.support import scans

# Enough visits for a buffer's usage count to reach its limit, and for guesses to be taken.
VISITS = 8
WHERE = "a < 300 AND b > 0"
FETCHES = [
    pytest.param(scans.PLAIN, f"SELECT note FROM t WHERE {WHERE}", id="plain"),
    pytest.param(scans.SORTED, f"SELECT note FROM t WHERE {WHERE} ORDER BY a", id="sorted"),
]


def fill(table: str, seed: int) -> str:
    return f"""
        INSERT INTO {table} SELECT hashint4(i + {seed}) & 1023, hashint4(-i), repeat('x', 40) || i
        FROM generate_series(1, 4000) i
    """


def create(db: Connection, table: str, kind: str = "") -> None:
    db.execute(f"""
        CREATE {kind} TABLE {table} (a int, b int, note text) WITH (fillfactor = 80);
        {fill(table, len(table))};
        CREATE INDEX ON {table} USING ubtree (a, b)
    """)


def read_until_remembered(db: Connection, table: str) -> None:
    for _ in range(VISITS):
        scans.assert_same_rows(db, scans.PLAIN, f"SELECT * FROM {table} WHERE {WHERE}")
    scans.assert_scans_agree(db, table, "a, b", WHERE)


def test_stale_guesses_are_harmless(start_server: StartServer) -> None:
    # One table and its index fit, and two do not.
    server = start_server({"shared_buffers": "1MB"})
    with server.connect() as db:
        tables = {"t": "", "other": "UNLOGGED", "own": "TEMP"}
        for table, kind in tables.items():
            create(db, table, kind)
        for seed, change in enumerate(["", "TRUNCATE {}", "DELETE FROM {}", "REINDEX TABLE {}"]):
            for table in tables:
                db.execute(change.format(table))
                db.execute(f"VACUUM {table}")
                db.execute(fill(table, 10 * seed))
                read_until_remembered(db, table)


@pytest.mark.parametrize(("scan", "query"), FETCHES)
def test_hits_are_counted_alike(db: Connection, scan: scans.Scan, query: str) -> None:
    def counted() -> tuple[int, int]:
        hits = """SELECT sum(pg_stat_get_xact_blocks_hit(oid))::int FROM pg_class
                  WHERE relname IN ('t', 't_a_b_idx')"""
        with scans.forcing(db, scan):
            assert scan.shown_as in scans.plan(db, query)
            before = scalar(db, hits)
            shown = scans.plan_tree(db, query, "ANALYZE, BUFFERS")["Shared Hit Blocks"]
            return shown, scalar(db, hits) - before

    create(db, "t")
    db.execute("ANALYZE t")
    first = counted()
    assert first[1] >= first[0] > 40
    assert [counted() for _ in range(VISITS)] == [first] * VISITS


@pytest.mark.parametrize(("scan", "query"), FETCHES)
def test_fetches_still_prune(
    server: Server, database: str, db: Connection, scan: scans.Scan, query: str
) -> None:
    create(db, "t")
    db.execute("CREATE EXTENSION pageinspect")
    read_until_remembered(db, "t")
    server.execute("UPDATE t SET note = upper(note) WHERE b % 6 = 0", database=database)
    pruned_pages = """
        SELECT count(DISTINCT page) FROM generate_series(0, 39) page,
            heap_page_items(get_raw_page('t', page)) WHERE lp_flags = 2"""
    assert scalar(db, pruned_pages) == 0
    scans.rows(db, scan, query)
    assert scalar(db, pruned_pages) == 40
