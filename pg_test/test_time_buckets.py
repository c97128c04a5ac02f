"""A bucket of time is computed once for each period, and is exact where clocks change.

UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

import re
from random import Random

import pytest

from harness import Connection
from pg_test.generated.predicates import with_literals
from pg_test.generated.time_buckets import TimeBuckets
from pg_test.generated.time_functions import ZONE_NAMES
from pg_test.support import scans
from pg_test.support.answers import agreed_answer, answer_by
from pg_test.support.expressions import EACH_ROW, assert_same_results, by_row, calls_for, calls_in
from pg_test.test_generated import SEEDS
from pg_test.test_time_functions import CHANGES

EXPRESSIONS = 100
TYPES = ["timestamp", "timestamptz"]
ZONES = [*ZONE_NAMES, "Asia/Kathmandu", "Africa/Monrovia"]
# Besides changes of the clock: the ends of months, and days when zones left local mean time.
DAYS = [
    *CHANGES,
    "2020-01-30",
    "2021-02-28",
    "2021-03-30",
    "1883-11-18",
    "1972-01-07",
    "1970-01-01",
]
DAYS += ["0001-01-01", "0044-03-15 BC", "2437-11-01"]
ROWS_IN_YEAR = 20_000


def create_times(db: Connection, type_name: str) -> None:
    """For each of `DAYS`, a partition with times around it. The last has the infinities."""
    db.execute(f"""
        SET timezone = UTC; SET client_min_messages = warning; DROP TABLE IF EXISTS t;
        CREATE TABLE t (k int, day int, at {type_name}) PARTITION BY LIST (day);
        CREATE INDEX ON t USING ubtree (k) INCLUDE (day, at)""")
    for number, day in enumerate([*DAYS, "2000-01-01"]):
        db.execute(f"""
            CREATE TABLE t{number} PARTITION OF t FOR VALUES IN ({number});
            INSERT INTO t SELECT 2 * step + nudge, {number},
                timestamp '{day}' + step * interval '15 min' - nudge * interval '1 us'
            FROM generate_series(-130, 230) step, generate_series(0, 1) nudge""")
    db.execute(
        f"INSERT INTO t SELECT 0, {len(DAYS)}, unnest('{{infinity,-infinity}}'::timestamp[])"
    )
    db.execute("INSERT INTO t SELECT DISTINCT 1000, day, NULL::timestamp FROM t WHERE day % 2 = 0")
    db.execute("VACUUM ANALYZE t")


def create_year(db: Connection) -> None:
    """Times in no order, so that each leaf spans the year."""
    db.execute(f"""
        SET timezone = 'America/New_York'; DROP TABLE IF EXISTS t; SELECT setseed(0.2);
        CREATE TABLE t AS SELECT k, timestamptz '2026-01-01' + random() * interval '365 days' AS at
        FROM generate_series(1, {ROWS_IN_YEAR}) k;
        CREATE INDEX ON t USING ubtree (k) INCLUDE (at)""")
    db.execute("VACUUM ANALYZE t")


def check(db: Connection, rng: Random, marked: str) -> None:
    """In a random zone, with the constants as they are or as parameters."""
    if rng.random() < 0.4:
        marked = re.sub(r"(⟦[^⟧]*⟧::\w+)", r"(SELECT \1)", marked)
    zone, has_small_limits = rng.choice(ZONES), rng.random() < 0.2
    scans.apply(db, {"timezone": zone, "ubtree.debug_small_limits": str(has_small_limits)})
    days = ", ".join(map(str, rng.sample(range(len(DAYS) + 1), 5)))
    query = by_row(with_literals(marked), f"day IN ({days})")
    found, expected = (answer_by(db, scan, query) for scan in [EACH_ROW, scans.SEQUENTIAL])
    # Which of several errors comes first depends on the order of the rows.
    assert bool(found.error) == bool(expected.error), f"{query} in {zone}"
    assert set(found.rows) == set(expected.rows), f"{query} in {zone}"
    scans.apply(db, {"ubtree.debug_small_limits": "off"})


@pytest.mark.parametrize("type_name", TYPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_each_time_gets_the_servers_bucket(db: Connection, type_name: str, seed: int) -> None:
    rng = Random(f"buckets {type_name} {seed}")
    create_times(db, type_name)
    maker = TimeBuckets(rng, [*ZONES, "EST", "MSK"])
    for _ in range(EXPRESSIONS):
        check(db, rng, maker.any("at", type_name)[0])


# Each with its number of groups in the year, and the most calls that it may take.
CHART_BUCKETS = [
    ("floor(extract(epoch FROM at) / 86400) * 86400", 366, 0),
    ("to_timestamp(604800 * floor(date_part('epoch', at) / 604800))", 53, 0),
    ("extract(epoch FROM at AT TIME ZONE 'CET')::bigint / 86400", 366, 0),
    (
        "to_char(to_timestamp(floor(extract(epoch FROM at) / 86400) * 86400), 'YYYY-MM-DD')",
        366,
        370,
    ),
    ("date_trunc('week', at + interval '1 day') - interval '1 day'", 53, 380),
    ("date_trunc('quarter', at - interval '1 month')", 5, 400),
    ("date_trunc('Months', at AT TIME ZONE 'Europe/Lisbon')", 13, 370),
    ("to_char(at, 'YYYY-MM')", 12, 370),
    ("to_char(at, 'Dy')", 7, 370),
    (
        "extract(year FROM at) || '-' || extract(month FROM at) || '-' || extract(day FROM at)",
        365,
        370,
    ),
    ("extract(dow FROM at) * 100 + extract(hour FROM at)", 168, 8800),
]


def test_buckets_take_few_calls_and_are_estimated_well(db: Connection) -> None:
    create_year(db)
    for bucket, groups, most_calls in CHART_BUCKETS:
        query = f"SELECT {bucket}, count(*) FROM t GROUP BY 1"
        assert len(agreed_answer(db, scans.AGGREGATE, query).rows) == groups, bucket
        assert calls_in(db, query) <= most_calls, bucket
        with scans.forcing(db, scans.AGGREGATE):
            nodes = scans.nodes(scans.plan_tree(db, query, "COSTS"))
            (node,) = (each for each in nodes if "Index Name" in each)
        assert groups / 1.5 <= node["Plan Rows"] <= groups * 1.5, bucket


def test_a_unit_and_a_zone_that_change_between_scans(db: Connection) -> None:
    create_year(db)
    inner = "SELECT date_trunc(unit, at + shift, zone) AS start, count(*) FROM t GROUP BY 1"
    query = f"""
        SELECT unit, zone, g.* FROM (VALUES
            ('month', 'Asia/Kathmandu', interval '0'), ('day', 'UTC', '1 hour'),
            ('day', 'America/Havana', '1 month'), ('year', 'EST', '0'), ('day', NULL, '0')
        ) v (unit, zone, shift), LATERAL ({inner}) g"""
    assert len(agreed_answer(db, EACH_ROW, query).rows) > 700
    assert calls_in(db, query) < ROWS_IN_YEAR + 4 * 400
    unknown = "date_trunc('day', at, (SELECT 'Nowhere'))"
    assert "not recognized" in assert_same_results(db, unknown).error
    assert calls_for(db, "date_trunc((SELECT 'day'), at, (SELECT 'CET'))") < 370
