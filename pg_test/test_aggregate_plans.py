"""Aggregates in the index among partitions, subqueries, workers, policies and other servers."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from psycopg.errors import InsufficientPrivilege

from harness import Connection, Server, scalar
from harness.server import PORT, SUPERUSER
from pg_test.conftest import StartServer
from pg_test.support import scans
from pg_test.support.answers import agreed_answer, ask
from pg_test.support.interrupts import assert_cancellable, assert_times_out
from pg_test.support.scans import AGGREGATE, Plan

PARTITIONS = 8
COLUMNS = "(shop int, day int, kind text, price numeric)"
INDEX = "USING ubtree (shop, day) INCLUDE (kind, price)"
ROWS = """SELECT i % 80, i / 80, 'kind ' || i % 7, nullif(i % 1000, 3) * 0.25
          FROM generate_series(1, 40000) i"""
TOTALS = "count(*), sum(price), avg(day), stddev(price), min(kind)"
REPORT = f"SELECT kind, {TOTALS} FROM sales WHERE day > 20 GROUP BY kind"
REPORTS = [
    REPORT,
    f"SELECT {TOTALS} FROM sales WHERE day > 20",
    "SELECT shop, count(DISTINCT kind), sum(price) FROM sales WHERE day > 20 GROUP BY shop",
    "SELECT count(DISTINCT price), count(DISTINCT kind) FROM sales WHERE day > 20",
    """SELECT kind, percentile_cont(0.9) WITHIN GROUP (ORDER BY price),
              mode() WITHIN GROUP (ORDER BY day) FROM sales WHERE day > 20 GROUP BY kind""",
    """SELECT kind, shop < 9, grouping(kind), avg(price) FROM sales WHERE day > 20
       GROUP BY ROLLUP (2, 1)""",
]


def create_sales(db: Connection) -> None:
    db.execute(f"CREATE TABLE sales {COLUMNS}; INSERT INTO sales {ROWS}")
    db.execute(f"CREATE INDEX ON sales {INDEX}")
    db.execute("VACUUM ANALYZE sales")


def create_partitioned_sales(db: Connection, indexed: range = range(PARTITIONS)) -> None:
    db.execute(f"CREATE TABLE sales {COLUMNS} PARTITION BY RANGE (shop)")
    for number in range(PARTITIONS):
        bounds = f"FROM ({10 * number}) TO ({10 * number + 10})"
        db.execute(f"CREATE TABLE sales{number} PARTITION OF sales FOR VALUES {bounds}")
    db.execute(f"INSERT INTO sales {ROWS}")
    for number in indexed:
        db.execute(f"CREATE INDEX ON sales{number} {INDEX}")
    db.execute("VACUUM ANALYZE sales")


def aggregate_nodes(db: Connection, query: str, scan: scans.Scan = AGGREGATE) -> list[Plan]:
    with scans.forcing(db, scan):
        found = scans.nodes(scans.executed(db, query))
    return [node for node in found if node.get("Custom Plan Provider") == "UbtreeAggregate"]


def loops_by_table(db: Connection, query: str) -> dict[str, int]:
    """Of the partitions that were read."""
    found = aggregate_nodes(db, query)
    return {node["Relation Name"]: node["Actual Loops"] for node in found if node["Actual Loops"]}


def test_the_planner_chooses_it_by_cost(db: Connection) -> None:
    create_sales(db)
    for query in REPORTS:
        assert AGGREGATE.shown_as in scans.plan(db, query)


@pytest.mark.parametrize("setting", ["ubtree.enable_aggregate", "enable_indexscan"])
def test_a_setting_turns_it_off(db: Connection, setting: str) -> None:
    create_sales(db)
    db.execute(f"SET {setting} = off")
    for query in REPORTS:
        assert AGGREGATE.shown_as not in scans.plan(db, query)


def test_counts_have_a_setting_of_their_own(db: Connection) -> None:
    create_sales(db)
    db.execute("SET ubtree.enable_count = off")
    assert AGGREGATE.shown_as not in scans.plan(db, "SELECT count(*) FROM sales WHERE day > 20")
    assert AGGREGATE.shown_as in scans.plan(db, "SELECT sum(price) FROM sales WHERE day > 20")


@pytest.mark.parametrize("outputs", ["count(*)", TOTALS])
def test_partitions_are_pruned_at_start_up(db: Connection, outputs: str) -> None:
    create_partitioned_sales(db)
    db.execute("SET app.shop = 25; SET plan_cache_mode = force_generic_plan")
    select = f"SELECT {outputs} FROM sales WHERE shop ="
    expected = agreed_answer(db, AGGREGATE, f"{select} 25").rows
    db.execute(f"PREPARE of_shop AS {select} $1")
    for query in (
        f"{select} current_setting('app.shop')::int",
        f"{select} (SELECT 25)",
        "EXECUTE of_shop(25)",
    ):
        assert loops_by_table(db, query) == {"sales2": 1}
        with scans.forcing(db, AGGREGATE):
            assert ask(db, query).rows == expected
    assert loops_by_table(db, "EXECUTE of_shop(999)") == {}
    assert scalar(db, "EXECUTE of_shop(999)") == 0


@pytest.mark.parametrize("output", ["count(*)", "sum(price)"])
def test_partitions_are_pruned_at_each_rescan(db: Connection, output: str) -> None:
    create_partitioned_sales(db)
    query = f"""SELECT wanted, (SELECT {output} FROM sales WHERE shop = wanted)
                FROM unnest(ARRAY[5, 71, NULL, 6, 999, 5]) wanted"""
    assert len(agreed_answer(db, AGGREGATE, query).rows) == 6
    assert loops_by_table(db, query) == {"sales0": 3, "sales7": 1}


@pytest.mark.parametrize("partitionwise", ["off", "on"])
@pytest.mark.parametrize("query", REPORTS)
def test_some_partitions_have_no_index(db: Connection, query: str, partitionwise: str) -> None:
    indexed = range(1, PARTITIONS - 1)
    create_partitioned_sales(db, indexed)
    db.execute(f"SET enable_partitionwise_aggregate = {partitionwise}")
    may_scan = replace(AGGREGATE, settings={**AGGREGATE.settings, "enable_seqscan": "on"})
    assert agreed_answer(db, may_scan, query).rows
    tables = {node["Relation Name"] for node in aggregate_nodes(db, query, may_scan)}
    assert tables == {f"sales{number}" for number in indexed}


def test_an_inheritance_parent_has_rows_too(db: Connection) -> None:
    create_sales(db)
    db.execute(f"""
        CREATE TABLE returns (reason text, price numeric, kind text, day int, shop int);
        ALTER TABLE returns INHERIT sales;
        INSERT INTO returns SELECT '', -price, kind, day, shop FROM sales WHERE shop < 40;
        CREATE INDEX ON returns {INDEX}
    """)
    db.execute("VACUUM ANALYZE returns")
    both = agreed_answer(db, AGGREGATE, REPORT).rows
    assert both != agreed_answer(db, AGGREGATE, REPORT.replace("sales", "ONLY sales")).rows
    assert loops_by_table(db, REPORT) == {"sales": 1, "returns": 1}


@pytest.mark.parametrize(
    "inner",
    [
        "SELECT sum(price) FROM sales WHERE shop = n AND day > n",
        "SELECT sum(price * n) FROM sales WHERE shop < 9",
        "SELECT count(*) FILTER (WHERE day % 9 < n) FROM sales WHERE shop < 9",
        "SELECT max(kind || n) FROM sales WHERE shop < 9",
        "SELECT count(DISTINCT kind) FROM sales WHERE shop = 1 AND day < n",
        "SELECT count(*) FROM sales WHERE shop < 9 AND kind LIKE '%' || n",
        "SELECT count(*) FROM sales WHERE shop < 9 GROUP BY day / n ORDER BY 1 DESC LIMIT 1",
        "SELECT sum(price) FROM sales WHERE shop < 9 HAVING count(*) > 1000 * n",
        "SELECT count(DISTINCT day) FROM sales WHERE shop < 9 HAVING count(*) > 1000 * n",
        "SELECT count(DISTINCT day) FROM sales WHERE shop < 9 AND n > 2",
        "SELECT percentile_disc(n / 100.0) WITHIN GROUP (ORDER BY price) FROM sales WHERE shop < 9",
        """SELECT count(DISTINCT price) FROM sales WHERE shop < 9
           GROUP BY day / 7, day / 100 ORDER BY 1 LIMIT 1 OFFSET n""",
    ],
)
def test_a_correlated_subquery_starts_afresh(db: Connection, inner: str) -> None:
    create_sales(db)
    query = f"SELECT n, ({inner}) FROM unnest(ARRAY[2, 5, NULL, 2, 70, 1]) n"
    answer = agreed_answer(db, AGGREGATE, query)
    assert len({value for _, value in answer.rows}) > 1


@pytest.mark.parametrize("leader", ["on", "off"])
@pytest.mark.parametrize("is_partitioned", [False, True])
def test_workers_share_the_rows(db: Connection, leader: str, is_partitioned: bool) -> None:
    if is_partitioned:
        create_partitioned_sales(db)
    else:
        create_sales(db)
    db.execute("DELETE FROM sales WHERE day % 50 = 0")
    settings = {**AGGREGATE.settings, **scans.IN_PARALLEL, "parallel_leader_participation": leader}
    parallel = replace(AGGREGATE, settings={**settings, "enable_material": "off"})
    # The outer join starts the workers afresh for each of its rows.
    repeated = f"SELECT * FROM (VALUES (1), (2), (3)) again LEFT JOIN ({REPORT}) report ON true"
    for query in (*REPORTS, repeated, repeated.replace(REPORT, REPORTS[3])):
        with scans.forcing(db, parallel):
            shown = scans.plan(db, query, "ANALYZE")
        assert re.search(r"Workers Launched: [12].*UbtreeAggregate", shown, re.DOTALL)
        assert agreed_answer(db, parallel, query).rows


@pytest.mark.parametrize(
    "policy",
    [
        "shop = current_setting('app.shop')::int",
        "shop % 10 = 5",
        "shop IN (5, 15) AND kind <> 'kind 1'",
    ],
)
def test_a_policy_hides_rows_from_every_expression(db: Connection, policy: str) -> None:
    create_sales(db)
    db.execute(f"""
        ALTER TABLE sales ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON sales USING ({policy});
        CREATE FUNCTION spy(shop int) RETURNS int STABLE COST 0.001 LANGUAGE plpgsql AS $$
            BEGIN RETURN CASE WHEN shop % 10 = 5 THEN shop ELSE shop / (shop - shop) END; END $$;
        SET app.shop = 5;
        SET ROLE pg_read_all_data
    """)
    for query in (
        *REPORTS[:2],
        "SELECT count(DISTINCT spy(shop)) FROM sales",
        "SELECT sum(spy(shop)), count(*) FILTER (WHERE spy(shop) > 0) FROM sales",
        "SELECT spy(shop), count(*) FROM sales GROUP BY 1",
        "SELECT sum(price) FROM sales WHERE spy(shop) > 0",
        "SELECT sum(day / (shop % 10)) FROM sales WHERE 5 / (shop % 10) > 0",
    ):
        answer = agreed_answer(db, AGGREGATE, query)
        assert answer.rows and not answer.error


def test_a_standby_aggregates(start_server: StartServer) -> None:
    primary = start_server({})
    with primary.connect() as writer:
        create_sales(writer)
        with primary.standby() as standby, standby.connect() as reader:
            for change in (
                "UPDATE sales SET price = price + 1 WHERE day % 9 = 0",
                "DELETE FROM sales WHERE shop < 20",
                "VACUUM sales",
                f"INSERT INTO sales {ROWS}",
            ):
                writer.execute(change)
                standby.catch_up_with(primary)
                for query in REPORTS:
                    replayed = agreed_answer(reader, AGGREGATE, query)
                    assert set(replayed.rows) == set(ask(writer, query).rows)
            assert standby.trouble() == []


def test_a_foreign_server_aggregates(server: Server, database: str, db: Connection) -> None:
    """One partition is local, and the other is a table that postgres_fdw reaches."""
    create_sales(db)
    db.execute(f"""
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
            host '{server.folder}', port '{PORT}', dbname '{database}',
            options '-c session_preload_libraries=auto_explain -c auto_explain.log_min_duration=0');
        CREATE USER MAPPING FOR CURRENT_USER SERVER shard OPTIONS (user '{SUPERUSER}');
        CREATE TABLE spread {COLUMNS} PARTITION BY RANGE (shop);
        CREATE TABLE near PARTITION OF spread FOR VALUES FROM (80) TO (160);
        CREATE FOREIGN TABLE far PARTITION OF spread FOR VALUES FROM (0) TO (80)
            SERVER shard OPTIONS (table_name 'sales');
        INSERT INTO near SELECT shop + 80, day, kind, price FROM sales;
        CREATE INDEX ON near {INDEX};
        SET enable_partitionwise_aggregate = on
    """)
    db.execute("VACUUM ANALYZE near")
    db.execute("ANALYZE far")
    by_shop = "SELECT shop, count(*), sum(price) FROM spread WHERE day > 20 GROUP BY shop"
    mark = len(server.log())
    found = ask(db, by_shop).rows
    assert f"{AGGREGATE.shown_as} on sales" in server.log()[mark:]
    assert f"{AGGREGATE.shown_as} on near" in scans.plan(db, by_shop)
    db.execute("SET enable_partitionwise_aggregate = off")
    assert set(found) == set(agreed_answer(db, AGGREGATE, by_shop).rows)
    assert agreed_answer(db, AGGREGATE, REPORT.replace("sales", "spread")).rows


def peak_private_kilobytes(db: Connection) -> int:
    """Counts all of the shared memory that it has touched by now as part of the peak."""
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    kilobytes = {name: int(value) for name, value in re.findall(r"(\w+):\s*(\d+) kB", status)}
    return kilobytes["VmHWM"] - kilobytes["RssShmem"] - kilobytes["RssFile"]


def test_millions_of_groups_stay_within_work_mem(
    server: Server, database: str, db: Connection
) -> None:
    groups = 2_000_000
    db.execute(f"""
        CREATE UNLOGGED TABLE t AS SELECT i AS a, i % 10 AS x FROM generate_series(1, {groups}) i;
        CREATE INDEX ON t USING ubtree (a, x)
    """)
    db.execute("VACUUM ANALYZE t")
    # The planner expects few groups, and so takes the node that it might otherwise avoid.
    db.execute("ALTER TABLE t ALTER a SET (n_distinct = 100); ANALYZE t")
    for query in (
        "SELECT count(*) FROM (SELECT a, sum(x) AS total FROM t GROUP BY a) g WHERE total < 10",
        "SELECT count(*) FROM (SELECT DISTINCT a::text FROM t) g",
        "SELECT count(DISTINCT a) FROM t",
    ):
        with server.connect(database, settings={**AGGREGATE.settings, "work_mem": "1MB"}) as fresh:
            assert AGGREGATE.shown_as in scans.plan(fresh, query)
            before = peak_private_kilobytes(fresh)
            assert scalar(fresh, query) == groups
            assert peak_private_kilobytes(fresh) - before < 12_000


def test_long_results_stay_within_work_mem(server: Server, database: str, db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 4 AS a, i AS k FROM generate_series(1, 6000) i;
        CREATE INDEX ON t USING ubtree (a) INCLUDE (k)
    """)
    db.execute("VACUUM ANALYZE t")
    query = "SELECT count(repeat(k::text, 25000)) FROM t WHERE a = 1"
    with server.connect(database, settings={**AGGREGATE.settings, "work_mem": "1MB"}) as fresh:
        assert AGGREGATE.shown_as in scans.plan(fresh, query)
        before = peak_private_kilobytes(fresh)
        assert scalar(fresh, query) == 1500
        assert peak_private_kilobytes(fresh) - before < 12_000


