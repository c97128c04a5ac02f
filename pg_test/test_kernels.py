"""Kernels give the server's own digits and errors, and spare it the calls.

Each expression is grouped together with the row's number, so every single result is compared.
UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

import itertools
from random import Random

import pytest

from harness import Connection, scalar
from pg_test.support import scans
from pg_test.support.answers import agreed_answer
from pg_test.support.expressions import EACH_ROW, assert_same_results, calls_for, calls_in
from pg_test.test_generated import SEEDS

ROWS = 1500
TABLE = f"""
    SELECT setseed(0.1);
    CREATE TABLE t AS SELECT k, (random() * 200 - 100)::int2 AS s, (random() * 2e6 - 1e6)::int AS i,
        (random() * 2e15 - 1e15)::int8 AS b, floor(random() * 7 - 3)::int AS z,
        (random() * 6000 - 3000)::numeric(12, 2) AS n, (1 + random() * 8)::numeric(4, 3) AS m,
        round((random() * 40 - 20)::numeric, k % 3) AS v, floor(random() * 80 - 40) / 4 AS f,
        (random() * 100 - 50)::float4 AS r, date '2020-01-01' + (random() * 900)::int AS d,
        timestamptz '2020-01-01' + random() * interval '900 days' AS began,
        timestamptz '2021-01-01' + random() * interval '9 days' AS ended,
        make_interval(days => k % 3, secs => random() * 9e4) AS took
    FROM generate_series(1, {ROWS}) k;
    INSERT INTO t (k, i, n, f, began) SELECT k, i, n, f, began FROM (
        SELECT -k AS k, nullif(i % 2, 0) i, nullif(n % 2, 0) n, nullif(f, 0) f, began
        FROM t LIMIT 99) s;
    CREATE INDEX ON t USING ubtree (k) INCLUDE (s, i, b, z, n, m, v, f, r, d, began, ended, took)
