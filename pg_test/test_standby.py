"""Replay on a hot standby. The server compares each replayed page with the primary's."""

from collections.abc import Iterator
from dataclasses import dataclass

import pytest
from psycopg.errors import FeatureNotSupported

from harness import Server, Settings
from pg_test.conftest import StartServer
from pg_test.support import scans, workload
from pg_test.support.pages import IndexFile, Kind, path_of, read_index
from pg_test.support.scans import assert_scans_agree, check_index

CHECKED: Settings = {"wal_consistency_checking": "generic"}
TABLE = "CREATE TABLE t (a int, b int, note text)"


@dataclass
class Pair:
    primary: Server
    standby: Server

    def write(self, *statements: str) -> IndexFile:
        """Runs them on the primary, compares the servers, and returns the pages of t_index."""
        self.primary.execute(*statements)
        with self.primary.connect() as writer, self.standby.connect() as reader:
            written = read_index(self.primary, writer, "t_index")
            self.standby.catch_up_with(self.primary)
            replayed = read_index(self.standby, reader, "t_index")
            assert replayed.pages == written.pages
            check_index(reader, "t_index")
            assert_scans_agree(reader, "t", "b, a", "a > 5 AND b BETWEEN -300 AND 600")
        return written


@pytest.fixture(params=["on", "off"], ids="full_page_writes={}".format)
def pair(start_server: StartServer, request: pytest.FixtureRequest) -> Iterator[Pair]:
    primary = start_server({**CHECKED, "full_page_writes": "on"})
    with primary.standby() as standby:
        primary.restart({"full_page_writes": request.param})
        standby.restart()
        yield Pair(primary, standby)
        assert standby.trouble() == []


def insert(first: int, last: int, note: str = "NULL") -> str:
    return f"""INSERT INTO t SELECT i, hashint4(i) % 1000, {note}
               FROM generate_series({first}, {last}) i"""


def delete(where: str) -> tuple[str, str]:
    return f"DELETE FROM t WHERE {where}", "VACUUM (INDEX_CLEANUP ON) t"


def test_each_kind_of_write(pair: Pair) -> None:
    built = pair.write(TABLE, "CREATE INDEX t_index ON t USING ubtree (a, b)")
    assert len(built.at_level(0)) == 1

    (appended,) = pair.write(insert(1, 50)).at_level(0)
    assert appended.tail and appended.packed == 0

    (repacked,) = pair.write(insert(51, 600)).at_level(0)
    assert repacked.packed > 0

    refitted = pair.write(insert(601, 1500))
    assert len(refitted.generations) > 1

    grown = pair.write(insert(1501, 6000))
    assert grown.height == 2

    split = pair.write("INSERT INTO t SELECT * FROM t WHERE a > 4000")
    assert len(split.at_level(0)) > len(grown.at_level(0))

    marked = pair.write(*delete("a % 37 = 0"))
    assert marked.pages != split.pages
    assert [len(page.body) for page in marked.at_level(0)] == [
        len(page.body) for page in split.at_level(0)
    ]

    merged = pair.write(*delete("a % 4 > 0"))
    assert len(merged.at_level(0)) < len(split.at_level(0))

    collapsed = pair.write(*delete("a % 100 > 0"))
    assert collapsed.height == 1

    dropped = pair.write(*delete("a < 5000"))
    assert len(dropped.generations) < len(collapsed.generations)

    reused = pair.write(insert(4000, 6000))
    assert len(reused.of_kind(Kind.FREE)) < len(dropped.of_kind(Kind.FREE))

    assert len(pair.write("REINDEX INDEX t_index").generations) == 1

    pair.standby.promote()
    pair.standby.execute(insert(6001, 8000), *delete("a % 2 = 0"))
    with pair.standby.connect() as connection:
        check_index(connection, "t_index")
        assert_scans_agree(connection, "t", "b, a", "b > 0")


def test_inner_pages_split_and_merge(pair: Pair) -> None:
    # Only a few such entries fit a leaf.
    note = "(SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, 60) j)"
    index = "CREATE INDEX t_index ON t USING ubtree (a, b) INCLUDE (note)"
    assert pair.write(TABLE, insert(1, 400, note), index).height == 2

    grown = pair.write(*["INSERT INTO t SELECT a, b + 1, md5(note) || note FROM t"] * 2)
    assert grown.height == 3 and len(grown.at_level(1)) > 1

    assert pair.write(*delete("a % 50 > 0")).height == 2


def test_dead_entries_go_without_vacuum(pair: Pair) -> None:
    built = pair.write(TABLE, insert(1, 5000), "CREATE INDEX t_index ON t USING ubtree (a, b)")
    aborted = f"BEGIN; {insert(1, 5000)}; ROLLBACK"
    rewritten = pair.write(*["UPDATE t SET b = -b", aborted] * 8)
    assert len(rewritten.at_level(0)) < 8 * len(built.at_level(0))


