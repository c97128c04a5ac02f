"""Statements that the server can plan and run, which an index must not make fail or hang."""

import time

import pytest
from psycopg import errors

from harness import Connection, scalar
from pg_test.support import scans
from pg_test.support.answers import agreed_answer

SEARCH = scans.Scan(
    scans.only("indexscan", "indexonlyscan", "index_only", "box_sets", "leaf_filter"), "Index Cond"
)


@pytest.fixture
def visits(db: Connection) -> Connection:
    db.execute("""
        CREATE TABLE visits AS
        SELECT i AS id, i % 50 AS page,
            timestamptz '2025-03-01 00:00+00' + i * interval '1 min' AS at,
            ('path ' || i % 90) COLLATE "C" AS path
        FROM generate_series(0, 5759) i;
        CREATE INDEX ON visits USING ubtree (id, page, at, path)
    """)
    db.execute("VACUUM ANALYZE visits")
    return db


# Each would raise an error if its subquery ran.
@pytest.mark.parametrize(
    "condition",
    [
        "(at AT TIME ZONE current_setting('app.unset'))::date = '2025-03-02'",
        "(at AT TIME ZONE 'Nowhere/Special')::date = '2025-03-02'",
        "date_trunc('fortnight', at) > '2025-03-02'",
        "date_trunc(current_setting('app.unset'), at) = '2025-03-02' OR id = 1",
        "(page, id) > (3, current_setting('app.unset')::int)",
        "page = coalesce(current_setting('app.unset')::int, page)",
        "CASE WHEN current_setting('app.unset') = 'x' THEN page = 1 ELSE page = 2 END",
    ],
)
def test_a_scan_that_never_runs_raises_nothing_new(visits: Connection, condition: str) -> None:
    query = f"""
        SELECT CASE WHEN current_setting('app.unset', true) IS NULL THEN -1
            ELSE (SELECT count(*) FROM visits WHERE {condition}) END
    """

    def outcome() -> object:
        try:
            with visits.transaction(force_rollback=True):
                return scalar(visits, query)
        except errors.Error as error:
            return error.sqlstate

    with_index = outcome()
    if with_index == -1:
        with scans.forcing(visits, scans.AGGREGATE):
            assert "Index Cond" in scans.plan(visits, query)
    visits.execute("DROP INDEX visits_id_page_at_path_idx")
    assert with_index == outcome()


@pytest.mark.parametrize(
    "condition",
    [
        "(page, id) > (3, unready())",
        "(page, id) > (3, broken())",
        "page > coalesce(broken(), page)",
    ],
)
def test_no_kind_of_error_escapes_a_guarded_scan(visits: Connection, condition: str) -> None:
    visits.execute("""
        CREATE MATERIALIZED VIEW empty AS SELECT 1 AS n WITH NO DATA;
        CREATE FUNCTION unready() RETURNS int STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT n FROM empty); END';
        CREATE FUNCTION broken() RETURNS int STABLE LANGUAGE plpgsql
        AS 'BEGIN RAISE internal_error; END'
    """)
    guard = "current_setting('app.unset', true) IS NOT NULL"
    query = f"SELECT id FROM visits WHERE {guard} AND {condition}"
    assert scans.rows(visits, SEARCH, query) == []


