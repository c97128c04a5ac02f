"""Aggregates in the index, on the values and forms that are easy to get wrong."""

import pytest

from harness import Connection, Server, scalar
from pg_test.support import scans
from pg_test.support.answers import Row, agreed_answer, ask

# Enough for each value to be in several leaves.
COPIES = 1000


def create(db: Connection, columns: str, values: str) -> None:
    """A table `t` with these rows once for each `k`. The index has `k` as its key."""
    names = ", ".join(column.split()[0] for column in columns.split(", "))
    db.execute(f"""
        CREATE TEMP TABLE given ({columns});
        INSERT INTO given VALUES {values};
        CREATE TABLE t AS SELECT * FROM generate_series(1, {COPIES}) k, given;
        CREATE INDEX ON t USING ubtree (k) INCLUDE ({names}) WITH (fillfactor = 10)
    """)
    db.execute("VACUUM ANALYZE t")


def rows(db: Connection, query: str) -> list[Row]:
    answer = agreed_answer(db, scans.AGGREGATE, query)
    assert not answer.error
    return list(answer.rows)


def error(db: Connection, query: str) -> str:
    return agreed_answer(db, scans.AGGREGATE, query).error


@pytest.mark.parametrize(
    ("declared", "value"),
    [("int", "0"), ("text", ""), ("numeric", "0"), ("date", "2000-01-01"), ("bool", "f")],
)
def test_null_is_a_group_of_its_own(db: Connection, declared: str, value: str) -> None:
    create(db, f"g {declared}, h int", f"(NULL, NULL), (NULL, 0), ('{value}', NULL), (NULL, 0)")
    by_one = rows(db, "SELECT g, count(*) FROM t GROUP BY g ORDER BY g")
    assert by_one == [(value, "1000"), (None, "3000")]
    by_two = rows(db, "SELECT g, h, count(*) FROM t GROUP BY g, h ORDER BY g, h")
    assert by_two == [(value, None, "1000"), (None, "0", "2000"), (None, None, "1000")]
    assert rows(db, "SELECT DISTINCT g FROM t ORDER BY g") == [(value,), (None,)]
    assert rows(db, "SELECT count(DISTINCT g), count(g) FROM t") == [("1", "1000")]


@pytest.mark.parametrize("declared", ["int2", "int4", "int8", "float4", "float8", "numeric"])
def test_only_nulls_give_null(db: Connection, declared: str) -> None:
    create(db, f"g int, x {declared}", "(1, NULL), (2, 5)")
    outputs = "sum(x), avg(x), min(x), max(x), stddev(x), var_pop(x), bool_or(x > 0), count(x)"
    assert rows(db, f"SELECT {outputs} FROM t WHERE g = 1") == [(*[None] * 7, "0")]
    assert rows(db, f"SELECT {outputs} FROM t GROUP BY g ORDER BY g")[0] == (*[None] * 7, "0")
    assert rows(db, "SELECT sum(x) FILTER (WHERE g = 3), count(*) FROM t") == [(None, "2000")]


@pytest.mark.parametrize("where", ["k < (SELECT 0)", "x = (SELECT 7)", "k > (SELECT NULL::int)"])
def test_empty_input(db: Connection, where: str) -> None:
    """The planner cannot see that no row will match."""
    create(db, "x int, n numeric, f float8, m money", "(2, 2, 2, 2)")
    outputs = "count(*), count(DISTINCT x), sum(m), avg(x), avg(n), avg(f), stddev(n), min(x / 0)"
    assert rows(db, f"SELECT {outputs} FROM t WHERE {where}") == [("0", "0", *[None] * 6)]
    assert rows(db, f"SELECT {outputs} FROM t WHERE {where} GROUP BY x") == []
    assert rows(db, f"SELECT sum(x) FROM t WHERE {where} HAVING count(*) = 0") == [(None,)]


def test_a_numeric_keeps_its_scale(db: Connection) -> None:
    create(db, "g int, x numeric", "(1, 1.50), (1, 2.50), (2, 1), (2, 0.000), (3, 7), (4, 1e20)")
    sums = rows(db, "SELECT sum(x), sum(x * x), sum(x + 0.1) FROM t WHERE g < 4 GROUP BY g")
    assert set(sums) == {
        ("4000.00", "8500.0000", "4200.00"),
        ("1000.000", "1000.000000", "1200.000"),
        ("7000", "49000", "7100.0"),
    }
    assert rows(db, "SELECT min(x), max(x) FROM t WHERE g = 1") == [("1.50", "2.50")]
    # Only the rows and the arms that are taken give the sum its scale.
    taken = "sum(x) FILTER (WHERE g = 3), sum(CASE WHEN g = 5 THEN 0.001 ELSE 1 END)"
    assert rows(db, f"SELECT {taken} FROM t") == [("7000", "6000")]
    assert len(rows(db, "SELECT avg(x), stddev(x), var_pop(x) FROM t GROUP BY g")) == 4


