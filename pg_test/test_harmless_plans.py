"""Adding a ubtree index does not lead the planner to a plan that does more work."""

import pytest

from harness import Connection
from pg_test.support import scans
from pg_test.support.scans import Plan

# A descent in a taller tree, a metapage, and the visibility map.
FEW_BUFFERS = 10


@pytest.fixture(autouse=True)
def _one_process(db: Connection) -> None:
    db.execute("SET max_parallel_workers_per_gather = 0; SELECT setseed(0.3)")


def load(db: Connection, statements: str) -> None:
    db.execute(statements)
    db.execute("VACUUM ANALYZE")


def settled(db: Connection, query: str) -> Plan:
    """The second run, when a B-tree has marked its dead entries."""
    scans.executed(db, query)
    return scans.executed(db, query)


def without_ubtree(db: Connection, query: str) -> Plan:
    with db.transaction(force_rollback=True):
        db.execute("DROP INDEX added")
        return settled(db, query)


def assert_no_more_buffers(db: Connection, *queries: str) -> None:
    for query in queries:
        allowed = 1.25 * scans.buffers(without_ubtree(db, query)) + FEW_BUFFERS
        assert scans.buffers(settled(db, query)) <= allowed, scans.plan(db, query)


def assert_b_tree_is_kept(db: Connection, *queries: str) -> None:
    for query in queries:
        assert scans.indexes_read(settled(db, query)) == {"ideal"}, scans.plan(db, query)
    assert_no_more_buffers(db, *queries)


@pytest.mark.parametrize("priority", ["0", "i % 2", "(i < 50)::int"])
def test_a_b_tree_is_not_charged_for_ties(db: Connection, priority: str) -> None:
    load(
        db,
        f"""CREATE TABLE t AS SELECT i AS id, i % 7 AS lane, {priority} AS priority, md5(i::text)
            FROM generate_series(1, 100000) i;
            CREATE INDEX ideal ON t (lane, priority DESC, id);
            CREATE INDEX added ON t USING ubtree (lane, priority, id)""",
    )
    assert_b_tree_is_kept(
        db,
        "SELECT * FROM t WHERE lane = 2 ORDER BY priority DESC, id LIMIT 1",
        "SELECT * FROM t WHERE lane = 2 ORDER BY priority, id DESC LIMIT 20",
        "SELECT * FROM t ORDER BY lane, priority DESC, id LIMIT 5",
    )


@pytest.mark.parametrize(
    "b_tree", ["(is_open, id)", "(id) WHERE is_open = 1"], ids=["compound", "partial"]
)
def test_a_b_tree_is_not_charged_for_rows_that_it_skips(db: Connection, b_tree: str) -> None:
    load(
        db,
        f"""CREATE TABLE t AS SELECT i AS id, (i > 130000)::int AS is_open, md5(i::text),
                hashint4(i) & 4095 AS x, hashint4(-i) & 4095 AS y
            FROM generate_series(1, 150000) i;
            CREATE INDEX ideal ON t {b_tree};
            CREATE INDEX added ON t USING ubtree (id, is_open, x, y)""",
    )
    oldest = "SELECT * FROM t WHERE is_open = 1 ORDER BY id LIMIT 10"
    assert_b_tree_is_kept(db, oldest, "SELECT min(id) FROM t WHERE is_open = 1")
    if "WHERE" not in b_tree:
        assert_b_tree_is_kept(db, "SELECT max(id) FROM t WHERE is_open = 0")
    db.execute("UPDATE t SET is_open = 0 WHERE id BETWEEN 130001 AND 142000")
    assert_b_tree_is_kept(db, oldest)


@pytest.mark.parametrize("method", ["HASH (id)", "RANGE (id)"])
def test_planning_reads_no_leaves_of_each_partition(db: Connection, method: str) -> None:
    partitions, rows = 60, 2000
    db.execute(f"CREATE TABLE t (id int PRIMARY KEY, x int, y int) PARTITION BY {method}")
    for number in range(partitions):
        by_hash = f"WITH (MODULUS {partitions}, REMAINDER {number})"
        by_range = f"FROM ({number * rows}) TO ({(number + 1) * rows})"
        bounds = by_hash if "HASH" in method else by_range
        db.execute(f"CREATE TABLE t{number} PARTITION OF t FOR VALUES {bounds}")
    load(
        db,
        f"""INSERT INTO t SELECT i, hashint4(i) & 1023, hashint4(-i) & 1023
            FROM generate_series(0, {partitions * rows - 1}) i;
            CREATE INDEX added ON t USING ubtree (id, x, y) WITH (fillfactor = 10)""",
    )
    query = "SELECT * FROM t WHERE x < 512 ORDER BY id LIMIT 3"
    assert_no_more_buffers(db, query)
    looking_ahead = scans.planning_buffers(db, query)
    db.execute("SET ubtree.enable_tetris = off")
    assert looking_ahead - scans.planning_buffers(db, query) <= 3 * partitions


