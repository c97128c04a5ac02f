"""What the planner expects of rows, groups and loops, at the server's default settings."""

import pytest

from harness import Connection, scalar
from pg_test.support import scans


@pytest.fixture
def readings(db: Connection) -> Connection:
    """Four years, in the order of their times."""
    db.execute("""
        SET timezone = 'UTC';
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE readings WITH (autovacuum_enabled = off) AS
        SELECT i AS id, timestamptz '2021-01-01' + i * interval '20 min' AS at, i % 20 AS probe,
            abs(hashint4(i)) % 3 AS state, md5(i::text) AS note
        FROM generate_series(1, 105000) i;
        CREATE INDEX ON readings USING ubtree (at, probe, id) INCLUDE (state)
    """)
    db.execute("VACUUM ANALYZE readings")
    return db


@pytest.mark.parametrize(
    "condition",
    [
        "extract(year FROM at) = 2022",
        "date_trunc('month', at) = '2023-02-01'",
        "at::date >= '2024-12-01'",
        "extract(year FROM at) IN (2021, 2023) AND probe < 10",
        "extract(year FROM at) = (SELECT 2022)",
    ],
)
def test_the_rows_of_a_period_reach_every_plan(readings: Connection, condition: str) -> None:
    rows = scalar(readings, f"SELECT count(*) FROM readings WHERE {condition}")
    joined = "readings, (VALUES (1), (2)) twice"
    for query, wanted in [
        (f"SELECT probe FROM readings WHERE {condition}", rows),
        (f"SELECT note FROM readings WHERE {condition}", rows),
        (f"SELECT note FROM {joined} WHERE {condition}", 2 * rows),
    ]:
        assert scans.plan_tree(readings, query, "COSTS")["Plan Rows"] == pytest.approx(wanted, 0.4)


@pytest.mark.parametrize(
    ("keys", "where"),
    [
        ("date_trunc('month', at), probe, state", "true"),
        ("at::date, state", "at >= '2024-12-01'"),
        ("date_bin('6 hours', at, '2020-01-01')", "at < '2021-03-01'"),
        ("extract(hour FROM at), extract(dow FROM at)", "true"),
        ("id / 5000, id % 7", "true"),
        ("floor(id / 2500.0), state", "true"),
        ("to_char(date_trunc('year', at), 'YY'), probe", "true"),
        ("CASE WHEN id < 100 THEN 'early' ELSE 'late' END, probe", "true"),
    ],
)
def test_groups_are_counted_from_the_searched_range(
    readings: Connection, keys: str, where: str
) -> None:
    query = f"SELECT {keys}, count(*) FROM readings WHERE {where} GROUP BY {keys}"
    nodes = scans.nodes(scans.executed(readings, query))
    (node,) = (each for each in nodes if each.get("Custom Plan Provider") == "UbtreeAggregate")
    assert node["Plan Rows"] == pytest.approx(node["Actual Rows"], 0.5)


def test_a_generic_plan_aggregates_by_any_unit(readings: Connection) -> None:
    readings.execute("""
        SET plan_cache_mode = force_generic_plan;
        PREPARE chart (text, text) AS
        SELECT date_trunc($1, at, $2), count(*) FROM readings WHERE probe = 1 GROUP BY 1
    """)
    assert "UbtreeAggregate" in scans.plan(readings, "EXECUTE chart ('month', 'UTC')")


def test_visibility_is_priced_as_the_map_is_now(readings: Connection) -> None:
    def cost() -> float:
        tree = scans.plan_tree(readings, "SELECT sum(state) FROM readings WHERE probe = 1", "COSTS")
        assert scans.indexes_read(tree)
        return float(tree["Total Cost"])

    clean = cost()
    readings.execute("DELETE FROM readings WHERE id % 50 = 0")
    assert cost() > 2 * clean