def test_sums_outgrow_their_integers(db: Connection) -> None:
    most = 2**63 - 1
    create(db, "a int8, x numeric", f"({most}, {most}), ({most - 1}, {most})")
    outputs = "sum(a), sum(x * x), sum(x * x * x), avg(a), variance(a), variance(x)"
    (found,) = rows(db, f"SELECT {outputs} FROM t")
    sums = [COPIES * (2 * most - 1), 2 * COPIES * most**2, 2 * COPIES * most**3]
    assert list(found[:3]) == list(map(str, sums))


@pytest.mark.parametrize("declared", ["float4", "float8", "numeric"])
def test_nan_is_the_greatest(db: Connection, declared: str) -> None:
    values = "(1, 'NaN'), (1, 1), (2, 'NaN'), (3, 'inf'), (3, '-inf'), (4, 'inf'), (4, 'NaN')"
    create(db, f"g int, x {declared}", values)
    assert rows(db, "SELECT min(x), max(x), sum(x), stddev(x) FROM t GROUP BY g ORDER BY g") == [
        ("1", "NaN", "NaN", "NaN"),
        ("NaN", "NaN", "NaN", "NaN"),
        ("-Infinity", "Infinity", "NaN", "NaN"),
        ("Infinity", "NaN", "NaN", "NaN"),
    ]
    assert rows(db, "SELECT min(x), max(x), count(*) FROM t") == [("-Infinity", "NaN", "7000")]


@pytest.mark.parametrize("declared", ["int2", "int4", "int8", "float4", "float8", "numeric"])
@pytest.mark.parametrize("others", ["avg(x), sum(x)", "sum(x), variance(x), avg(x)"])
def test_aggregates_that_share_a_state(db: Connection, declared: str, others: str) -> None:
    create(db, f"x {declared}", "(1), (5)")
    spread = "round(stddev_pop(x)::numeric, 6)"
    rounded = ", ".join(f"round({each}::numeric, 6)" for each in others.split(", "))
    assert rows(db, f"SELECT {rounded}, {spread} FROM t")[0][-1] == "2.000000"
    assert rows(db, f"SELECT {spread}, {rounded} FROM t")[0][0] == "2.000000"


def test_the_variance_of_large_floats_does_not_cancel(db: Connection) -> None:
    create(db, "x float8", "(1e9 + 1), (1e9 + 5)")
    assert rows(db, "SELECT round(var_pop(x)::numeric, 3) FROM t") == [("4.000",)]


def test_a_grouping_column_need_not_be_selected(db: Connection) -> None:
    create(db, "g int, h text", "(1, 'a'), (1, 'b'), (1, 'b'), (2, 'a')")
    assert rows(db, "SELECT count(*) FROM t GROUP BY g ORDER BY 1") == [("1000",), ("3000",)]
    assert rows(db, "SELECT g FROM t GROUP BY h, g ORDER BY 1") == [("1",), ("1",), ("2",)]


@pytest.mark.parametrize(
    ("declared", "values"),
    [
        ("numeric", "(1), (1.0), (1.00)"),
        ("float8", "('0'), ('-0'), ('0')"),
        ("float4", "('NaN'), ('-NaN'), ('inf'::float4 - 'inf'::float4)"),
        ("bpchar", "('a'), ('a '), ('a  ')"),
        ("interval", "('1 mon'), ('30 days'), ('720 hours')"),
        ("jsonb", "('1'), ('1.0'), ('1.00')"),
        ("text COLLATE caseless", "('abc'), ('ABC'), ('Abc')"),
    ],
)
def test_equal_values_with_different_bytes(db: Connection, declared: str, values: str) -> None:
    if "caseless" in declared:
        if not scalar(db, "SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'en-x-icu')"):
            pytest.skip("the server has no ICU")
        options = "provider = icu, locale = 'und-u-ks-level2', deterministic = false"
        db.execute(f"CREATE COLLATION caseless ({options})")
    create(db, f"x {declared}", values)
    assert rows(db, "SELECT count(*) FROM t GROUP BY x") == [("3000",)]
    assert rows(db, "SELECT count(DISTINCT x) FROM t") == [("1",)]
    # An expression can tell them apart.
    assert rows(db, 'SELECT x::text COLLATE "C", count(*) FROM t GROUP BY 1')


def test_min_and_max_follow_the_collation(db: Connection) -> None:
    if not scalar(db, "SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'en-x-icu')"):
        pytest.skip("the server has no ICU")
    create(db, 'x text COLLATE "en-x-icu"', "('a'), ('B')")
    outputs = 'min(x), max(x), min(x COLLATE "C"), count(*)'
    assert rows(db, f"SELECT {outputs} FROM t") == [("a", "B", "B", "2000")]


