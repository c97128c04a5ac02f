"""Groups that the node finishes: distinct values, percentiles, sets, the best, and spilling."""

from dataclasses import replace

import pytest
from psycopg.errors import InsufficientPrivilege

from harness import Connection, scalar
from pg_test.support import scans
from pg_test.support.answers import agreed_answer, ask
from pg_test.support.interrupts import assert_cancellable, assert_times_out
from pg_test.support.scans import AGGREGATE, Plan
from pg_test.test_aggregates import create, error, rows

ENTRIES = 60_000
TIGHT = replace(AGGREGATE, settings={**AGGREGATE.settings, "work_mem": "64kB"})
# That times the default hash_mem_multiplier.
TIGHT_KILOBYTES = 128


def create_visits(db: Connection, entries: int = ENTRIES) -> None:
    db.execute(f"""
        CREATE TABLE visits AS
        SELECT i AS id, i % 7 AS site, md5((i / 3)::text)::uuid AS guest,
               '/page/' || floor(sqrt(i * 7919::int8 % 250000)) AS page,
               round(i * 31 % 20011 / 100.0, i % 2 + 2) AS price, i * 0.5::float8 AS took
        FROM generate_series(1, {entries}) i;
        CREATE INDEX ON visits USING ubtree (site, id) INCLUDE (guest, page, price, took)
    """)
    db.execute("VACUUM ANALYZE visits")


def finishing_node(db: Connection, query: str, scan: scans.Scan = AGGREGATE) -> Plan:
    """Checks the answer too."""
    assert not agreed_answer(db, scan, query).error
    with scans.forcing(db, scan):
        found = list(scans.nodes(scans.executed(db, query)))
    assert [node for node in found if node.get("Partial Mode") == "Finalize"] == []
    (node,) = [node for node in found if "Peak Group Memory" in node]
    return node


def test_distinct_aggregates_read_the_index_once(db: Connection) -> None:
    create_visits(db)
    one = finishing_node(db, "SELECT site, count(DISTINCT page) FROM visits GROUP BY site")
    outputs = """count(DISTINCT page), count(DISTINCT guest) FILTER (WHERE took > 9000),
                 avg(DISTINCT id / 9), sum(price)"""
    several = finishing_node(db, f"SELECT site, {outputs} FROM visits GROUP BY site")
    assert several["Regions Read"] == one["Regions Read"]


def test_having_tests_its_cheapest_condition_first(db: Connection) -> None:
    create_visits(db)
    rare = "count(*) FILTER (WHERE id < 3)"
    query = f"SELECT site, count(DISTINCT page) FROM visits GROUP BY 1 HAVING 10 / {rare} > 0"
    finishing_node(db, f"{query} AND {rare} > 0")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(DISTINCT guest), count(DISTINCT price), sum(DISTINCT id) FROM visits",
        "SELECT guest, count(DISTINCT page), min(page), avg(price) FROM visits GROUP BY 1",
        "SELECT guest, site, count(*) FROM visits GROUP BY ROLLUP (1, 2) HAVING count(*) > 1",
        "SELECT DISTINCT ON (guest) guest, page, price FROM visits ORDER BY guest, took DESC",
        """SELECT percentile_cont(ARRAY[0, 0.37, 1]) WITHIN GROUP (ORDER BY took DESC),
                  trim_scale(percentile_disc(0.5) WITHIN GROUP (ORDER BY price)),
                  mode() WITHIN GROUP (ORDER BY page) FROM visits""",
        """SELECT id % 5000, percentile_disc(0.5) WITHIN GROUP (ORDER BY guest),
                  count(DISTINCT took) FROM visits GROUP BY 1 ORDER BY 1 DESC LIMIT 10""",
    ],
    ids=["distinct", "groups", "sets", "first rows", "percentiles", "all at once"],
)
def test_what_does_not_fit_is_spilled(db: Connection, query: str) -> None:
    create_visits(db)
    node = finishing_node(db, query, TIGHT)
    assert node["Disk Usage"] > 0
    assert node["Peak Group Memory"] <= TIGHT_KILOBYTES
    roomy = replace(AGGREGATE, settings={**AGGREGATE.settings, "work_mem": "64MB"})
    assert "Disk Usage" not in finishing_node(db, query, roomy)


def test_a_rescan_after_a_spill_starts_afresh(db: Connection) -> None:
    create_visits(db)
    inner = "SELECT count(DISTINCT page) FROM visits WHERE site <> n GROUP BY guest"
    query = f"""SELECT n, (SELECT count(*) FROM ({inner} LIMIT n * 9000) s)
                FROM unnest(ARRAY[1, 3, 1]) n"""
    assert finishing_node(db, query, TIGHT)["Disk Usage"] > 0