def test_a_loop_of_slices_is_left_to_a_b_tree(db: Connection) -> None:
    db.execute("""
        SET random_page_cost = 1.1;
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE days AS SELECT i AS id, i / 20 AS week FROM generate_series(0, 40000) i;
        CREATE TABLE sales AS
        SELECT i / 50 * 733 % 4001 AS day, abs(hashint4(i)) % 9000 AS item,
            abs(hashint4(-i)) % 9000 AS buyer, hashint8extended(i, 1) AS a,
            hashint8extended(i, 2) AS b, md5(i::text) AS c, repeat('.', 100) AS note
        FROM generate_series(1, 200000) i;
        CREATE INDEX by_day ON sales (day);
        CREATE INDEX wide ON sales USING ubtree (day, item, buyer) INCLUDE (a, b, c);
        SET ubtree.enable_join = off;
        SET enable_hashjoin = off;
        SET enable_mergejoin = off
    """)
    db.execute("VACUUM ANALYZE days, sales")
    query = "SELECT max(a) FROM sales JOIN days ON id = day WHERE week < 10"
    assert scans.indexes_read(scans.plan_tree(db, query)) == {"by_day"}
    db.execute("DROP INDEX by_day")
    assert scans.indexes_read(scans.plan_tree(db, query)) == {"wide"}


@pytest.mark.parametrize("page_cost", [1.1, 4])
def test_a_tenth_of_a_table_is_fetched_without_a_bitmap(db: Connection, page_cost: float) -> None:
    db.execute(f"""
        SET random_page_cost = {page_cost};
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE t AS SELECT abs(hashint4(i)) % 1000 AS a, abs(hashint4(-i)) % 1000 AS b,
            md5(i::text) AS note
        FROM generate_series(1, 200000) i;
        CREATE INDEX ON t USING ubtree (a, b)
    """)
    db.execute("VACUUM ANALYZE t")
    assert "Index Scan using" in scans.plan(db, "SELECT note FROM t WHERE a < 316 AND b < 316")


def test_estimated_groups_tell_nothing_of_hidden_values(db: Connection) -> None:
    def estimates(greatest: int) -> list[float]:
        with scans.forcing(db, scans.AGGREGATE):
            db.execute(f"""
                CREATE TABLE pay AS SELECT i AS id, i::numeric AS salary
                FROM generate_series(1, 2999) i UNION ALL SELECT 3000, {greatest};
                CREATE INDEX ON pay USING ubtree (id, salary);
                ANALYZE pay;
                ALTER TABLE pay ENABLE ROW LEVEL SECURITY;
                CREATE POLICY early ON pay USING (id < 2000);
                CREATE ROLE clerk;
                GRANT SELECT ON pay TO clerk;
                SET LOCAL ROLE clerk
            """)
            query = "SELECT floor(salary / 100000), count(*) FROM pay GROUP BY 1"
            assert "UbtreeAggregate" in scans.plan(db, query)
            return [node["Plan Rows"] for node in scans.nodes(scans.plan_tree(db, query, "COSTS"))]

    assert estimates(3000) == estimates(5_000_000)


def test_a_page_of_a_small_group_is_found_from_the_group(db: Connection) -> None:
    db.execute("""
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE shops AS SELECT i AS id, CASE WHEN i < 12 THEN 1 ELSE 2 END AS chain
        FROM generate_series(0, 1999) i;
        ALTER TABLE shops ADD PRIMARY KEY (id);
        CREATE TABLE alerts AS SELECT i AS id, abs(hashint4(i)) % 2000 AS shop,
            abs(hashint4(-i)) % 5 AS level, md5(i::text) AS note
        FROM generate_series(1, 200000) i;
        CREATE INDEX wide ON alerts USING ubtree (shop, level, id)
    """)
    db.execute("VACUUM ANALYZE shops, alerts")

    def rows_read(chain: int) -> float:
        query = f"""
            SELECT * FROM alerts WHERE shop IN (SELECT id FROM shops WHERE chain = {chain})
            AND level = 3 ORDER BY id DESC LIMIT 20
        """
        nodes = scans.nodes(scans.executed(db, query))
        (node,) = (each for each in nodes if each.get("Index Name") == "wide")
        return float(node["Actual Rows"] * node["Actual Loops"])

    assert rows_read(1) < 400
    assert rows_read(2) < 40