def test_a_standby_keeps_the_rows_that_its_snapshot_sees(start_server: StartServer) -> None:
    """Until pruning conflicts with the snapshot, which here holds up replay."""
    primary = start_server(CHECKED)
    primary.execute(TABLE, insert(1, 5000), "CREATE INDEX t_index ON t USING ubtree (a, b)")
    query = "SELECT a, b, note FROM t WHERE a > 0"
    with primary.standby({"max_standby_streaming_delay": -1}) as standby:
        with standby.connect() as reader, reader.transaction():
            reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            expected = sorted(scans.rows(reader, scans.SEQUENTIAL, query))
            for _ in range(6):
                primary.execute("UPDATE t SET b = b + 1")
                with primary.connect() as writer:
                    scans.rows(writer, scans.PLAIN, query)
                assert sorted(scans.rows(reader, scans.PLAIN, query)) == expected
        standby.catch_up_with(primary)
        with standby.connect() as reader:
            check_index(reader, "t_index")
            assert_scans_agree(reader, "t", "b, a", "a > 5")


def test_init_fork(pair: Pair) -> None:
    pair.primary.execute(
        "CREATE UNLOGGED TABLE t (a int, b int, note text)",
        insert(1, 2000),
        "CREATE INDEX t_index ON t USING ubtree (a, b)",
        "CHECKPOINT",
    )
    pair.standby.catch_up_with(pair.primary)
    forks = []
    for server in (pair.primary, pair.standby):
        with server.connect() as connection:
            connection.execute("CHECKPOINT")
            main = path_of(server, connection, "t_index")
        forks.append(IndexFile(main.with_name(f"{main.name}_init")))
    assert forks[0].pages == forks[1].pages
    assert [leaf.packed for leaf in forks[1].at_level(0)] == [0]
    with pair.standby.connect() as reader, pytest.raises(FeatureNotSupported, match="is unlogged"):
        check_index(reader, "t_index")


def test_half_read_cursors(start_server: StartServer) -> None:
    """The rows die before the cursors open, so replay has no conflict to cancel them for."""
    primary = start_server(CHECKED)
    primary.execute(TABLE, insert(1, 8000), "CREATE INDEX t_index ON t USING ubtree (a, b)")
    primary.execute("VACUUM t", "DELETE FROM t WHERE a > 226 AND a % 10 > 0")
    # A cursor pins the heap page that it is on, for which replay would wait. In the corner
    # where these scans start only the first page's rows are live, and VACUUM leaves it alone.
    primary.execute("DELETE FROM t WHERE a > 226 AND b < -500")
    nearest = "ubpoint(a, b) <-> ubpoint(0, -1000)"
    queries = [
        (scans.PLAIN, "SELECT a, b, note FROM t WHERE b < 900"),
        (scans.INDEX_ONLY, "SELECT a, b FROM t WHERE b < 900"),
        (scans.SORTED, "SELECT a, b FROM t WHERE b < 900 ORDER BY a"),
        (scans.SORTED, "SELECT a, b, note FROM t WHERE b < 900 ORDER BY a"),
        (scans.SORTED, f"SELECT a, b FROM t WHERE b < 900 ORDER BY {nearest}"),
    ]
    with primary.standby() as standby, standby.connect() as reader, reader.transaction():
        reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        cursors = []
        for number, (scan, query) in enumerate(queries):
            expected = scans.rows(reader, scans.SEQUENTIAL, query)
            scans.apply(reader, scan.settings)
            assert scan.shown_as in scans.plan(reader, f"DECLARE c CURSOR FOR {query}")
            reader.execute(f"DECLARE c{number} CURSOR FOR {query}")
            cursors.append((reader.execute(f"FETCH 1 FROM c{number}").fetchall(), expected))

        primary.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) t", insert(3000, 6000))
        standby.catch_up_with(primary)
        for number, (first, expected) in enumerate(cursors):
            rest = reader.execute(f"FETCH ALL FROM c{number}").fetchall()
            assert sorted(first + rest) == sorted(expected)


def test_reads_beside_replay(start_server: StartServer) -> None:
    primary = start_server({})
    primary.psql(workload.SCHEMA)
    # With no limit on the delay, replay waits for a reader rather than cancel it.
    with primary.standby({"max_standby_streaming_delay": -1}) as standby:
        writers = workload.start_writers(primary, seed=0)
        with standby.connect() as reader:
            for _ in range(5):
                workload.wait_for_rows(reader, writers, 6000)
                workload.verify(reader)
        workload.stop_writers(writers)
        standby.promote()
        with standby.connect() as connection:
            workload.verify(connection)
        assert standby.trouble() == []