"""
WITH_KERNELS = [
    *(f"{sign}({x})" for sign in ["abs", "-", "@"] for x in "sibnvfr"),
    *(f"{name}({x})" for name in ["floor", "ceil", "ceiling", "round", "trunc"] for x in "invfr"),
    *(
        f"{name}({x}, {digits})"
        for name in ["round", "trunc"]
        for x in "nv"
        for digits in [-2, 1, 5]
    ),
    *(
        f"{name}(n / {x})"
        for name in ["floor", "ceil", "round", "trunc"]
        for x in ["50", "-0.3", "m"]
    ),
    *(
        f"{x} {operator} {y}"
        for operator in "/%"
        for x in "ibnv"
        for y in ["7", "-100", "nullif(z, 0)"]
    ),
    *(f"{x}::{to}" for x in "nvfr" for to in ["int2", "int4", "int8"]),
    *(
        f"{name}({arguments})"
        for name in ["greatest", "least"]
        for arguments in [
            "n, 0",
            "0, v",
            "v, round(v), 1.0",
            "s, i, z",
            "f, r",
            "began, ended",
            "d, NULL",
        ]
    ),
    *["nullif(z, 0)", "nullif(v, 1)", "nullif(f, 0)", "nullif(d, '2020-02-02')", "nullif(z, s)"],
    *["n / m", "v / 3", "1 / m", "n / 1e9", "b / m", "mod(n, m)", "mod(i, 10)", "f / nullif(z, 0)"],
    *[
        "round(abs(n) * 0.19, 2)",
        "round(100.0 * i / nullif(s, 0), 1)",
        "(n / m)::int",
        "n::numeric(7, 1)",
    ],
    *(f"CASE WHEN z <> 0 THEN {x} / z ELSE 0 END" for x in "inf"),
    *["coalesce(n / nullif(z, 0), v)", "CASE z WHEN 1 THEN n WHEN -1 THEN -n END"],
    *(f"width_bucket({x}, {ends}, 8)" for x in "nv" for ends in ["-2000, 2000.5", "4, -4", "0, m"]),
    *(f"(z > s) IS {test}" for test in ["TRUE", "NOT TRUE", "FALSE", "NOT FALSE"]),
    *["d - date '2021-01-01'", "d + z", "d - 30", "d::timestamp", "d + interval '1 month'"],
    *[
        "d < began::timestamp",
        "ended - began",
        "ended - began > interval '1 month'",
        "took < '1 day'",
    ],
    *(f"extract(epoch FROM {x})" for x in ["d", "began", "took", "ended - began"]),
    *(f"date_part('epoch', {x})" for x in ["d", "began", "ended - began"]),
    *["floor(extract(epoch FROM began) / 86400) * 86400", "to_timestamp(i + f / 3)"],
    *["began AT TIME ZONE 'Asia/Tehran'", "began + interval '1 day' > ended"],
]
EDGES = {
    "int2": ["32767", "-32768", "-1", "0"],
    "int4": ["2147483647", "-2147483648", "-1", "0", "3"],
    "int8": ["9223372036854775807", "-9223372036854775808", "9007199254740993", "-1", "0", "2"],
    "float8": ["NaN", "Infinity", "-Infinity", "-0", "0", "0.5", "2.5", "-2147483648.5", "9.3e18"],
    "float4": ["NaN", "-Infinity", "-0", "0", "32767.5", "2147483648", "1e-45"],
    "numeric": [
        *[
            "NaN",
            "Infinity",
            "-Infinity",
            "0",
            "0.00",
            "1",
            "1.0",
            "-0.5",
            "99.95",
            "1e-18",
            "1e30",
        ],
        *["9223372036854775807", "-922337203685477580.8", "2147483647.5", "0.0001", "10000"],
        # Rounded to 16 digits, the quotient of these two is 1.
        *["99999999999999999", "100000000000000000", "2999999999999999999"],
    ],
    "date": [
        "infinity",
        "-infinity",
        "4714-11-24 BC",
        "5874897-12-31",
        "0044-03-15 BC",
        "2000-01-01",
    ],
    "timestamptz": [
        *["infinity", "-infinity", "4714-11-25 BC", "294276-12-30", "0044-03-15 12:00:00.5 BC"],
        *["1969-12-31 23:59:59.999999+00", "2300-01-01 00:00:00.000001"],
    ],
    "interval": [
        "1 month",
        "30 days",
        "-1 day 25 hours",
        "178000000 years",
        "2000000000 days",
        "0",
    ],
}
OF_NUMBERS = ["-x", "abs(x)", "x / y", "greatest(x, y)", "least(x, y)", "nullif(x, y)", "floor(x)"]
OF_NUMBERS += ["round(x)", "x::int2", "x::int4", "x::int8", "floor(x / y)", "to_timestamp(x)"]
OF_TIMES = ["x - y", "extract(epoch FROM x)", "date_part('epoch', x)", "greatest(x, y)"]
OF_EDGES = {
    **{name: [*OF_NUMBERS, "x % y"] for name in ["int2", "int4", "int8"]},
    **dict.fromkeys(["float4", "float8"], OF_NUMBERS),
    "numeric": [
        *OF_NUMBERS,
        "x % y",
        "round(x / y, 2)",
        "round(x, -18)",
        "x::numeric(3, 1)",
        "width_bucket(x, 0, y, 3)",
    ],
    "date": [
        *OF_TIMES,
        "x + 1",
        "x - 1",
        "x::timestamp",
        "x + interval '1 day'",
        "x < y::timestamp",
    ],
    "timestamptz": [*OF_TIMES, "extract(epoch FROM x - y)", "x - interval '2 days'", "x - y > '0'"],
    "interval": ["extract(epoch FROM x)", "x < y", "x = y"],
}


@pytest.mark.parametrize("has_small_limits", [False, True])
def test_ordinary_values_need_no_call(db: Connection, has_small_limits: bool) -> None:
    db.execute(TABLE)
    db.execute("VACUUM ANALYZE t")
    scans.apply(db, {"ubtree.debug_small_limits": str(has_small_limits), "timezone": "CET"})
    for expression in WITH_KERNELS:
        assert not assert_same_results(db, expression).error, expression
        assert has_small_limits or calls_for(db, expression) == 0, expression


@pytest.mark.parametrize("type_name", EDGES)
def test_extreme_values(db: Connection, type_name: str) -> None:
    """Each pair is alone in its table, so that no other's error or refusal can hide its result."""
    db.execute(f"CREATE TABLE t (k int, x {type_name}, y {type_name}); CREATE TABLE plain (LIKE t)")
    db.execute("CREATE INDEX ON t USING ubtree (k) INCLUDE (x, y)")
    db.execute("""
        CREATE FUNCTION outcome(query text) RETURNS text LANGUAGE plpgsql AS $$
        DECLARE result record;
        BEGIN
            EXECUTE query INTO result;
            RETURN result;
        EXCEPTION WHEN data_exception OR feature_not_supported THEN
            RETURN SQLERRM;
        END $$""")
    queries = [f"SELECT {each}, count(*) FROM t GROUP BY 1" for each in OF_EDGES[type_name]]
    with scans.forcing(db, EACH_ROW):
        for number, pair in enumerate(itertools.product([*EDGES[type_name], None], repeat=2)):
            db.execute("TRUNCATE t; DELETE FROM plain")
            db.execute("INSERT INTO plain VALUES (1, %s, %s)", pair)
            db.execute("INSERT INTO t TABLE plain")
            for query in queries if number == 0 else []:
                assert EACH_ROW.shown_as in scans.plan(db, query)
            outcomes = db.execute(
                "SELECT q, outcome(q), outcome(replace(q, 'FROM t', 'FROM plain'))"
                " FROM unnest(%s::text[]) q",
                [queries],
            )
            for query, found, expected in outcomes:
                assert found == expected, (query, pair)


