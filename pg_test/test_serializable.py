"""Serializable transactions that book different rooms seldom fail each other."""

import random

from psycopg.errors import SerializationFailure

from harness import Connection, Server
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