@pytest.mark.parametrize(
    "outputs",
    [
        "count(DISTINCT guest) FROM visits",
        "length(mode() WITHIN GROUP (ORDER BY page)) FROM visits",
        "count(DISTINCT page) FROM visits GROUP BY CUBE (id, guest, site, took, price)",
    ],
)
def test_a_spill_can_be_cancelled(db: Connection, outputs: str) -> None:
    create_visits(db)
    inner = f"SELECT n + {outputs}"
    query = (
        f"SELECT count(*) FROM generate_series(1, 100000) n, LATERAL ({inner}) s (x) WHERE x > 0"
    )
    with scans.forcing(db, TIGHT):
        assert AGGREGATE.shown_as in scans.plan(db, query)
        assert_times_out(db, query)
    assert_cancellable(db)
    assert scalar(db, "SELECT count(*) FROM pg_ls_tmpdir()") == 0


@pytest.mark.parametrize("having", ["", "HAVING count(*) % 3 = 0"])
@pytest.mark.parametrize(
    "order",
    ["count(*) DESC", "sum(price)", "avg(price) DESC", "max(nullif(took, 9)) DESC NULLS LAST"],
)
def test_only_the_best_groups_become_rows(db: Connection, order: str, having: str) -> None:
    create_visits(db)
    query = f"SELECT page, count(*) FROM visits GROUP BY 1 {having} ORDER BY {order}, 1 LIMIT 5"
    node = finishing_node(db, f"{query} OFFSET 2")
    assert 7 <= node["Actual Rows"] < 100
    assert node["Groups Removed by Limit"] > 0


@pytest.mark.parametrize(
    "query",
    [
        "SELECT page, count(*), count(*) OVER () FROM visits GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3",
        "SELECT DISTINCT count(*) FROM visits GROUP BY id / 100 ORDER BY 1 DESC LIMIT 3",
        "SELECT count(*), generate_series(1, length(page) - 8) FROM visits GROUP BY page"
        " ORDER BY 1 LIMIT 3",
        "SELECT page, count(*) FROM visits GROUP BY 1 ORDER BY 2, 1 LIMIT NULL OFFSET 3",
        "SELECT count(*) FROM visits GROUP BY id / 100 ORDER BY 1 DESC FETCH FIRST ROW WITH TIES",
    ],
    ids=["window", "distinct", "set-returning", "no limit", "ties"],
)
def test_a_later_step_gets_the_groups_that_it_needs(db: Connection, query: str) -> None:
    create_visits(db)
    assert finishing_node(db, query)["Actual Rows"] >= 490


@pytest.mark.parametrize(
    ("declared", "values", "shown"),
    [
        ("numeric", "(1, 1.0), (2, 1.00)", ["1.0", "1.00"]),
        ("float8", "(1, '0'), (2, '-0')", ["0", "-0"]),
        ("bpchar", "(1, 'a'), (2, 'a ')", ["a", "a "]),
        ("interval", "(1, '1 day'), (2, '24:00')", ["1 day", "24:00:00"]),
    ],
)
def test_a_group_shows_one_of_its_own_values(
    db: Connection, declared: str, values: str, shown: list[str]
) -> None:
    create(db, f"g int, x {declared}", values)
    outputs = "x, mode() WITHIN GROUP (ORDER BY x), percentile_disc(1) WITHIN GROUP (ORDER BY x)"
    found = rows(db, f"SELECT {outputs} FROM t GROUP BY g, x ORDER BY g")
    assert found == [(each,) * 3 for each in shown]