@pytest.mark.parametrize("seed", SEEDS)
def test_quotients_of_any_size(db: Connection, seed: int) -> None:
    rng = Random(f"quotients {seed}")

    def number(digits: int, scale: int) -> str:
        units = rng.choice([rng.randrange(10**digits), 10 ** rng.randrange(digits), 5, 9999]) or 1
        return f"{rng.choice('+-')}{units}e-{scale}"

    db.execute("CREATE TABLE t (k int, x numeric, y numeric)")
    db.execute("CREATE INDEX ON t USING ubtree (k) INCLUDE (x, y)")
    for _ in range(12):
        kinds = [(rng.randint(1, 18), rng.choice([0, 0, 2, 3, 4, 9, 18])) for _ in "xy"]
        rows = [f"({k}, {number(*kinds[0])}, {number(*kinds[1])})" for k in range(200)]
        db.execute(f"TRUNCATE t; INSERT INTO t VALUES {', '.join(rows)}")
        db.execute("VACUUM ANALYZE t")
        digits = rng.randint(-3, 8)
        for expression in [
            "x / y",
            "x % y",
            "floor(x / y)",
            "ceil(x / y)",
            f"round(x / y, {digits})",
        ]:
            assert not assert_same_results(db, expression).error


def test_a_call_is_made_once_for_each_value_of_a_kernel(db: Connection) -> None:
    db.execute(TABLE)
    db.execute("VACUUM ANALYZE t")
    for expression in ["to_char(floor(n / 500) * 500, '9999')", "(i / 500000 + z)::text"]:
        assert_same_results(db, expression)
        assert 0 < calls_for(db, expression) < 20
    # Equal numerics that print differently share no result.
    assert_same_results(db, "greatest(v, 0)::text")


def test_a_call_is_made_once_for_each_date(db: Connection) -> None:
    db.execute(TABLE)
    db.execute("UPDATE t SET d = d - k % 2 * 2000000, z = 9 WHERE k < 50")
    db.execute("VACUUM ANALYZE t")
    dates = scalar(db, "SELECT count(DISTINCT d) + 1 FROM t")
    for expression in ["extract(year FROM d)", "date_trunc('month', d)", "to_char(d, 'Dy') || d"]:
        assert_same_results(db, expression)
        assert 0 < calls_for(db, expression) <= dates * 1.1


@pytest.mark.parametrize("has_small_limits", [False, True])
def test_expressions_of_joined_columns(db: Connection, has_small_limits: bool) -> None:
    """Their strings are in one dictionary, which is far larger than a batch."""
    parts = 5000
    db.execute(f"""
        CREATE TABLE part AS SELECT id, nullif(md5(id::text), md5('7')) AS name,
            round(id / 7.0, id % 3) AS price, id * interval '1 min' AS takes
        FROM generate_series(1, {parts}) id;
        CREATE TABLE t AS SELECT k, k * 7919 % {parts + 99} AS part_id
        FROM generate_series(1, 30000) k;
        CREATE INDEX ON t USING ubtree (k) INCLUDE (part_id)""")
    db.execute("VACUUM ANALYZE")
    joining = scans.Scan({**EACH_ROW.settings, **scans.JOIN.settings}, EACH_ROW.shown_as)
    scans.apply(db, {"ubtree.debug_small_limits": str(has_small_limits)})
    for expression, most_calls in [
        ("name LIKE '%ab%'", parts + 1),
        ("left(name, 1)", parts + 1),
        ("length(name) + ascii(name)", 2 * parts + 2),
        ("CASE WHEN k % 2 = 0 THEN left(name, 1) ELSE 'odd' END", parts + 1),
        ("coalesce(name, 'none')", 0),
        ("round(price * (k % 3), 1)", 0),
        ("extract(epoch FROM takes)", 0),
    ]:
        query = f"SELECT {expression}, count(*) FROM t LEFT JOIN part ON id = part_id GROUP BY 1"
        assert agreed_answer(db, joining, query).rows
        assert has_small_limits or calls_in(db, query, joining) <= most_calls, expression


def test_an_argument_that_the_server_would_not_evaluate_raises_no_error(db: Connection) -> None:
    db.execute(TABLE)
    db.execute("VACUUM ANALYZE t")
    failing = "(1 / (SELECT 0))"
    for unused in [
        f"began + {failing} * interval '1 day'",
        f"date_trunc({failing}::text, began)",
        f"to_timestamp(round(n, {failing}))",
    ]:
        query = f"SELECT max(CASE WHEN s > {{}} THEN {unused} END) FROM t"
        assert agreed_answer(db, scans.AGGREGATE, query.format(1000)).rows == [(None,)]
        assert "division by zero" in agreed_answer(db, scans.AGGREGATE, query.format(0)).error