@pytest.mark.parametrize(
    "query",
    [
        "SELECT sum(length(md5(repeat(day::text, 3000000)))) FROM sales",
        "SELECT count(*) FROM sales GROUP BY md5(repeat(day::text, 3000000))",
        "SELECT sum(price) FROM sales WHERE md5(repeat(day::text, 3000000)) = ''",
        # Only the kernels run, a million times.
        """SELECT max((SELECT sum(price * day) FROM sales WHERE day > -n))
           FROM generate_series(1, 1000000) n""",
    ],
    ids=["argument", "key", "condition", "kernels"],
)
def test_it_can_be_cancelled(db: Connection, query: str) -> None:
    create_sales(db)
    with scans.forcing(db, AGGREGATE):
        assert AGGREGATE.shown_as in scans.plan(db, query)
        assert_times_out(db, query)
    assert_cancellable(db)
    assert agreed_answer(db, AGGREGATE, REPORT).rows


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("sum(price * day) FROM sales WHERE shop < 9", None),
        ("sum(price + tax) FROM sales", 'The index does not hold column "tax".'),
        ("count(*) FROM sales WHERE tax > 0", 'The index does not hold column "tax".'),
        ("count(*) FROM sales GROUP BY tax", 'The index does not hold column "tax".'),
        ("array_agg(day) FROM sales", "The index has no code for array_agg(anynonarray)."),
        (
            "sum(day ORDER BY shop) FROM sales",
            "The index has no code for sum(integer) in this order.",
        ),
        ("count(DISTINCT day::bit(4)) FROM sales", "The index cannot hash values of type bit."),
        (
            "DISTINCT ON (shop) day FROM sales ORDER BY shop, day::oid",
            "The index cannot sort values of type oid in this order.",
        ),
        (
            "day, day, count(*) FROM sales GROUP BY ROLLUP (1, 2)",
            "The query has more than 256 grouping sets, or a key of them is constant or repeated.",
        ),
        (
            "sum(random() * 2) FROM sales",
            "The index cannot compute (random() * '2'::double precision), which is volatile.",
        ),
        (
            "sum((SELECT day)) FROM sales",
            "The index cannot compute an expression on a subquery's result.",
        ),
    ],
)
def test_what_keeps_an_aggregate_out_is_named(
    db: Connection, query: str, reason: str | None
) -> None:
    create_sales(db)
    db.execute("ALTER TABLE sales ADD tax numeric")
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_detail))
    for is_on in (False, True):
        db.execute(f"SET ubtree.explain_aggregates = {is_on}")
        plan = str(db.execute(f"EXPLAIN SELECT {query}").fetchall())
        assert ("UbtreeAggregate" in plan) == (reason is None)
        assert notices == ([reason] if is_on and reason else [])