def test_a_value_is_the_same_whether_it_is_compressed_or_not(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i AS k, repeat('long', 400) AS x,
            CASE WHEN i % 2 = 0 THEN repeat('more', 3000) END AS other
        FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING ubtree (k) INCLUDE (x, other)
    """)
    db.execute("VACUUM ANALYZE t")
    assert rows(db, "SELECT count(DISTINCT x), count(*) FROM t GROUP BY x") == [("1", "3000")]


@pytest.mark.parametrize("direction", ["", "DESC"])
@pytest.mark.parametrize(
    ("declared", "values"),
    [
        ("float8", "('-Infinity'), (1), (2.5), ('Infinity'), ('NaN'), (NULL)"),
        ("interval", "('1 day'), ('1 mon 3 s'), ('-7 min'), (NULL)"),
    ],
)
def test_arrays_of_fractions(db: Connection, declared: str, values: str, direction: str) -> None:
    create(db, f"x {declared}", values)
    for fractions in ["'[2:3][0:1]={{0.2,NULL},{0.6001,0.2}}'", "'{}'", "NULL", "'{NULL}'"]:
        outputs = ", ".join(
            f"percentile_{kind}({fractions}::float8[]) WITHIN GROUP (ORDER BY x {direction})"
            for kind in ("cont", "disc")
        )
        assert len(rows(db, f"SELECT {outputs} FROM t GROUP BY k")) == 1000


@pytest.mark.parametrize("fraction", ["-0.0000001", "1e100", "'NaN'"])
def test_a_fraction_out_of_range(db: Connection, fraction: str) -> None:
    create(db, "x int", "(1)")
    query = "SELECT percentile_cont({}) WITHIN GROUP (ORDER BY x) FROM t WHERE k > {}"
    one, several = f"{fraction}::float8", f"ARRAY[0.5, {fraction}::float8]"
    for given, least in [(one, 0), (one, 1000), (several, 0)]:
        assert "is not between 0 and 1" in error(db, query.format(given, least))
    assert rows(db, query.format(several, 1000)) == [(None,)]
    assert rows(db, query.format(one, 1000) + " GROUP BY x") == []


@pytest.mark.parametrize("sets", ["", "GROUP BY ROLLUP (x)", "GROUP BY GROUPING SETS ((), ())"])
def test_a_grand_total_outlasts_a_false_condition_with_no_columns(
    db: Connection, sets: str
) -> None:
    create(db, "x int", "(1)")
    found = rows(db, f"SELECT count(DISTINCT x) FROM t WHERE now() < '2000-01-01' {sets}")
    assert set(found) == {("0",)}


def test_keys_of_grouping_sets_in_other_clauses(db: Connection) -> None:
    create(db, "g int, x int", "(1, 10), (2, 20), (NULL, 40)")
    query = """SELECT g, k % 2, g + 1, sum(g), grouping(k % 2, g), (SELECT grouping(g) + count(x))
               FROM t WHERE (g > 0 OR x > 0) AND k % 2 < 5 AND k > 7 GROUP BY CUBE (g, k % 2)
               HAVING g IS NULL OR k % 2 = 1 OR sum(x) > ALL (SELECT 9000 * g)"""
    assert len(rows(db, query)) == 10
    with scans.forcing(db, AGGREGATE):
        assert "Grouping Sets: 4" in scans.plan(db, query, "VERBOSE")


def test_a_column_that_depends_on_the_primary_key(db: Connection) -> None:
    create_visits(db, 3000)
    db.execute("ALTER TABLE visits ADD PRIMARY KEY (id); SET enable_hashagg = off")
    settings = {**AGGREGATE.settings, "enable_sort": "off"}
    query = "SELECT id, page, price, count(DISTINCT guest) FROM visits WHERE site = 1 GROUP BY id"
    with scans.forcing(db, replace(AGGREGATE, settings=settings)):
        plan = scans.plan(db, query)
        found = ask(db, query).rows
    assert AGGREGATE.shown_as in plan
    assert sorted(found) == sorted(ask(db, query).rows)


def test_an_aggregate_that_may_not_be_executed(db: Connection) -> None:
    create(db, "x int", "(1)")
    query = "SELECT avg(DISTINCT x) FROM t"
    assert rows(db, query)
    db.execute("REVOKE EXECUTE ON FUNCTION avg(int) FROM PUBLIC; SET ROLE pg_read_all_data")
    with scans.forcing(db, AGGREGATE), pytest.raises(InsufficientPrivilege, match="function avg"):
        db.execute(query)


def test_grouping_sets_over_a_view(db: Connection) -> None:
    create(db, "g int, x int", "(1, 10), (2, 20), (NULL, 40)")
    db.execute("CREATE VIEW v AS SELECT g, g AS same, 7 AS fixed, k / 500 AS half, k, x FROM t")
    query = """SELECT g, same, fixed, half + 1, sum(x) FROM v WHERE g < 9 AND half < 2 AND k > 5
               GROUP BY GROUPING SETS ((g, fixed), (same), (half + 1)) ORDER BY 1, 2, 4"""
    assert len(rows(db, query)) == 6
    assert "k > 5" in finishing_node(db, query)["Index Cond"]


@pytest.mark.parametrize("source", ["t", "(SELECT * FROM t) t"])
def test_a_condition_on_a_computed_key_and_on_its_column(db: Connection, source: str) -> None:
    create(db, "g int, x int", "(1, 10), (2, 20), (NULL, 40)")
    query = f"""SELECT g + x, count(*) FROM {source} WHERE g + x > 11 OR g IS NULL
                GROUP BY ROLLUP (1) HAVING g + x > 0 OR sum(g) > 0 ORDER BY 1"""
    assert rows(db, query) == [("22", "1000"), (None, "2000")]
