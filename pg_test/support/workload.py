"""A table under pgbench writers. It gains new rows and loses old ones, so its index splits,
merges, and starts and drops generations."""

import subprocess

from harness import Connection, Server, scalar, wait_until
from pg_test.support.answers import agreed_answer
from pg_test.support.scans import AGGREGATE, JOIN, assert_scans_agree, check_index

# The INCLUDE column keeps leaves to about a hundred entries, so that they split often.
INDEX = "ON events USING ubtree (at, device, kind) INCLUDE (note)"
TABLE = """
    CREATE SEQUENCE clock;
    CREATE TABLE events (at bigint, device int, kind text, note text);
"""
SCHEMA = f"{TABLE} CREATE INDEX events_index {INDEX};"

_REPORT = "SELECT kind, count(*), sum(at), avg(device), max(note) FROM events"
_JOINS = [
    "SELECT d % 7, count(note), sum(at) FROM generate_series(190, 420, 3) d"
    " LEFT JOIN events ON device = d AND {} GROUP BY 1",
    "SELECT at, note FROM events WHERE {}"
    " AND device IN (SELECT device FROM events WHERE at % 500 = 0)",
]

# Rows that another writer holds are skipped, so writers never deadlock.
_SCRIPTS = [
    r"""
    \set rows random(1, 300)
    INSERT INTO events
    SELECT nextval('clock'), nullif((random() * 1000)::int, 7), 'kind ' || i % 9,
        md5(random()::text)
    FROM generate_series(1, :rows) i;
    """,
    """
    BEGIN;
    INSERT INTO events SELECT nextval('clock'), i, 'undone', '' FROM generate_series(1, 20) i;
    ROLLBACK;
    """,
    r"""
    \set device random(0, 1000)
    UPDATE events SET device = (random() * 1000)::int WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM events WHERE device BETWEEN :device AND :device + 3 FOR UPDATE SKIP LOCKED
    ));
    """,
    r"""
    \set device random(0, 1000)
    SELECT last_value - 15000 AS horizon FROM clock \gset
    DELETE FROM events WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM events WHERE at < :horizon OR device = :device FOR UPDATE SKIP LOCKED
    ));
    """,
    "VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON, TRUNCATE OFF) events;",
]
_WEIGHTS = [8, 1, 2, 2, 1]


def start_writers(
    server: Server, *, seed: int, database: str = "postgres"
) -> subprocess.Popen[str]:
    scripts = [script for script, n in zip(_SCRIPTS, _WEIGHTS, strict=True) for _ in range(n)]
    options = ["--client=4", "--time=600", f"--random-seed={seed}"]
    return server.pgbench(scripts, *options, database=database)


def wait_for_rows(connection: Connection, writers: subprocess.Popen[str], count: int) -> None:
    def arrived() -> int:
        assert writers.poll() is None, writers.communicate()[0]
        return int(scalar(connection, "SELECT last_value FROM clock"))

    goal = arrived() + count
    wait_until(lambda: arrived() >= goal, "the writers")


def stop_writers(writers: subprocess.Popen[str]) -> None:
    """Fails if any of them has met an error."""
    was_running = writers.poll() is None
    writers.terminate()
    output = writers.communicate()[0]
    assert was_running and "ERROR" not in output, output


def verify(connection: Connection) -> None:
    check_index(connection, "events_index")
    recent = scalar(connection, "SELECT last_value - 3000 FROM clock")
    for where in ("device BETWEEN 200 AND 400", f"at > {recent} AND kind < 'kind 4'"):
        assert_scans_agree(connection, "events", "at, device, kind, note", where)
        with connection.transaction():
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            agreed_answer(connection, AGGREGATE, f"{_REPORT} WHERE {where} GROUP BY kind")
            for join in _JOINS:
                agreed_answer(connection, JOIN, join.format(where))
