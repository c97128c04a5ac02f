"""What the scans must do that one SQL connection cannot show: memory, locked rows and workers."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import Connection, Server, scalar, wait_until
from pg_test.support.scans import plan

FORCED = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_sort = off;"
SAMPLE = """
CREATE TABLE t AS
SELECT i % 50 AS a, i / 50 AS b, i AS c, (i % 97)::numeric AS n, jsonb_build_array(i % 89) AS j,
       point(i % 50, i / 50) AS p, numrange(i, i + 5) AS r, 'note' AS note
FROM generate_series(1, 2000) AS i;
CREATE INDEX ON t USING ubtree (a, b, c, n, j, p, r) WITH (fillfactor = 30);
ANALYZE t;
"""


def private_kilobytes(db: Connection) -> int:
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+)", status)[0])


@pytest.mark.parametrize(
    ("node", "inner"),
    [
        ("Index Scan", "SELECT note FROM t WHERE a < x AND b IN (x, 1, 2)"),
        ("Index Only Scan", "SELECT r FROM t WHERE r @> x::numeric AND n < 50"),
        ("Index Only Scan", "SELECT j FROM t WHERE j > jsonb_build_array(x)"),
        ("Index Only Scan", "SELECT p FROM t WHERE p <@ circle(point(x, 9), 2)"),
        ("UbtreeScan", "SELECT r FROM t WHERE r @> x::numeric AND n < 50"),
        ("UbtreeScan", "SELECT j FROM t WHERE a = x AND j::text > x::text"),
        ("UbtreeScan", "SELECT note FROM t WHERE (a = x AND b < 9) OR (b = x AND a < 9)"),
        ("UbtreeScan", "SELECT n FROM t WHERE ubpoint(n) <@ ubbox(ubpoint(x), ubpoint(x + 1))"),
        ("UbtreeScan", "SELECT j FROM t WHERE a = x ORDER BY j"),
        ("UbtreeScan", "SELECT c FROM t WHERE a = x ORDER BY p <-> point(x, x)"),
        ("UbtreeAggregate", "SELECT count(*) FROM t WHERE a = x AND j > jsonb_build_array(x)"),
        ("UbtreeAggregate", "SELECT sum(n * x) FROM t WHERE b < x GROUP BY a::text"),
        ("UbtreeAggregate", "SELECT count(DISTINCT trunc(n / 50)) FROM t WHERE a = x"),
    ],
)
def test_abandoned_rescans_take_no_memory(db: Connection, node: str, inner: str) -> None:
    db.execute(SAMPLE + FORCED + "SET enable_memoize = off")
    if node.startswith("Index"):
        db.execute("SET ubtree.enable_index_only = off; SET ubtree.enable_leaf_filter = off")
    outer = "SELECT nullif(generate_series(1, 12000) % 70 - 10, 0) AS x"
    query = f"SELECT ({inner} LIMIT 1) IS NULL FROM ({outer}) AS xs"
    assert node in plan(db, query)
    # A cursor keeps the query's memory alive while it is measured.
    db.execute(f"BEGIN; DECLARE rescans NO SCROLL CURSOR FOR {query}; MOVE 2000 IN rescans")
    before = private_kilobytes(db)
    assert db.execute("MOVE 10000 IN rescans").statusmessage == "MOVE 10000"
    assert private_kilobytes(db) - before < 300


@pytest.mark.parametrize("is_vacuumed", [False, True])
def test_counting_is_never_priced_above_fetching(db: Connection, is_vacuumed: bool) -> None:
    db.execute(SAMPLE + FORCED)
    if is_vacuumed:
        db.execute("VACUUM t")
    queries = [
        f"SELECT count(*) FROM t WHERE a < {a} AND n < {n}"
        for a in range(1, 50, 4)
        for n in range(1, 97, 4)
    ]
    assert [query for query in queries if "UbtreeAggregate" not in plan(db, query)] == []


def test_expanded_values_go_with_their_row(db: Connection) -> None:
    db.execute(SAMPLE + FORCED)
    query = "SELECT c FROM t WHERE cardinality(array_append('{1}', a)) = 2 ORDER BY c"
    assert "UbtreeScan" in plan(db, query)
    db.execute(f"BEGIN; DECLARE rows NO SCROLL CURSOR FOR {query}; MOVE 1000 IN rows")
    kept = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'expanded array'"
    assert scalar(db, kept) == 1


@pytest.mark.parametrize(
    "query",
    [
        "SELECT c FROM t WHERE j > ''[3]''",
        "SELECT c FROM t WHERE j > ''[3]'' AND a < 9 ORDER BY j",
        "SELECT count(*) FROM t WHERE j > ''[3]'' AND p <@ circle(point(9, 9), 3)",
        "SELECT sum(n * c) FROM t WHERE a < 9 GROUP BY j::text",
    ],
)
def test_failed_queries_take_no_memory(db: Connection, query: str) -> None:
    db.execute(SAMPLE + FORCED)
    failing = f"""
        DO $$ DECLARE n bigint; BEGIN FOR i IN 1..1500 LOOP BEGIN
            EXECUTE 'SELECT n / 0 FROM ({query} OFFSET 0) AS q (n)' INTO n;
            RAISE 'no row was divided';
        EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$"""
    db.execute(failing)
    before = private_kilobytes(db)
    db.execute(failing)
    assert private_kilobytes(db) - before < 300


@pytest.mark.parametrize("index", ["(a, b, c)", "(b, c) WHERE a < 10"], ids=["whole", "partial"])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT c FROM t WHERE a < 10 AND b < 1 ORDER BY c FOR UPDATE",
        "UPDATE t SET note = '' WHERE a < 10 AND ((b < 1 AND c < 99) OR c < 0) RETURNING c",
    ],
)
def test_a_row_that_changed_is_tested_again(
    server: Server, database: str, db: Connection, index: str, query: str
) -> None:
    db.execute(
        "CREATE TABLE t AS SELECT i % 50 AS a, i / 50 AS b, i AS c, 'note' AS note"
        f" FROM generate_series(1, 5000) AS i; CREATE INDEX ON t USING ubtree {index};"
        f" ANALYZE t; {FORCED}"
    )
    assert "UbtreeScan" in plan(db, query)
    with ThreadPoolExecutor() as pool, server.connect(database) as writer:
        writer.execute(
            "BEGIN; UPDATE t SET a = 40 WHERE c = 2; UPDATE t SET b = 40 WHERE c = 4;"
            "UPDATE t SET a = 0 WHERE c = 6; DELETE FROM t WHERE c = 8"
        )
        waiter = db.info.backend_pid
        rows = pool.submit(lambda: db.execute(query).fetchall())
        wait_until(lambda: scalar(writer, "SELECT pg_blocking_pids(%s)", [waiter]), "the lock")
        writer.execute("COMMIT")
        assert sorted(c for (c,) in rows.result()) == [1, 3, 5, 6, 7, 9]


@pytest.mark.parametrize(
    ("node", "query"),
    [
        ("UbtreeScan", "SELECT c FROM t WHERE a < 9 ORDER BY j DESC, c"),
        ("UbtreeScan", "SELECT c FROM t WHERE a < 2 OR b < 2 ORDER BY c"),
        ("UbtreeAggregate", "SELECT count(*) FROM t WHERE a < 9"),
        ("UbtreeAggregate", "SELECT avg(n), max(c) FROM t WHERE a < 9"),
    ],
)
def test_a_worker_runs_the_plan(server: Server, db: Connection, node: str, query: str) -> None:
    db.execute(SAMPLE + "SET enable_indexscan = off")
    expected = db.execute(query).fetchall()
    is_old = server.installation.major_version < 16
    setting = "force_parallel_mode" if is_old else "debug_parallel_query"
    db.execute(f"RESET enable_indexscan; {FORCED} SET {setting} = on")
    assert re.search(f"Gather.*{node}", plan(db, query), re.DOTALL)
    assert db.execute(query).fetchall() == expected


def test_no_worker_evaluates_a_restricted_origin(db: Connection) -> None:
    db.execute(
        SAMPLE + "CREATE TABLE u WITH (parallel_workers = 2) AS SELECT generate_series(1, 9000) c;"
        "CREATE INDEX ON u (c); ANALYZE u; CREATE TEMP TABLE here AS SELECT point(7, 0) AS p;"
        "CREATE FUNCTION here() RETURNS point STABLE PARALLEL RESTRICTED RETURN (TABLE here);"
        "SET enable_seqscan = off; SET enable_nestloop = off; SET enable_mergejoin = off;"
        "SET enable_parallel_hash = off; SET parallel_leader_participation = off;"
        "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0"
    )
    query = """SELECT c, note FROM u JOIN t USING (c) WHERE md5(repeat(u.c::text, 9)) <> ''
               ORDER BY p <-> here()"""
    db.execute("SET cpu_operator_cost = 1; SET ubtree.enable_tetris = off")
    assert "Gather" in plan(db, query)
    assert db.execute(query).fetchone() == (7, "note")
