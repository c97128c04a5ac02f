"""Cancelling statements."""

import time

import pytest
from psycopg.errors import QueryCanceled

from harness import Connection, scalar

# Generous for a busy machine. What is cancelled would take several times as long.
DEADLINE_SECONDS = 20


def assert_times_out(connection: Connection, statement: str) -> None:
    started = time.monotonic()
    with pytest.raises(QueryCanceled), connection.transaction():
        connection.execute("SET LOCAL statement_timeout = '100ms'")
        connection.execute(statement)
    assert time.monotonic() - started < DEADLINE_SECONDS
    assert scalar(connection, "SELECT 1") == 1


def assert_cancellable(connection: Connection) -> None:
    """A lock that is released twice, or never, leaves the backend deaf to interrupts."""
    assert_times_out(connection, f"SELECT pg_sleep({3 * DEADLINE_SECONDS})")
