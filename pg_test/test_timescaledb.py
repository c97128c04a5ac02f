"""Hypertables, whose planner hooks replace paths before or after ubtree's hooks have added theirs.

These tests are skipped on a server without TimescaleDB.
"""

from collections import Counter
from collections.abc import Iterator
from random import Random

import pytest

from harness import Connection, Installation, scalar
from pg_test import test_time_buckets as buckets
from pg_test.conftest import StartServer
from pg_test.generated.time_buckets import TimeBuckets
from pg_test.support import scans
from pg_test.support.answers import ask
from pg_test.support.expressions import assert_same_results, calls_for
from pg_test.test_generated import SEEDS

pytestmark = pytest.mark.skipif(
    not Installation.default().has_extension("timescaledb"), reason="this server has no TimescaleDB"
)

ROWS = 100_000
LOW_LEVELS = 50_300
QUERIES = [
    "SELECT count(*) FROM readings WHERE level < 500",
    "SELECT sum(level), avg(level), min(at), max(at) FROM readings WHERE level < 500",
    "SELECT device, count(*) FROM readings WHERE device < 3 GROUP BY 1",
    "SELECT device, count(DISTINCT level) FROM readings WHERE level < 50 GROUP BY 1",
    "SELECT time_bucket('1 day', at), count(*), sum(level) FROM readings GROUP BY 1",
    "SELECT * FROM readings WHERE level < 5",
    "SELECT * FROM readings WHERE (level < 5 AND device < 50) OR (level > 990 AND device > 50)",
    "SELECT * FROM readings WHERE level < 500 ORDER BY at LIMIT 10",
    "SELECT level FROM readings WHERE device < 10 ORDER BY level LIMIT 10",
    "SELECT DISTINCT device FROM readings WHERE level < 500",
    "SELECT DISTINCT ON (device) device, at FROM readings ORDER BY device, at DESC",
    "SELECT d, (SELECT count(*) FROM readings WHERE device = d) FROM generate_series(1, 3) d",
]
TEMPTATIONS = [
    {},
    scans.AGGREGATE.settings,
    {**scans.AGGREGATE.settings, **scans.IN_PARALLEL},
    {**scans.AGGREGATE.settings, "timescaledb.enable_chunkwise_aggregation": "off"},
    {**scans.AGGREGATE.settings, "enable_partitionwise_aggregate": "on"},
    scans.INDEX_ONLY.settings,
    scans.SORTED.settings,
]
COMPRESSION = """
    ALTER TABLE readings SET (
        timescaledb.enable_columnstore,
        timescaledb.segmentby = 'device',
        timescaledb.orderby = 'at');
    SELECT compress_chunk(chunk) FROM show_chunks('readings') chunk"""
LATE_ROW = "VALUES ('2026-01-02', 1, 999)"


# TimescaleDB's hooks are set at a connection's first query. So ubtree's come earlier wherever it
# stands in the list, and later only if it is not preloaded.
@pytest.fixture(params=["timescaledb", "timescaledb,ubtree", "ubtree,timescaledb"])
def db(request: pytest.FixtureRequest, start_server: StartServer) -> Iterator[Connection]:
    """The hypertable `readings`, in 12 chunks of a day, and the plain table `plain` of its rows."""
    server = start_server({"shared_preload_libraries": request.param})
    server.execute(
        "CREATE EXTENSION IF NOT EXISTS timescaledb",
        f"""CREATE TABLE plain AS
            SELECT timestamptz '2026-01-01' + i * interval '10 s' AS at, i % 100 AS device,
                   i % 997 AS level
            FROM generate_series(1, {ROWS}) i""",
        "CREATE TABLE readings (at timestamptz NOT NULL, device int, level int)",
        "SELECT create_hypertable('readings', by_range('at', interval '1 day'))",
        "INSERT INTO readings TABLE plain",
        "CREATE INDEX ON readings USING ubtree (at, device, level)",
        "VACUUM ANALYZE",
    )
    with server.connect() as connection:
        yield connection


def assert_answers_of_a_plain_table(db: Connection) -> None:
    for query in QUERIES:
        expected = Counter(ask(db, query.replace("readings", "plain")).rows)
        assert expected
        for settings in TEMPTATIONS:
            with scans.forcing(db, scans.Scan(settings, "")):
                assert Counter(ask(db, query).rows) == expected, scans.plan(db, query)