@pytest.mark.parametrize("sets", ["ROLLUP (g)", "CUBE (g)", "GROUPING SETS ((g), ())"])
def test_grouping_sets_keep_the_total(db: Connection, sets: str) -> None:
    create(db, "g int", "(1), (NULL)")
    query = f"SELECT grouping(g), g, count(*) FROM t WHERE k > %s GROUP BY {sets} ORDER BY 1, 2"
    found = rows(db, query % 0)
    assert found == [("0", "1", "1000"), ("0", None, "1000"), ("1", None, "2000")]
    assert rows(db, query % COPIES) == [("1", None, "0")]


def test_expressions_over_aggregates(db: Connection) -> None:
    create(db, "g int, x int", "(1, 10), (2, 20), (2, 40)")
    outputs = "g + 1, sum(x) / count(*), max(x) - min(x) + g, sum(sum(x)) OVER ()"
    assert rows(db, f"SELECT {outputs} FROM t GROUP BY g ORDER BY avg(x) DESC") == [
        ("3", "30", "22", "70000"),
        ("2", "10", "1", "70000"),
    ]
    assert rows(db, "SELECT g FROM t GROUP BY g HAVING sum(x) > 2 * count(*) + 9000") == [("2",)]
    assert rows(db, "SELECT -count(*), count(*)::text || '!' FROM t") == [("-3000", "3000!")]
    assert len(rows(db, "SELECT generate_series(1, max(g)), count(*) FROM t")) == 2