@pytest.mark.parametrize(
    "condition",
    ["c = word::int", "c = (SELECT generate_series(1, 2))", "(word::int > 0 OR c = 5)"],
)
def test_a_key_guards_a_condition_on_an_included_column(db: Connection, condition: str) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 100 AS a, i AS c FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING ubtree (a) INCLUDE (c);
        CREATE TABLE asked AS SELECT -1 AS wanted, 'none' AS word
    """)
    query = f"SELECT (SELECT count(*) FROM t WHERE a = wanted AND {condition}) FROM asked"
    assert agreed_answer(db, SEARCH, query).rows == [("0",)]


def test_a_cancel_while_a_value_is_tried_is_not_swallowed(visits: Connection) -> None:
    visits.execute("""
        CREATE FUNCTION slow_zone() RETURNS text STABLE LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_sleep(60); RETURN ''UTC''; END';
        SET statement_timeout = '200ms'
    """)
    with pytest.raises(errors.QueryCanceled):
        scans.plan(
            visits, "SELECT id FROM visits WHERE (at AT TIME ZONE slow_zone())::date = now()"
        )


@pytest.mark.parametrize(
    "own_zone", ["UTC", "UTC+3", "EST-2:30", "Europe/Moscow", "America/Manaus"]
)
def test_a_zone_name_means_what_it_does_to_the_server(visits: Connection, own_zone: str) -> None:
    visits.execute(f"SET timezone = '{own_zone}'")
    for name in ["UTC", "utc", "EST", "MSK", "AMT", "Asia/Kathmandu", "UTC+3"]:
        for key in [f"(at AT TIME ZONE '{name}')::date", f"date_trunc('day', at, '{name}')"]:
            query = f"SELECT {key}, count(*) FROM visits GROUP BY 1"
            assert len(agreed_answer(visits, scans.AGGREGATE, query).rows) >= 4


def test_a_kept_plan_follows_the_meaning_of_a_zone_name(visits: Connection) -> None:
    query = "SELECT (at AT TIME ZONE 'UTC')::date, count(*) FROM visits GROUP BY 1 ORDER BY 1"
    with scans.forcing(visits, scans.AGGREGATE):
        visits.execute(f"SET timezone = 'UTC'; PREPARE days AS {query}")
        assert "UbtreeAggregate" in scans.plan(visits, "EXECUTE days")
        visits.execute("SET timezone = 'UTC+3'")
        found = visits.execute("EXECUTE days").fetchall()
        assert found == scans.rows(visits, scans.SEQUENTIAL, query)


def test_an_aggregate_rechecks_a_column_of_an_outer_join(db: Connection) -> None:
    db.execute("""
        CREATE TABLE places AS SELECT point(i % 11, i % 17) AS p FROM generate_series(1, 5000) i;
        INSERT INTO places VALUES (point(1e-130, 2)), (NULL);
        CREATE INDEX ON places USING ubtree (coalesce(p, point(1, 1)))
    """)
    db.execute("VACUUM ANALYZE places")
    query = """
        SELECT count(*) FROM (SELECT) nothing
        LEFT JOIN (SELECT coalesce(p, point(1, 1)) AS spot FROM places) known ON true
        WHERE spot <@ circle '<(0, 2), 3>'
    """
    assert agreed_answer(db, scans.AGGREGATE, query).rows != [("0",)]


@pytest.mark.parametrize("terms", [47, 48, 49, 1500])
def test_a_deep_expression_is_aggregated(visits: Connection, terms: int) -> None:
    query = f"SELECT sum({' + '.join(['id::bigint'] * terms)}) FROM visits WHERE page = 0"
    total = terms * sum(range(0, 5760, 50))
    assert agreed_answer(visits, scans.AGGREGATE, query).rows == [(str(total),)]


@pytest.mark.parametrize("depth", [15, 16, 17, 100])
def test_a_deep_condition_is_tested(visits: Connection, depth: int) -> None:
    condition = "page = 7"
    for level in range(depth):
        condition = f"(id = {level} OR id > {level} AND {condition})"
    query = f"SELECT id FROM visits WHERE id >= 0 AND {condition}"
    assert agreed_answer(visits, SEARCH, query).rows


@pytest.mark.parametrize("fields", [30, 31, 32, 33, 1000])
def test_long_rows_are_compared(visits: Connection, fields: int) -> None:
    left, right = "page, " * (fields - 1) + "id", "49, " * (fields - 1) + "3000"
    query = f"SELECT id FROM visits WHERE ({left}) > ({right})"
    assert len(agreed_answer(visits, SEARCH, query).rows) == 55


@pytest.mark.parametrize("count", [199, 200, 201, 3000])
def test_every_one_of_many_conditions_holds(visits: Connection, count: int) -> None:
    conditions = " AND ".join(f"id <> {number}" for number in range(count))
    for where in [conditions, f"page >= 0 AND (id = 5759 OR {conditions})"]:
        found = agreed_answer(visits, SEARCH, f"SELECT id FROM visits WHERE {where}")
        assert len(found.rows) == 5760 - count


def test_many_conditions_can_be_cancelled(visits: Connection) -> None:
    conditions = " AND ".join(f"id <> {number * 31}" for number in range(10_000))
    visits.execute("SET statement_timeout = '300ms'")
    started = time.monotonic()
    with pytest.raises(errors.QueryCanceled):
        visits.execute(f"SELECT count(*), pg_sleep(60) FROM visits WHERE {conditions}")
    assert time.monotonic() - started < 20