def test_very_long_expressions(db: Connection) -> None:
    create_sales(db)
    arms = " ".join(f"WHEN day = {number} THEN {number}" for number in range(20_000))
    choices = " OR ".join(f"(price < day AND kind = '{number}')" for number in range(20_000))
    for select in (f"sum(CASE {arms} END)", f"count(*) FILTER (WHERE {choices})"):
        query = f"SELECT {select} FROM sales WHERE shop = 1 AND day < 50"
        assert not agreed_answer(db, AGGREGATE, query).error
    sums = ", ".join(f"sum(day + {number})" for number in range(1700))
    query = f"SELECT kind, ARRAY[{sums}] FROM sales WHERE shop = 1 GROUP BY kind ORDER BY kind"
    assert not agreed_answer(db, replace(AGGREGATE, shown_as="sales_shop_day"), query).error


@pytest.mark.parametrize(
    "query",
    [
        "sum(shop * day) FROM sales",
        "count(*) FROM sales WHERE shop <> day",
        "count(*) FROM sales WHERE shop <> 5",
        "sum(CASE WHEN day < 0 THEN abs(day) END) FROM sales",
    ],
)
def test_functions_that_may_not_be_executed(db: Connection, query: str) -> None:
    create_sales(db)
    db.execute("REVOKE EXECUTE ON FUNCTION int4mul, int4ne, abs(int) FROM PUBLIC")
    db.execute("SET ROLE pg_read_all_data")
    scans.apply(db, AGGREGATE.settings)
    assert "UbtreeAggregate" in str(db.execute(f"EXPLAIN SELECT {query}").fetchall())
    with pytest.raises(InsufficientPrivilege, match="for function"):
        db.execute(f"SELECT {query}")
