"""A user's ERROR is the same with this index as without it, and ours suit any encoding."""

from collections.abc import Iterator

import psycopg
import pytest

from harness import Connection, Server
from pg_test.support import scans

SCHEMA = """
    CREATE EXTENSION ubtree;
    CREATE TABLE t WITH (parallel_workers = 1) AS
    SELECT i AS a, -i AS b, i::text AS c FROM generate_series(1, 3000) i;
    CREATE INDEX "é" ON t USING ubtree (a, b);
    ANALYZE t;
    CREATE FUNCTION fail(bigint) RETURNS int IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
    BEGIN
        RAISE 'café' USING ERRCODE = 'ZX123', DETAIL = 'thé', HINT = 'hint', SCHEMA = 'schema',
            TABLE = 'table', COLUMN = 'column', DATATYPE = 'type', CONSTRAINT = 'constraint';
    END $$;
    CREATE FUNCTION compare(text, text) RETURNS int IMMUTABLE RETURN fail(length($1));
    CREATE OPERATOR CLASS failing FOR TYPE text USING ubtree AS FUNCTION 1 compare(text, text);
    CREATE FUNCTION later(i int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN fail(i); END'
"""
FIELDS = [
    *("sqlstate", "message_primary", "message_detail", "message_hint", "schema_name"),
    *("table_name", "column_name", "datatype_name", "constraint_name"),
]


@pytest.fixture(scope="module")
def latin1(server: Server) -> Iterator[Connection]:
    server.execute("CREATE DATABASE latin1 ENCODING LATIN1 TEMPLATE template0")
    with server.connect("latin1") as connection:
        connection.execute(SCHEMA)
        yield connection
    assert server.trouble() == []
    server.execute("DROP DATABASE latin1 (FORCE)")


def error_of(db: Connection, statement: str) -> psycopg.errors.Diagnostic:
    with pytest.raises(psycopg.Error) as caught, db.transaction():
        db.execute(statement)
    return caught.value.diag


def assert_fails_as_the_function_does(db: Connection, statement: str) -> None:
    found, expected = error_of(db, statement), error_of(db, "SELECT fail(1)")
    assert (expected.sqlstate, expected.message_primary) == ("ZX123", "café")
    assert [getattr(found, name) for name in FIELDS] == [getattr(expected, name) for name in FIELDS]
    assert expected.context and (found.context or "").count(expected.context) == 1


@pytest.mark.parametrize(
    ("scan", "query"),
    [
        (scans.SORTED, "SELECT fail(a) FROM t WHERE a < 9 ORDER BY b"),
        (scans.SORTED, "SELECT a FROM t WHERE fail(a) = 0 ORDER BY b"),
        (scans.SORTED, "SELECT a FROM t WHERE a < later((SELECT 1)) ORDER BY b"),
        (scans.COUNT, "SELECT fail(count(*)) FROM t WHERE a < 9"),
        (scans.COUNT, "SELECT count(*) FROM t WHERE a < later((SELECT 1))"),
    ],
)
def test_errors_in_a_plan(latin1: Connection, scan: scans.Scan, query: str) -> None:
    with scans.forcing(latin1, scan):
        assert scan.shown_as in scans.plan(latin1, query)
        assert_fails_as_the_function_does(latin1, query)


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE INDEX ON t USING ubtree (fail(a))",
        "CREATE INDEX ON t USING ubtree (c failing)",
        "SELECT FROM t WHERE ubpoint(a) <@ ubbox(ubpoint(later(1)), ubpoint(9))",
        "SELECT ubtree_estimate('é', 'a < fail(1)')",
        "SELECT ubtree_estimate('é', 'a < later(1)')",
        # The comparison is first called when a full leaf is packed, under its lock.
        """CREATE TABLE u (c text); CREATE INDEX ON u USING ubtree (c failing);
           INSERT INTO u SELECT c FROM t""",
    ],
)
def test_errors_elsewhere(latin1: Connection, statement: str) -> None:
    assert_fails_as_the_function_does(latin1, statement)
    scans.assert_scans_agree(latin1, "t", "a, b", "a < 99")


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT 'é'::ubpoint",
        "SELECT ubtree_svg('é', 'é', 'b')",
        "SELECT ubtree_estimate('é', 'é < 1')",
        "SELECT ubtree_estimate('é', 'length(c) < 1')",
    ],
)
def test_our_errors_are_in_the_databases_encoding(latin1: Connection, statement: str) -> None:
    assert '"é"' in (error_of(latin1, statement).message_primary or "")
