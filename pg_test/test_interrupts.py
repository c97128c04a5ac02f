"""Timeouts, and errors that arise while a page is locked."""

import itertools

import pytest
from psycopg.errors import RaiseException

from harness import Connection, scalar
from pg_test.support import scans
from pg_test.support.interrupts import assert_cancellable, assert_times_out


def test_build_times_out(db: Connection) -> None:
    # Each key is the hash of nine megabytes, so the build would take minutes.
    db.execute("""
        CREATE UNLOGGED TABLE t AS
        SELECT repeat('x', 30000) || hashint4(i) AS a, i AS b FROM generate_series(1, 5000) i
    """)
    assert_times_out(db, "CREATE INDEX ON t USING ubtree (md5(repeat(a, 300)), b)")
    assert scalar(db, "SELECT count(*) FROM pg_indexes WHERE tablename = 't'") == 0
    db.execute("CREATE INDEX t_index ON t USING ubtree (b)")
    scans.check_index(db, "t_index")


def test_scan_that_matches_nothing_times_out(db: Connection) -> None:
    # Each point lies just beside a sliver with many corners, so none is pruned and each is costly.
    db.execute("""
        CREATE UNLOGGED TABLE t AS
        SELECT point(i, i + 0.001) AS p, i AS n FROM generate_series(1, 100000) i;
        CREATE INDEX ON t USING ubtree (p, n);
        CREATE TABLE sliver AS SELECT string_agg(point(i, i)::text, ',')::polygon AS shape
        FROM generate_series(0, 100001) i
    """)
    source = "FROM t WHERE p <@ (SELECT shape FROM sliver)"
    for scan, query in [
        (scans.PLAIN, f"SELECT ctid {source}"),
        (scans.BITMAP, f"SELECT ctid {source}"),
        (scans.SORTED, f"SELECT n {source} ORDER BY n"),
        (scans.COUNT, f"SELECT count(*) {source}"),
    ]:
        with scans.forcing(db, scan):
            assert scan.shown_as in scans.plan(db, query)
            assert_times_out(db, query)


@pytest.fixture
def fragile(db: Connection) -> Connection:
    """An index whose comparison fails when the SQL condition in test.fail_when holds."""
    db.execute("""
        CREATE SEQUENCE calls;
        CREATE FUNCTION fragile_cmp(a text, b text) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
        DECLARE
            fails boolean;
        BEGIN
            IF current_setting('test.fail_when', true) <> '' THEN
                EXECUTE 'SELECT ' || current_setting('test.fail_when') INTO fails USING a, b;
                IF fails THEN RAISE 'the comparison failed'; END IF;
            END IF;
            RETURN bttextcmp(a, b);
        END $$;
        CREATE OPERATOR CLASS fragile_ops FOR TYPE text USING ubtree AS
            OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
            FUNCTION 1 fragile_cmp(text, text);
        CREATE TABLE t AS SELECT md5(i::text) AS a, i AS b FROM generate_series(1, 1000) i;
        CREATE INDEX t_index ON t USING ubtree (a fragile_ops, b)
    """)
    return db


def assert_unharmed(connection: Connection) -> None:
    connection.execute("RESET test.fail_when")
    assert_cancellable(connection)
    connection.execute("INSERT INTO t SELECT md5(a), b FROM t")
    scans.check_index(connection, "t_index")
    scans.assert_scans_agree(connection, "t", "b, a", "a > '4' AND b < 700")


@pytest.mark.parametrize("is_caught", [False, True], ids=["aborting", "in a subtransaction"])
def test_error_under_an_exclusive_lock(fragile: Connection, is_caught: bool) -> None:
    # Two old values meet only when a leaf is repacked or split.
    fragile.execute("SET test.fail_when = '$1 <> ''new'' AND $2 <> ''new'''")
    insert = "INSERT INTO t SELECT 'new', 1 FROM generate_series(1, 1000)"
    if is_caught:
        fragile.execute(f"""
            DO $$ BEGIN {insert}; ASSERT false; EXCEPTION WHEN raise_exception THEN NULL; END $$
        """)
    else:
        with pytest.raises(RaiseException):
            fragile.execute(insert)
    assert_unharmed(fragile)


@pytest.mark.parametrize(
    ("scan", "query"),
    [
        (scans.PLAIN, "SELECT ctid FROM t WHERE a > 'e'"),
        (scans.SORTED, "SELECT b FROM t WHERE a > 'e' ORDER BY b"),
        (scans.COUNT, "SELECT count(*) FROM t WHERE a > 'e'"),
    ],
    ids=["plain", "sorted", "count"],
)
def test_error_at_each_comparison_of_a_scan(
    fragile: Connection, scan: scans.Scan, query: str
) -> None:
    for call in itertools.count(1):
        fragile.execute("SELECT setval('calls', 1, false)")
        scans.apply(fragile, {"test.fail_when": f"nextval('calls') = {call}"})
        try:
            scans.rows(fragile, scan, query)
        except RaiseException:
            continue
        break
    assert call > 10
    assert_unharmed(fragile)