def test_a_count_reads_only_the_partitions_that_a_scan_would(db: Connection) -> None:
    db.execute("CREATE TABLE t (day date, x int) PARTITION BY HASH (day)")
    for number in range(40):
        bounds = f"WITH (MODULUS 40, REMAINDER {number})"
        db.execute(f"CREATE TABLE t{number} PARTITION OF t FOR VALUES {bounds}")
    load(
        db,
        """INSERT INTO t SELECT current_date - i % 400, i FROM generate_series(1, 100000) i;
           CREATE INDEX added ON t USING ubtree (day, x);
           SET plan_cache_mode = force_generic_plan;
           PREPARE of_day AS SELECT count(*) FROM t WHERE day = $1""",
    )
    for query in (
        "SELECT count(*) FROM t WHERE day = current_date - 1",
        "EXECUTE of_day(current_date - 1)",
        "SELECT (SELECT count(*) FROM t WHERE day = current_date - n) FROM generate_series(1, 9) n",
    ):
        db.execute("RESET ubtree.enable_count; RESET ubtree.enable_aggregate; DISCARD PLANS")
        assert scans.COUNT.shown_as in scans.plan(db, query)
        counting = scans.buffers(settled(db, query))
        db.execute(
            "SET ubtree.enable_count = off; SET ubtree.enable_aggregate = off; DISCARD PLANS"
        )
        assert counting <= scans.buffers(settled(db, query)) + FEW_BUFFERS


@pytest.mark.parametrize("cache", ["4GB", "4MB"])
@pytest.mark.parametrize("is_clustered", [False, True])
def test_a_sorted_scan_pays_for_its_scattered_heap_pages(
    db: Connection, cache: str, is_clustered: bool
) -> None:
    load(
        db,
        f"""CREATE TABLE t AS SELECT i AS id, (1e4 * random())::int AS x,
                (1e4 * random())::int AS y, (1e4 * random())::int AS z, repeat('-', 250) AS filler
            FROM generate_series(1, 100000) i;
            CREATE INDEX added ON t USING ubtree (x, y, z);
            {"CLUSTER t USING added;" if is_clustered else ""}
            SET effective_cache_size = '{cache}'; SET work_mem = '512kB'""",
    )
    assert_no_more_buffers(db, "SELECT id FROM t ORDER BY x", "SELECT id FROM t ORDER BY y DESC")
    first_few = "SELECT id FROM t ORDER BY x LIMIT 10"
    assert 10 * scans.buffers(settled(db, first_few)) < scans.buffers(without_ubtree(db, first_few))


def test_a_sorted_scan_pays_for_all_the_ties_of_its_column(db: Connection) -> None:
    load(
        db,
        """CREATE TABLE t AS SELECT i AS at, (3 * random())::int AS stage,
               (1e4 * random())::int AS buyer, (1e3 * random())::int AS total, md5(i::text)
           FROM generate_series(1, 150000) i;
           CREATE INDEX added ON t USING ubtree (at, buyer, total, stage)""",
    )
    assert_no_more_buffers(
        db,
        "SELECT * FROM t ORDER BY stage, at DESC LIMIT 10",
        "SELECT * FROM t ORDER BY stage DESC, md5 LIMIT 10",
        "SELECT * FROM t WHERE total > 100 ORDER BY stage, buyer, at LIMIT 100",
    )


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM t WHERE 1000012 BETWEEN first AND last LIMIT 1",
        "SELECT * FROM t WHERE first <= 1500000 AND last >= 1499000 LIMIT 5",
        "SELECT EXISTS (SELECT FROM t WHERE 1000012 BETWEEN first AND last AND label <> '')",
    ],
)
def test_a_limit_does_not_hide_that_few_rows_match(db: Connection, query: str) -> None:
    load(
        db,
        """CREATE TABLE t AS SELECT 10 * i AS first, 10 * i + 9 AS last, md5(i::text) AS label
           FROM generate_series(1, 200000) i;
           CREATE INDEX added ON t USING ubtree (first, last)""",
    )
    chosen = settled(db, query)
    assert scans.indexes_read(chosen) == {"added"}
    assert scans.buffers(chosen) < 3 * FEW_BUFFERS


