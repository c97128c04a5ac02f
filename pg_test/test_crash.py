"""Crash recovery. UBTREE_CRASHES sets how many times the server is stopped under load."""

import os
import random
import time

import pytest

from harness import Server, scalar
from pg_test.conftest import StartServer
from pg_test.support import workload
from pg_test.support.scans import assert_scans_agree, check_index

CRASHES = int(os.environ.get("UBTREE_CRASHES", "4"))


def test_recovers_from_crashes_under_load(start_server: StartServer) -> None:
    # Few buffers and few WAL buffers, so that a crash finds pages and records half written out.
    server = start_server({"shared_buffers": "1MB", "wal_buffers": "64kB"})
    server.psql(workload.SCHEMA)
    chance = random.Random(0)
    for crash in range(1, CRASHES + 1):
        started = time.monotonic()
        writers = workload.start_writers(server, seed=crash)
        with server.connect() as connection:
            workload.wait_for_rows(connection, writers, chance.randrange(500, 6000))
            if chance.random() < 0.5:
                connection.execute("CHECKPOINT")
            workload.wait_for_rows(connection, writers, chance.randrange(500, 6000))
        server.stop("immediate")
        assert "ERROR" not in writers.communicate()[0]
        # Half the rounds lose the last commits, along with whatever else was not yet written.
        server.start({"synchronous_commit": chance.choice(["on", "off"])})
        with server.connect() as connection:
            workload.verify(connection)
            rows = scalar(connection, "SELECT count(*) FROM events")
        print(f"crash {crash}: {rows} rows agree, {time.monotonic() - started:.1f} s")
    assert server.log().count("automatic recovery in progress") == CRASHES


def test_checks_and_scans_beside_writers(start_server: StartServer) -> None:
    server = start_server({})
    server.psql(workload.SCHEMA)
    writers = workload.start_writers(server, seed=0)
    with server.connect() as connection:
        for _ in range(6):
            workload.wait_for_rows(connection, writers, 4000)
            workload.verify(connection)
    workload.stop_writers(writers)


def fill(table: str, first: int, last: int) -> str:
    return (
        f"INSERT INTO {table} SELECT i, hashint4(i) % 1000 FROM generate_series({first}, {last}) i"
    )


def assert_usable(server: Server, table: str, rows: int) -> None:
    with server.connect() as connection:
        assert scalar(connection, f"SELECT count(*) FROM {table}") == rows
        check_index(connection, f"{table}_a_b_idx")
        connection.execute(fill(table, 100_001, 103_000))
        check_index(connection, f"{table}_a_b_idx")
        assert_scans_agree(connection, table, "a, b", "a > 100 AND b BETWEEN 0 AND 300")


# A small new file is logged at commit, and a large one is synced instead.
@pytest.mark.parametrize("wal_skip_threshold", ["0", "1GB"])
def test_minimal_wal(start_server: StartServer, wal_skip_threshold: str) -> None:
    server = start_server(
        {"wal_level": "minimal", "max_wal_senders": 0, "wal_skip_threshold": wal_skip_threshold}
    )
    server.psql(f"""
        CREATE TABLE built (a int, b int);
        {fill("built", 1, 5000)};
        CREATE INDEX ON built USING ubtree (a, b);
        {fill("built", 5001, 6000)};

        BEGIN;
        CREATE TABLE created (a int, b int);
        CREATE INDEX ON created USING ubtree (a, b);
        {fill("created", 1, 6000)};
        COMMIT;

        CREATE TABLE truncated (LIKE built INCLUDING INDEXES);
        {fill("truncated", 1, 9000)};
        BEGIN;
        TRUNCATE truncated;
        {fill("truncated", 1, 9000)};
        TRUNCATE truncated;
        {fill("truncated", 1, 6000)};
        SAVEPOINT undone;
        TRUNCATE truncated;
        {fill("truncated", 1, 10)};
        ROLLBACK TO undone;
        COMMIT;
    """)
    server.restart(mode="immediate")
    for table in ("built", "created", "truncated"):
        assert_usable(server, table, 6000)


def test_unlogged_tables(start_server: StartServer) -> None:
    server = start_server({})
    histories = {
        "empty": ("", 0),
        "filled": ("{fill};", 0),
        "reindexed": ("{fill}; REINDEX TABLE {table};", 0),
        "truncated": ("{fill}; TRUNCATE {table}; {fill};", 0),
        "logged": ("{fill}; ALTER TABLE {table} SET LOGGED; {fill};", 6000),
        "again": ("{fill}; ALTER TABLE {table} SET LOGGED; ALTER TABLE {table} SET UNLOGGED;", 0),
    }
    with server.standby() as standby:
        for table, (history, _) in histories.items():
            server.psql(f"""
                CREATE UNLOGGED TABLE {table} (a int, b int);
                CREATE INDEX ON {table} USING ubtree (a, b);
                {history.format(table=table, fill=fill(table, 1, 3000))}
                SELECT ubtree_check('{table}_a_b_idx', true);
            """)
        standby.catch_up_with(server)
        standby.promote()
        server.restart(mode="immediate")
        for table, (_, rows) in histories.items():
            assert_usable(server, table, rows)
            assert_usable(standby, table, rows)
        assert standby.trouble() == []