def test_a_partial_index_needs_its_predicate(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT k, k % 4 AS state, 1 AS x FROM generate_series(1, 4000) k;
        CREATE INDEX ON t USING ubtree (k) INCLUDE (x) WHERE state < 2
    """)
    db.execute("VACUUM ANALYZE t")
    assert rows(db, "SELECT sum(x) FROM t WHERE k > 0 AND state < 2") == [("2000",)]
    for query, total in [
        ("SELECT sum(x) FROM t WHERE k > 0", "4000"),
        ("SELECT sum(x) FROM t WHERE k > 0 AND state < 3", "3000"),
        ("SELECT sum(x) FROM t WHERE k > 0 AND state = 1", "1000"),
        ("SELECT sum(x) FILTER (WHERE state < 2) + count(*) FROM t WHERE k > 0", "6000"),
    ]:
        with scans.forcing(db, scans.AGGREGATE):
            assert scans.AGGREGATE.shown_as not in scans.plan(db, query)
            assert ask(db, query).rows == [(total,)]


@pytest.mark.parametrize("change", ["x = x + 1", "k = k + 500", "g = 3 - g", "unindexed = 1"])
def test_each_row_counts_once_beside_updates(
    server: Server, database: str, db: Connection, change: str
) -> None:
    create(db, "g int, x int", "(1, 1), (2, 1)")
    db.execute("ALTER TABLE t ADD unindexed int")
    query = "SELECT g, count(*), sum(x), max(k) FROM t GROUP BY g ORDER BY g"
    before = rows(db, query)
    with server.connect(database) as writer, server.connect(database) as old_reader:
        with old_reader.transaction():
            old_reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
            for _ in range(3):
                with writer.transaction():
                    outside = rows(db, query)
                    writer.execute(f"UPDATE t SET {change} WHERE k % 3 = 0")
                    assert rows(db, query) == outside
                    inside = rows(writer, query)
                writer.execute("VACUUM t")
                assert rows(db, query) == inside
                assert rows(old_reader, query) == before
        writer.execute("VACUUM t")
    assert [count for _, count, *_ in rows(db, query)] == ["1000", "1000"]


@pytest.mark.parametrize(
    ("declared", "bits", "name"),
    [("int2", 16, "smallint"), ("int4", 32, "integer"), ("int8", 64, "bigint")],
)
def test_integers_overflow_as_the_servers_do(
    db: Connection, declared: str, bits: int, name: str
) -> None:
    half = 2 ** (bits - 2)
    values = f"(1, {half - 1}, 2), (2, {-half}, 2), (3, {half}, 2), (4, {-2 * half}, -1)"
    create(db, f"g int, a {declared}, b {declared}", values)
    assert rows(db, "SELECT sum(a * b) FROM t WHERE g < 3") == [(str(-2 * COPIES),)]
    for argument, group in [("a * b", 3), ("a + a", 3), ("a / b", 4), ("-a", 4), ("a + b", 4)]:
        for function in ("sum", "min", "count"):
            query = f"SELECT {function}({argument}) FROM t WHERE g = {group}"
            assert error(db, query) == f"22003 {name} out of range"
    assert rows(db, "SELECT sum(a % b) FROM t WHERE g = 4") == [("0",)]


@pytest.mark.parametrize(
    ("declared", "value", "argument"),
    [
        ("float8", "1e300", "x * x"),
        ("float8", "1e-300", "x * x"),
        ("float4", "1e30", "x * x"),
        ("float8", "1e308", "x"),
        ("float4", "1e38", "x"),
        ("money", "92233720368547758.07", "x"),
        ("float8", "NaN", "x::int"),
        ("numeric", "2147483647.5", "x::int"),
        ("numeric", "99.95", "x::numeric(3,1)"),
    ],
)
def test_other_types_overflow_as_the_servers_do(
    db: Connection, declared: str, value: str, argument: str
) -> None:
    create(db, f"x {declared}", f"('{value}')")
    assert error(db, f"SELECT sum({argument}) FROM t").startswith("22003")


@pytest.mark.parametrize("declared", ["int4", "int8", "float8", "numeric"])
def test_only_a_division_that_is_reached_fails(db: Connection, declared: str) -> None:
    create(db, f"a {declared}, b {declared}, c {declared}", "(6, 2, NULL), (6, 0, 1), (NULL, 0, 1)")
    assert error(db, "SELECT sum(a / b) FROM t") == "22012 division by zero"
    assert error(db, "SELECT count(*) FROM t GROUP BY a / b") == "22012 division by zero"
    for query in (
        "SELECT sum(CASE WHEN b <> 0 THEN a / b END) FROM t",
        "SELECT sum(CASE WHEN b = 0 THEN NULL WHEN a / b > 0 THEN 3 END) FROM t",
        "SELECT sum(coalesce(c - 1, a / b)) FROM t",
        "SELECT sum(a / nullif(b, 0)) FROM t",
        "SELECT sum(a / b) FILTER (WHERE b <> 0) FROM t",
        "SELECT sum(a / b) FROM t WHERE b <> 0 OR a IS NULL",
        "SELECT 3 * count(*) FILTER (WHERE b <> 0 AND a / b > 0) FROM t",
    ):
        assert float(rows(db, query)[0][0] or "nan") == 3 * COPIES
    db.execute("DELETE FROM t WHERE a = 6 AND b = 0")
    assert float(rows(db, "SELECT sum(a / b) FROM t")[0][0] or "nan") == 3 * COPIES


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/New_York", "2021-11-06"),
        ("America/Sao_Paulo", "2018-02-17"),
        ("America/Sao_Paulo", "2018-11-03"),
        ("America/St_Johns", "2010-11-06"),
        ("Australia/Lord_Howe", "2021-04-03"),
        ("Pacific/Apia", "2011-12-29"),
        ("Asia/Kathmandu", "1985-12-31"),
    ],
)
def test_buckets_where_the_clock_changes(db: Connection, zone: str, start: str) -> None:
    db.execute(f"""
        CREATE TABLE t AS SELECT timestamptz '{start}' + i * interval '30 s' AS at
        FROM generate_series(0, 6000) i;
        CREATE INDEX ON t USING ubtree (at);
        SET plan_cache_mode = force_generic_plan
    """)
    db.execute("VACUUM ANALYZE t")
    for bucket in (
        "date_trunc('hour', at)",
        "date_trunc('day', at)",
        "date_trunc('day', at, 'America/Havana')",
        "at::date",
        "extract(hour FROM at)",
        "date_bin('90 minutes', at, '2000-01-01+00')",
    ):
        query = f"SELECT {bucket}, count(*) FROM t GROUP BY 1 ORDER BY 1"
        db.execute(f"DEALLOCATE ALL; RESET timezone; PREPARE report AS {query}")
        with scans.forcing(db, scans.AGGREGATE):
            assert scans.AGGREGATE.shown_as in scans.plan(db, "EXECUTE report")
        # The plan was made in another zone.
        scans.apply(db, {"timezone": zone})
        assert ask(db, "EXECUTE report").rows == rows(db, query)


def test_a_volatile_function_runs_for_each_row(db: Connection) -> None:
    create(db, "x int", "(1)")
    db.execute("CREATE SEQUENCE calls")
    with scans.forcing(db, scans.AGGREGATE):
        query = "SELECT count(DISTINCT x + nextval('calls')) FROM t WHERE k > 0"
        assert scans.indexes_read(scans.plan_tree(db, query))
        assert scalar(db, query) == COPIES


def test_an_aggregate_of_the_same_name_is_not_taken_for_the_servers(db: Connection) -> None:
    create(db, "x int", "(2)")
    db.execute("""
        CREATE AGGREGATE public.sum (int) (
            sfunc = int4larger, stype = int, combinefunc = int4larger, parallel = safe)
    """)
    with scans.forcing(db, scans.AGGREGATE):
        query = "SELECT public.sum(x) FROM t WHERE k > 0"
        assert scans.indexes_read(scans.plan_tree(db, query))
        assert scalar(db, query) == 2