WIDE = """
    CREATE TABLE items AS SELECT i AS id, i % 100 AS brand FROM generate_series(1, 5000) i;
    CREATE TABLE lines AS SELECT i / 4 AS sale, 1 + abs(hashint4(i)) % 5000 AS item,
        date '2020-01-01' + abs(hashint4(-i)) % 2000 AS day, (i % 50)::numeric AS quantity,
        (i % 9973) * 0.01 AS price, (i % 11) * 0.01 AS rebate, 'mode ' || i % 7 AS mode,
        'flag ' || i % 3 AS flag, md5(i::text) AS remark
    FROM generate_series(1, 120000) i;
    CREATE INDEX by_sale ON lines (sale);
    CREATE INDEX by_item ON lines (item);
    CREATE INDEX added ON lines USING ubtree (day, quantity, rebate, mode)
        INCLUDE (sale, item, price, flag)
"""


def rows_handled(tree: Plan) -> float:
    """Those that all of its nodes formed, whether they passed them on or not."""
    return float(
        sum(
            (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
            for node in scans.nodes(tree)
        )
    )


@pytest.mark.parametrize("page_cost", [1.1, 4])
def test_a_wide_index_is_not_read_whole_in_place_of_lookups(
    db: Connection, page_cost: float
) -> None:
    load(db, f"{WIDE}; SET random_page_cost = {page_cost}")
    for query in (
        "SELECT sum(price) FROM items JOIN lines ON item = id WHERE brand = 7 AND id < 500",
        """SELECT sum(price) FROM items JOIN lines ON item = id WHERE brand = 7 AND id < 500
           AND quantity < (SELECT avg(quantity) FROM lines WHERE item = id)""",
        """SELECT count(*) FROM items WHERE brand = 7
           AND EXISTS (SELECT FROM lines WHERE sale = id AND price > rebate)""",
        "SELECT sale, sum(quantity) FROM lines GROUP BY sale ORDER BY sale LIMIT 100",
    ):
        allowed = 1.5 * rows_handled(without_ubtree(db, query))
        assert rows_handled(settled(db, query)) <= allowed, scans.plan(db, query)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT sale FROM lines",
        "SELECT flag, price FROM lines WHERE day > '2020-02-01'",
        "EXECUTE optional('mode 1', NULL)",
    ],
)
def test_the_servers_node_is_charged_for_decoding_every_column(db: Connection, query: str) -> None:
    load(
        db,
        f"""{WIDE}; DROP INDEX by_sale; SET plan_cache_mode = force_generic_plan;
            PREPARE optional AS SELECT price FROM lines
            WHERE ($1::text IS NULL OR mode = $1) AND ($2::date IS NULL OR day > $2)""",
    )
    assert "Index Only Scan" not in scans.plan(db, query)
    db.execute("SET ubtree.enable_index_only = off; SET ubtree.enable_leaf_filter = off")
    db.execute("SET ubtree.enable_box_sets = off; DISCARD PLANS")
    assert "Seq Scan" in scans.plan(db, query)


@pytest.mark.parametrize(
    "query",
    [
        "count(*) FROM t WHERE a < 3000 AND b < 300 AND c < 300",
        "sum(id) FROM t WHERE a < 3000 AND b < 300 AND c < 300",
        "a FROM t WHERE b < 100 AND c < 100 ORDER BY a LIMIT 10",
    ],
)
def test_a_b_tree_that_returns_few_rows_may_still_read_many(db: Connection, query: str) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i AS id, hashint4(i) & 8191 AS a, hashint4(-i) & 8191 AS b,
            hashint8(i * 7::bigint) & 8191 AS c FROM generate_series(1, 200000) i;
        CREATE INDEX compound ON t (a, b, c);
        CREATE INDEX interleaved ON t USING ubtree (a, b, c)
    """)
    db.execute("VACUUM ANALYZE t")
    assert "interleaved" in scans.plan(db, f"SELECT {query}")
