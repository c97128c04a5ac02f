"""The recipe of docs/scaling.md: a coordinator and three shards, against one server."""

from dataclasses import dataclass
from typing import Any

import pytest
from psycopg import OperationalError

from harness import Connection, Server, Settings
from harness.server import PORT, SUPERUSER
from pg_test.conftest import StartServer
from pg_test.support import scans

ROWS = 30_000
BATCH = 100
COLUMNS = "(site int, at int, x int, y int)"
# A shard's log shows what it was asked, and how it answered.
SHARD_SETTINGS: Settings = {
    **scans.SORTED.settings,
    "ubtree.enable_aggregate": "on",
    "ubtree.enable_count": "on",
    "ubtree.enable_box_sets": "on",
    "log_statement": "all",
    "session_preload_libraries": "auto_explain",
    "auto_explain.log_min_duration": 0,
}


@dataclass
class Cluster:
    coordinator: Connection
    shards: list[Server]

    def ask(self, query: str) -> list[str]:
        """Compares the answer with that from a local table, and returns what each shard logged."""
        marks = [len(shard.log()) for shard in self.shards]
        found: list[Any] = self.coordinator.execute(query.format("readings")).fetchall()
        expected = scans.rows(self.coordinator, scans.SEQUENTIAL, query.format("whole"))
        order = list if "ORDER BY" in query else sorted
        assert found and order(found) == order(expected)
        print(f"\n{len(found)} rows agree: {' '.join(query.format('readings').split())}", end="")
        return [shard.log()[mark:] for shard, mark in zip(self.shards, marks, strict=True)]


def add_shard(coordinator: Connection, shard: Server, number: int) -> None:
    rows = f"""SELECT i % 300, i, hashint4(i) & 1023, hashint4(-i) & 1023
               FROM generate_series(1, {ROWS}) i WHERE i % 300 / 100 = {number}"""
    shard.execute(
        f"CREATE TABLE readings {COLUMNS}",
        f"INSERT INTO readings {rows}",
        "CREATE INDEX readings_index ON readings USING ubtree (site, at, x, y)",
        "VACUUM ANALYZE readings",
    )
    coordinator.execute(f"""
        INSERT INTO whole {rows};
        CREATE SERVER shard{number} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
            host '{shard.folder}', port '{PORT}', dbname 'postgres',
            extensions 'ubtree', async_capable 'true', fetch_size '{BATCH}');
        CREATE USER MAPPING FOR CURRENT_USER SERVER shard{number} OPTIONS (user '{SUPERUSER}');
        CREATE FOREIGN TABLE readings{number} PARTITION OF readings
            FOR VALUES FROM ({number * 100}) TO ({number * 100 + 100})
            SERVER shard{number} OPTIONS (table_name 'readings')
    """)


@pytest.fixture
def cluster(start_server: StartServer, db: Connection) -> Cluster:
    db.execute(f"""
        CREATE EXTENSION postgres_fdw;
        CREATE TABLE readings {COLUMNS} PARTITION BY RANGE (site);
        CREATE TABLE whole {COLUMNS};
        SET enable_partitionwise_aggregate = on
    """)
    # Only an extension's members are shipped, and its array types are members only since 17.
    if db.info.server_version < 170_000:
        db.execute("ALTER EXTENSION ubtree ADD TYPE ubbox[]")
    shards = [start_server(SHARD_SETTINGS) for _ in range(3)]
    for number, shard in enumerate(shards):
        add_shard(db, shard, number)
    db.execute("ANALYZE readings")
    return Cluster(db, shards)


def test_boxes_are_pushed_down_and_shards_pruned(cluster: Cluster) -> None:
    for where in (
        "x BETWEEN 100 AND 300 AND y < 200",
        "ubpoint(x, y) <@ ubbox(ubpoint(100, 0), ubpoint(300, 200))",
        "ubpoint(x, y) <@ ANY (ARRAY['(0,0),(90,90)', '(500,500),(600,600)']::ubbox[])",
    ):
        for log in cluster.ask(f"SELECT * FROM {{}} WHERE {where}"):
            assert "readings_index" in log and "Index Cond" in log and "Filter:" not in log

    logs = cluster.ask("SELECT * FROM {} WHERE site BETWEEN 120 AND 150 AND x < 100")
    assert ["Index Cond" in log for log in logs] == [False, True, False]


def test_coordinates_of_mixed_types_are_not_rounded(cluster: Cluster) -> None:
    # As a real, the only type that it shares with the second coordinate, the first would be even.
    point = "ubpoint(x + 16777216, y::real)"
    cluster.ask(f"SELECT * FROM {{}} WHERE {point} <@ '(16777217,0),(16777217,1023)'::ubbox")


def test_limit_stops_after_one_batch_of_each_sorted_stream(cluster: Cluster) -> None:
    for query in (
        "SELECT * FROM {} WHERE x < 500 ORDER BY at DESC LIMIT 10",
        "SELECT ubpoint(x, y) <-> ubpoint(4, 2) FROM {} WHERE at > 100 ORDER BY 1 LIMIT 10",
    ):
        assert "Merge Append" in scans.plan(cluster.coordinator, query.format("readings"))
        for log in cluster.ask(query):
            assert "(UbtreeScan)" in log and "Sort Key" not in log
            assert log.count(f"FETCH {BATCH} ") == 1


def test_counts_are_summed(cluster: Cluster) -> None:
    query = "SELECT sum(n) FROM (SELECT count(*) AS n FROM {} WHERE x < 900 GROUP BY site) counts"
    for log in cluster.ask(query):
        assert "SELECT count(*)" in log and "readings_index" in log
        assert log.count(f"FETCH {BATCH} ") <= 2

    each = " + ".join(f"(SELECT count(*) FROM readings{n} WHERE x < 900)" for n in range(3))
    query = "SELECT count(*) FROM whole WHERE x < 900"
    expected = scans.rows(cluster.coordinator, scans.SEQUENTIAL, query)
    assert cluster.coordinator.execute(f"SELECT {each}").fetchall() == expected
    assert all("(UbtreeAggregate)" in shard.log() for shard in cluster.shards)


def test_a_stopped_shard_is_an_error_until_its_replica_stands_in(cluster: Cluster) -> None:
    query = "SELECT * FROM {} WHERE x < 100 ORDER BY at"
    with cluster.shards[1].standby() as replica:
        cluster.shards[1].stop("immediate")
        with pytest.raises(OperationalError, match='could not connect to server "shard1"'):
            cluster.ask(query)
        cluster.ask("SELECT * FROM {} WHERE site < 100 AND x < 100")

        cluster.coordinator.execute(f"ALTER SERVER shard1 OPTIONS (SET host '{replica.folder}')")
        cluster.shards[1] = replica
        assert all("(UbtreeScan)" in log for log in cluster.ask(query))
