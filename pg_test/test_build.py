"""Builds: concurrent, parallel, in little memory, and as others see them."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from psycopg.errors import QueryCanceled, RaiseException

from harness import Connection, Server, scalar, wait_until
from pg_test.conftest import StartServer
from pg_test.support import scans, workload

ROWS = 60_000
PHASES = ["sampling table", "scanning table", "sorting entries", "loading entries in tree"]

# Halfway through the table, each participant of a build's scan waits for an advisory lock.
# The entries are wide, so that by then a sort has spilled however the rows were shared.
GATED_TABLE = f"""
    CREATE FUNCTION gate(i int) RETURNS int IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
    BEGIN
        IF i > {ROWS // 2} AND i % 200 = 0 THEN
            PERFORM pg_stat_clear_snapshot();
            IF EXISTS (SELECT FROM pg_stat_progress_create_index WHERE phase ~ 'scanning table$'
                       AND phase ~ '^building') THEN
                PERFORM pg_advisory_xact_lock_shared(1);
                IF current_setting('test.spare', true) <> pg_backend_pid()::text THEN
                    RAISE 'a worker failed';
                END IF;
            END IF;
        END IF;
        RETURN i;
    END $$;
    CREATE TABLE t WITH (parallel_workers = 2) AS
    SELECT i AS a, hashint4(i) % 1000 AS b, repeat(md5(i::text), 4) AS c
    FROM generate_series(1, {ROWS}) i;
    SET maintenance_work_mem = '1MB';
    SET synchronize_seqscans = off
"""
GATED_INDEX = "t_index ON t USING ubtree (gate(a), b, c)"


@contextmanager
def held_at_gate(
    server: Server, builder: Connection, statement: str, participants: int
) -> Iterator[tuple[Connection, Future[object]]]:
    """Gives another connection, and the statement's outcome, once that many wait at the gate."""
    with ThreadPoolExecutor() as pool, server.connect(builder.info.dbname) as keeper:
        keeper.execute("SELECT pg_advisory_lock(1)")
        outcome: Future[object] = pool.submit(builder.execute, statement)
        # Once one waits at the gate, the others may have to wait for it to take their entries.
        waiting = """SELECT count(*) FROM pg_stat_activity
                     WHERE wait_event IN ('advisory', 'ParallelCreateIndexScan')
                       AND EXISTS (SELECT FROM pg_locks WHERE NOT granted)"""
        wait_until(lambda: outcome.done() or scalar(keeper, waiting) == participants, "the gate")
        assert not outcome.done(), outcome.exception()
        yield keeper, outcome


@pytest.mark.parametrize("how", ["", "CONCURRENTLY"])
def test_parallel_build(server: Server, db: Connection, how: str) -> None:
    db.execute(GATED_TABLE)
    with held_at_gate(server, db, f"CREATE INDEX {how} {GATED_INDEX}", 3) as (_, outcome):
        pass
    outcome.result()
    counted = "SELECT reltuples FROM pg_class WHERE relname = 't_index'"
    assert scalar(db, counted) == ROWS
    scans.check_index(db, "t_index")
    scans.assert_scans_agree(db, "t", "b, c", "b > 500 AND c < 'a'")


@pytest.mark.parametrize(
    "columns",
    ["a, b", "(a * 0), (b * 0)", "(a % 2), (b::numeric)", "(nullif(a, a))", "a) WHERE (a < 0"],
)
@pytest.mark.parametrize("memory", ["1MB", "64MB"])
def test_workers_pack_the_same_rows(db: Connection, columns: str, memory: str) -> None:
    db.execute(f"""
        CREATE TABLE t WITH (parallel_workers = 3) AS
        SELECT i AS a, hashint4(i) % 1000 AS b FROM generate_series(1, {ROWS}) i;
        SET maintenance_work_mem = '{memory}'
    """)
    sizes = []
    for workers in (0, 3):
        db.execute(f"SET max_parallel_maintenance_workers = {workers}")
        db.execute(f"CREATE INDEX with_{workers} ON t USING ubtree ({columns})")
        scans.check_index(db, f"with_{workers}")
        regions = f"SELECT sum(entries), count(*) FROM ubtree_regions('with_{workers}')"
        sizes += db.execute(regions).fetchall()
    (entries, leaves), (shared_entries, shared_leaves) = sizes
    assert entries == shared_entries == (0 if "WHERE" in columns else ROWS)
    assert shared_leaves <= leaves * 1.05 + 3


@pytest.mark.parametrize("cause", ["worker", "cancel"])
def test_parallel_build_fails_cleanly(server: Server, db: Connection, cause: str) -> None:
    def temporary_files() -> list[Path]:
        return list(server.data.glob("base/pgsql_tmp/*"))

    db.execute(GATED_TABLE)
    scans.apply(db, {"test.spare": db.info.backend_pid})
    with held_at_gate(server, db, f"CREATE INDEX {GATED_INDEX}", 3) as (_, outcome):
        assert temporary_files()
        if cause == "cancel":
            db.cancel_safe()
            outcome.exception()
    with pytest.raises(QueryCanceled if cause == "cancel" else RaiseException) as caught:
        outcome.result()
    assert cause == "cancel" or "gate(integer)" in (caught.value.diag.context or "")
    assert temporary_files() == []
    db.execute("CREATE INDEX t_index ON t USING ubtree (a, b)")
    scans.check_index(db, "t_index")


def test_rebuilds_of_a_table_that_asks_for_workers(db: Connection) -> None:
    fill = "INSERT INTO t SELECT i, hashint4(i) % 1000 FROM generate_series(1, 3000) i"
    db.execute(f"""
        CREATE TABLE t (a int, b int) WITH (parallel_workers = 2);
        CREATE INDEX t_index ON t USING ubtree (a, b);
        {fill};
        TRUNCATE t
    """)
    for statement in (
        "TRUNCATE t",
        "VACUUM FULL t",
        "CLUSTER t USING t_index",
        "REINDEX TABLE t",
        "ALTER TABLE t ALTER b TYPE numeric",
    ):
        db.execute(statement)
        db.execute(fill)
        scans.check_index(db, "t_index")
        scans.assert_scans_agree(db, "t", "a, b", "a > 10 AND b < 0")


def test_progress(server: Server, db: Connection) -> None:
    db.execute(GATED_TABLE)
    db.execute("SET max_parallel_maintenance_workers = 0")
    progress = """SELECT phase, blocks_done, blocks_total, tuples_done, tuples_total
                  FROM pg_stat_progress_create_index"""
    with held_at_gate(server, db, f"CREATE INDEX {GATED_INDEX}", 1) as (keeper, outcome):
        ((phase, done, total, _, _),) = keeper.execute(progress)
        assert phase == "building index: scanning table"
        assert done / total == pytest.approx(0.5, abs=0.02)
        keeper.execute("SELECT pg_advisory_unlock(1)")
        while not outcome.done():
            for phase, _, _, done, total in keeper.execute(progress):
                assert not phase.endswith(PHASES[-1]) or done <= total == ROWS
    outcome.result()
    names = """SELECT array_agg(pg_indexam_progress_phasename(oid, phase) ORDER BY phase)
               FROM pg_am, generate_series(2, 6) phase WHERE amname = 'ubtree'"""
    assert scalar(db, names) == [*PHASES, None]


def test_concurrent_builds_under_writers(server: Server, db: Connection) -> None:
    db.execute(workload.TABLE)
    writers = workload.start_writers(server, seed=0, database=db.info.dbname)
    create = f"CREATE INDEX CONCURRENTLY events_index {workload.INDEX}"
    for statement in (create, *["REINDEX INDEX CONCURRENTLY events_index"] * 2):
        workload.wait_for_rows(db, writers, 3000)
        db.execute(statement)
        workload.verify(db)
        counts = "SELECT count(*) - count(DISTINCT ctid) FROM events WHERE at > 0"
        assert scans.rows(db, scans.PLAIN, counts) == [(0,)]
    workload.stop_writers(writers)


@pytest.mark.parametrize("workers", [2, 8, 40])
def test_a_parallel_build_needs_little_shared_memory(
    start_server: StartServer, workers: int
) -> None:
    # With this kind of shared memory, each segment is a file in the data folder. The segment is
    # sized for the workers that are wanted, however few can be started.
    server = start_server({"dynamic_shared_memory_type": "mmap", "max_parallel_workers": 2})

    def shared_bytes() -> int:
        return sum(path.stat().st_size for path in server.data.glob("pg_dynshmem/*"))

    with server.connect() as db:
        db.execute(GATED_TABLE)
        db.execute(f"ALTER TABLE t SET (parallel_workers = {workers})")
        scans.apply(
            db, {"maintenance_work_mem": "1GB", "max_parallel_maintenance_workers": workers}
        )
        before = shared_bytes()
        with held_at_gate(server, db, f"CREATE INDEX {GATED_INDEX}", 3) as (_, outcome):
            assert 1 << 20 < shared_bytes() - before < 6 << 20
        outcome.result()
        scans.check_index(db, "t_index")


@pytest.mark.parametrize("workers", [0, 3])
def test_a_build_with_small_limits(db: Connection, workers: int) -> None:
    db.execute(f"""
        CREATE TABLE t WITH (parallel_workers = {workers}) AS
        SELECT i % 7 AS a, md5((i % 300)::text) AS b FROM generate_series(1, {ROWS}) i;
        SET max_parallel_maintenance_workers = {workers};
        SET ubtree.debug_small_limits = on;
        CREATE INDEX t_index ON t USING ubtree (a, b)
    """)
    scans.check_index(db, "t_index")
    scans.assert_scans_agree(db, "t", "a, b", "a > 2 AND b < '8'")
