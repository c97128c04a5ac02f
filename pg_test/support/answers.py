"""A query's rows as the server prints them, so that scales and signs count, or its error."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import errors, pq

from harness import Connection
from pg_test.support.scans import SEQUENTIAL, Scan, forcing, plan

Row = tuple[str | None, ...]

# The classes of SQLSTATE that a value can cause: data exceptions, and casts of NaN.
_CAUSED_BY_VALUES = ("22", "0A")


@dataclass(frozen=True)
class Answer:
    rows: Sequence[Row] = ()
    types: Sequence[int] = ()
    error: str = ""


def ask(connection: Connection, statements: str) -> Answer:
    """The last statement's rows as the server prints them. Other errors than a value's raise."""
    result = connection.pgconn.exec_(statements.encode())
    if result.status == pq.ExecStatus.FATAL_ERROR:
        error = errors.error_from_result(result)
        if not (error.sqlstate or "").startswith(_CAUSED_BY_VALUES):
            raise error
        return Answer(error=f"{error.sqlstate} {error.diag.message_primary}")
    columns = range(result.nfields)
    rows = [
        tuple(_decoded(result.get_value(row, column)) for column in columns)
        for row in range(result.ntuples)
    ]
    return Answer(rows, [result.ftype(column) for column in columns])


def _decoded(value: bytes | None) -> str | None:
    return None if value is None else value.decode()


def answer_by(connection: Connection, scan: Scan, query: str) -> Answer:
    with forcing(connection, scan):
        assert scan.shown_as in plan(connection, query)
        return ask(connection, query)


def agreed_answer(connection: Connection, scan: Scan, query: str) -> Answer:
    """The scan's answer, which must be a sequential scan's. The order counts under ORDER BY."""
    found, expected = answer_by(connection, scan, query), answer_by(connection, SEQUENTIAL, query)
    assert found.error == expected.error, query
    assert Counter(found.rows) == Counter(expected.rows), query
    is_ordered = "ORDER BY" in query.replace("WITHIN GROUP (ORDER BY", "")
    assert found.rows == expected.rows or not is_ordered, query
    return found
