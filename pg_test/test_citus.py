"""The Citus recipe of docs/scaling.md: a coordinator and two workers, against local tables.

These tests are skipped on a server without Citus.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack

import pytest

from harness import Connection, Installation, Server, scalar
from harness.paths import CHECKOUT
from harness.server import PORT
from pg_test.support import scans

pytestmark = pytest.mark.skipif(
    not Installation.default().has_extension("citus"), reason="this server has no Citus"
)

ROWS = 400_000
SHARDS = 4
REPORT = "SELECT at::date, count(*), sum(level) FROM readings WHERE level < 100 GROUP BY 1"
JOINED_REPORT = """
    SELECT region, count(*), sum(level) FROM readings JOIN devices ON devices.id = device
    WHERE level < 100 AND region <> 'region 0' GROUP BY 1"""
NEWEST = "SELECT * FROM readings WHERE level < 500 ORDER BY at DESC LIMIT 10"
QUERIES = [
    REPORT,
    JOINED_REPORT,
    NEWEST,
    "SELECT count(*), avg(level), min(at), max(at) FROM readings WHERE device < 30",
    "SELECT site, count(DISTINCT device) FROM readings WHERE level < 50 GROUP BY 1",
    "SELECT * FROM readings WHERE (level < 5 AND device < 50) OR (level > 990 AND device > 450)",
    "SELECT * FROM readings WHERE ubpoint(device, level) <@ '(0,0),(20,20)'::ubbox",
    "SELECT sum(level) FROM readings WHERE site = 7 AND device < 100",
    """SELECT at, region FROM readings LEFT JOIN devices ON devices.id = device AND id % 2 = 0
       WHERE level < 3""",
]


def recipe() -> list[str]:
    """The manual's blocks of SQL for Citus, in their order."""
    page = (CHECKOUT / "docs" / "scaling.md").read_text()
    section = page.split("\n## Citus\n")[1].split("\n## ")[0]
    return re.findall(r"^```pgsql\n(.*?)^```$", section, re.MULTILINE | re.DOTALL)


def start_node(stack: ExitStack) -> Server:
    server = Server({"shared_preload_libraries": "citus", "wal_level": "logical"}, extension=False)
    # Nodes reach each other, and themselves, only by their sockets.
    server.settings["citus.local_hostname"] = str(server.folder)
    server.settings["citus.node_conninfo"] = "sslmode=disable"
    stack.enter_context(server)
    server.execute("CREATE EXTENSION IF NOT EXISTS citus")
    return server


@pytest.fixture(scope="module")
def cluster() -> Iterator[Connection]:
    """The coordinator. The schema `whole` has the same rows in local tables with no index."""
    with ExitStack() as stack:
        coordinator, *workers = nodes = [start_node(stack) for _ in range(3)]
        db = stack.enter_context(coordinator.connect(settings={"citus.shard_count": SHARDS}))
        db.execute("SELECT citus_set_coordinator_host(%s, %s)", [str(coordinator.folder), PORT])
        for worker in workers:
            db.execute("SELECT citus_add_node(%s, %s)", [str(worker.folder), PORT])
        for statement in recipe()[0].split(";")[:-1]:
            db.execute(statement)
        db.execute(f"""
            CREATE SCHEMA whole;
            CREATE TABLE whole.devices AS
            SELECT i AS id, 'region ' || i % 5 AS region FROM generate_series(0, 499) i;
            CREATE TABLE whole.readings AS
            SELECT i % 101 AS site, timestamptz '2026-01-01' + i * interval '5 s' AS at,
                   abs(hashint4(i) % 500) AS device, abs(hashint4(-i) % 1000) AS level
            FROM generate_series(1, {ROWS}) i
        """)
        db.execute("INSERT INTO devices TABLE whole.devices")
        db.execute("INSERT INTO readings TABLE whole.readings")
        db.execute("VACUUM ANALYZE devices, readings")
        db.execute("SET citus.explain_all_tasks = on")
        yield db
        assert [line for node in nodes for line in node.trouble()] == []


def assert_answers_of_local_tables(db: Connection) -> None:
    for query in QUERIES:
        local = re.sub(r"(FROM|JOIN) (readings|devices)", r"\1 whole.\2", query)
        expected = Counter(db.execute(local).fetchall())
        assert expected
        assert Counter(db.execute(query).fetchall()) == expected, query
        assert "readings_ub" in scans.plan(db, query), query


def heap_fetches(db: Connection) -> int:
    counts = re.findall(r"Heap Fetches: (\d+)", scans.plan(db, REPORT, "ANALYZE"))
    assert len(counts) == SHARDS
    return sum(map(int, counts))


def test_each_shard_answers_from_its_index(cluster: Connection) -> None:
    assert_answers_of_local_tables(cluster)
    assert scans.plan(cluster, REPORT).count("(UbtreeAggregate)") == SHARDS
    assert scans.plan(cluster, NEWEST).count("Sort Column: at DESC") == SHARDS


def test_the_shell_says_that_it_is_one(cluster: Connection) -> None:
    warnings: list[str | None] = []
    cluster.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
    cluster.execute("SELECT ubtree_check('readings_ub', heapallindexed => true)")
    stats = scalar(cluster, "SELECT ubtree_stats('readings_ub')")
    assert warnings == 2 * ['index "readings_ub" does not hold the rows of Citus table "readings"']
    assert stats["entries"] == 0
    assert any("run_command_on_placements" in sentence for sentence in stats["advice"])

    cluster.execute("CREATE TABLE whole.plain (a int)")
    cluster.execute("CREATE INDEX plain_ub ON whole.plain USING ubtree (a)")
    cluster.execute("SELECT ubtree_check('whole.plain_ub')")
    assert scalar(cluster, "SELECT ubtree_stats('whole.plain_ub')")["advice"] == []
    assert len(warnings) == 2


def assert_shards_are_sound(db: Connection) -> None:
    check, stats = (db.execute(each).fetchall() for each in recipe()[1].split(";")[:-1])
    assert [is_sound for _, is_sound, _ in check] == [True] * SHARDS
    entries = sum(json.loads(text)["entries"] for _, text in stats)
    assert entries >= scalar(db, "SELECT count(*) FROM whole.readings")


def test_a_moved_shard_needs_only_a_vacuum(cluster: Connection) -> None:
    assert_shards_are_sound(cluster)
    assert heap_fetches(cluster) == 0
    cluster.execute("""
        SELECT citus_move_shard_placement(shardid, own.nodename, own.nodeport,
                                          other.nodename, other.nodeport, 'force_logical')
        FROM (SELECT * FROM citus_shards WHERE table_name = 'readings'::regclass LIMIT 1) own
        JOIN pg_dist_node other ON other.groupid > 0 AND other.nodename <> own.nodename
    """)
    assert_shards_are_sound(cluster)
    assert heap_fetches(cluster) > 0
    cluster.execute("VACUUM ANALYZE readings")
    assert heap_fetches(cluster) == 0
    assert_answers_of_local_tables(cluster)


def test_writes_reach_the_shards_indexes(cluster: Connection) -> None:
    for table in ("readings", "whole.readings"):
        cluster.execute(f"UPDATE {table} SET level = level + 1 WHERE device < 5")
        cluster.execute(f"DELETE FROM {table} WHERE device = 9 AND level < 200")
        cluster.execute(f"INSERT INTO {table} VALUES (7, '2027-01-01', 3, 2)")
    assert_answers_of_local_tables(cluster)
    assert_shards_are_sound(cluster)