def aggregating_nodes(tree: scans.Plan) -> list[scans.Plan]:
    return [
        node for node in scans.nodes(tree) if node.get("Custom Plan Provider") == "UbtreeAggregate"
    ]


def test_partial_aggregates_are_combined_once(db: Connection) -> None:
    with scans.forcing(db, scans.AGGREGATE):
        assert aggregating_nodes(scans.plan_tree(db, QUERIES[0]))
        assert scalar(db, QUERIES[0]) == LOW_LEVELS
    assert_answers_of_a_plain_table(db)


def test_compressed_chunks_keep_their_rows(db: Connection) -> None:
    """A late row goes to its chunk's own heap, which is all that the index covers."""
    db.execute(COMPRESSION)
    assert_answers_of_a_plain_table(db)
    db.execute(f"INSERT INTO readings {LATE_ROW}; INSERT INTO plain {LATE_ROW}")
    assert scalar(db, QUERIES[0]) == LOW_LEVELS
    assert_answers_of_a_plain_table(db)
    db.execute("VACUUM ANALYZE")
    assert_answers_of_a_plain_table(db)


def test_a_continuous_aggregate_stores_every_row(db: Connection) -> None:
    db.execute(f"{COMPRESSION}; INSERT INTO readings {LATE_ROW}")
    scans.apply(db, scans.AGGREGATE.settings)
    db.execute("""
        CREATE MATERIALIZED VIEW daily WITH (timescaledb.continuous) AS
        SELECT time_bucket('1 day', at), count(*) FROM readings WHERE level < 500 GROUP BY 1""")
    assert scalar(db, "SELECT sum(count) FROM daily") == LOW_LEVELS


def test_time_bucket_is_grouped_in_the_index(db: Connection) -> None:
    """With the planner's own costs, which depend on its estimate of the groups."""
    query = "SELECT time_bucket('6 hours', at), sum(level) FROM readings GROUP BY 1"
    scans.apply(db, {"max_parallel_workers_per_gather": 0})
    assert aggregating_nodes(scans.plan_tree(db, query))
    assert set(ask(db, query).rows) == set(ask(db, query.replace("readings", "plain")).rows)


def test_every_form_of_time_bucket_agrees(start_server: StartServer) -> None:
    server = start_server({"shared_preload_libraries": "timescaledb"})
    server.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
    with server.connect() as connection:
        for seed in SEEDS:
            rng = Random(f"time_bucket {seed}")
            maker = TimeBuckets(rng, buckets.ZONES)
            for name in buckets.TYPES:
                buckets.create_times(connection, name)
                for _ in range(buckets.EXPRESSIONS):
                    buckets.check(connection, rng, maker.of_timescaledb("at", name))
        # Where the clock changes, these step back from a start that comes after the time.
        for zone in buckets.ZONES:
            assert_same_results(connection, f"time_bucket('45 minutes', at, '{zone}')")
        buckets.create_year(connection)
        for rest in ["", ", 'Europe/Lisbon'", ", interval '3 hours'"]:
            assert calls_for(connection, f"time_bucket('1 day', at{rest})") < 500


@pytest.mark.parametrize("time", ["at", "time_bucket('1 hour', at)"])
def test_chunks_are_still_excluded_at_start_up(db: Connection, time: str) -> None:
    """The bound depends on now(), so only the executor can tell that one chunk is enough."""
    age = scalar(db, "SELECT extract(epoch FROM now() - '2026-01-12 06:30')::bigint")
    query = f"SELECT count(*), sum(level) FROM readings WHERE {time} >= now() - interval '{age} s'"
    scans.apply(db, {"max_parallel_workers_per_gather": 0})
    with db.transaction():
        read = {
            node["Relation Name"]
            for node in scans.nodes(scans.executed(db, query))
            if node.get("Relation Name", "").endswith("_chunk") and node["Actual Loops"]
        }
        assert ask(db, query).rows == ask(db, query.replace("readings", "plain")).rows
    assert len(read) == 1, scans.plan(db, query)
