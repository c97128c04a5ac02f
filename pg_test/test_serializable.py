"""Serializable transactions lock what they have read, and little else."""

import random

import pytest
from psycopg.errors import SerializationFailure

from harness import Connection, Server, scalar
from pg_test.support import scans


def test_unrelated_bookings_commit(server: Server, database: str, db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS
        SELECT i % 500 AS room, i / 500 * 2 AS slot FROM generate_series(0, 99999) i;
        CREATE INDEX ON t USING ubtree (room, slot)
    """)
    choices, failures = random.Random(0), 0
    with server.connect(database) as other:
        for connection in (db, other):
            scans.apply(connection, scans.PLAIN.settings)
        for _ in range(300):
            wishes = [
                (each, choices.randrange(500), choices.randrange(199) * 2 + 1)
                for each in (db, other)
            ]
            try:
                for connection, room, slot in wishes:
                    connection.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
                    connection.execute(f"SELECT FROM t WHERE room = {room} AND slot = {slot}")
                for connection, room, slot in wishes:
                    connection.execute(f"INSERT INTO t VALUES ({room}, {slot})")
                db.execute("COMMIT")
                other.execute("COMMIT")
            except SerializationFailure:
                failures += 1
                db.execute("ROLLBACK")
                other.execute("ROLLBACK")
    assert failures == 0


LEDGER = """
    CREATE TABLE t AS SELECT i % 50 AS account, i AS at, i % 1000 AS amount, 0 AS n
    FROM generate_series(1, 60000) i;
    CREATE INDEX ON t USING ubtree (account, at) INCLUDE (amount)
"""
HEAP_LOCKS = """SELECT array_agg(locktype) FROM pg_locks WHERE mode = 'SIReadLock'
                AND relation = 't'::regclass AND pid = pg_backend_pid()"""


@pytest.mark.parametrize("is_vacuumed", [True, False])
def test_only_rows_that_are_returned_lock_the_heap(db: Connection, is_vacuumed: bool) -> None:
    db.execute(LEDGER)
    db.execute("VACUUM ANALYZE t" if is_vacuumed else "ANALYZE t")
    for scan, query, most_locks in (
        (scans.INDEX_ONLY, "SELECT at FROM t WHERE account = 3 AND at > 100 LIMIT 1", 1),
        (scans.SERVER_INDEX_ONLY, "SELECT at FROM t WHERE account = 3 AND at > 100 LIMIT 1", 1),
        (scans.SORTED, "SELECT at FROM t WHERE account = 3 ORDER BY at DESC LIMIT 1", 1),
        (scans.SORTED, "SELECT at FROM t ORDER BY at LIMIT 600", 5),
        (scans.INDEX_ONLY, "SELECT at FROM t WHERE account = 3 AND at <= amount", 20),
        (scans.COUNT, "SELECT count(*) FROM t WHERE account = 3 AND at <= amount", 20),
    ):
        settings = {**scan.settings, "ubtree.enable_leaf_filter": "on"}
        with db.transaction():
            db.execute("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")
            scans.apply(db, settings if "amount" in query else scan.settings, local=True)
            assert scan.shown_as in scans.plan(db, query)
            assert db.execute(query).fetchall()
            locks = scalar(db, HEAP_LOCKS)
            assert "relation" not in locks and len(locks) <= most_locks, query


@pytest.mark.parametrize("order", ["", "ORDER BY at"], ids=["box", "sorted"])
def test_a_row_deleted_between_its_leaf_and_its_turn_conflicts(
    server: Server, database: str, db: Connection, order: str
) -> None:
    """Its page was all-visible when the leaf was read, and had no lock when the row was deleted."""
    db.execute(f"{LEDGER}; CREATE TABLE totals (total int)")
    db.execute("VACUUM ANALYZE t")
    (last,) = db.execute("SELECT ctid FROM t WHERE at = 953").fetchall()
    rows = f"SELECT at FROM t WHERE account = 3 AND at < 1000 {order}"
    # Without the window function the cursor could be updated, and would visit every row.
    declare = f"DECLARE c NO SCROLL CURSOR FOR SELECT at, row_number() OVER () FROM ({rows}) q"
    scan = scans.SORTED if order else scans.INDEX_ONLY
    scans.apply(db, {**scan.settings, "ubtree.enable_index_only": "on"})
    assert "Index Only: true" in scans.plan(db, declare)
    db.execute(f"BEGIN ISOLATION LEVEL SERIALIZABLE; {declare}; FETCH c")
    assert scalar(db, HEAP_LOCKS) == ["page"]
    with server.connect(database) as other, other.transaction():
        other.execute("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; SELECT * FROM totals")
        assert other.execute("DELETE FROM t WHERE ctid = %s", last).rowcount == 1
    assert len(db.execute("FETCH ALL c").fetchall()) == 19
    with pytest.raises(SerializationFailure):
        db.execute("INSERT INTO totals VALUES (20); COMMIT")
