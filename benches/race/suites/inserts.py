"""Insert time with one and two writers, and WAL volume, against B-trees."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import geometric_mean

from benches.race.arrangements import Arrangement, compound, each_column, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.workloads import Workload
from harness import Connection, scalar

# The table's first rows are there when the index is built, and the next ones are inserted.
_ROWS_BEFORE = 1_000_000
_SHARE_ADDED = 0.25
_PAGES_A_TRANSACTION = 10


@dataclass(frozen=True)
class _Cost:
    """Of inserting one row, the heap's part included."""

    microseconds: float
    wal_bytes: float


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    ratios: dict[str, list[float]] = {"one writer": [], "two writers": [], "WAL": []}
    for workload in bench.workloads:
        ours, ours_shared = (_insert(bench, workload, ubtree, writers) for writers in (1, 2))
        theirs, theirs_shared = (_insert(bench, workload, compound, writers) for writers in (1, 2))
        each = _insert(bench, workload, each_column, writers=1)
        ratios["one writer"].append(ours.microseconds / theirs.microseconds)
        ratios["two writers"].append(ours_shared.microseconds / theirs_shared.microseconds)
        ratios["WAL"].append(ours.wal_bytes / each.wal_bytes)
        rows.append(
            {
                "workload": workload.table,
                "ubtree": ours.microseconds,
                "compound": theirs.microseconds,
                "each column": each.microseconds,
                "ubtree, two writers": ours_shared.microseconds,
                "compound, two writers": theirs_shared.microseconds,
                "ubtree WAL": ours.wal_bytes,
                "compound WAL": theirs.wal_bytes,
                "each column WAL": each.wal_bytes,
            }
        )
    yield Table("Inserts: microseconds and WAL bytes a row, heap included, with fsync off", rows)
    for writers in ("one writer", "two writers"):
        ratio = geometric_mean(ratios[writers])
        yield Target(f"inserts, {writers}: time over the compound's", ratio, "at most", 1.1)
    wal = geometric_mean(ratios["WAL"])
    yield Target("inserts: WAL over a B-tree on each column", wal, "less than", 1)


def _insert(
    bench: Bench, workload: Workload, arrange: Callable[[Workload], Arrangement], writers: int
) -> _Cost:
    database = bench.database
    table_rows = database.load(workload).table_rows
    pages = scalar(
        bench.connection, "SELECT relpages FROM pg_class WHERE oid = %s::regclass", [workload.table]
    )
    first = int(pages * min(1 / (1 + _SHARE_ADDED), bench.rows(_ROWS_BEFORE) / table_rows))
    with database.copy_of(workload, f"ctid < '({first},0)'") as copy:
        arrangement = arrange(copy)
        database.build(arrangement)
        batches = [
            f"INSERT INTO {copy.table} SELECT * FROM {workload.table}"
            f" WHERE ctid >= '({page},0)' AND ctid < '({page + _PAGES_A_TRANSACTION},0)'"
            for page in range(first, int(first * (1 + _SHARE_ADDED)), _PAGES_A_TRANSACTION)
        ]
        database.ready(arrangement)
        database.execute("CHECKPOINT")
        connections = [database.server.connect() for _ in range(writers)]
        shares = [batches[number::writers] for number in range(writers)]
        wal_start = scalar(bench.connection, "SELECT pg_current_wal_insert_lsn()")
        with step(f"inserting, writers: {writers}"), ThreadPoolExecutor(writers) as pool:
            started = time.perf_counter()
            inserted = sum(pool.map(_write, connections, shares))
            elapsed = time.perf_counter() - started
        wal = scalar(bench.connection, "SELECT pg_current_wal_insert_lsn() - %s", [wal_start])
    return _Cost(elapsed * 1e6 / inserted, float(wal) / inserted)


def _write(connection: Connection, statements: Sequence[str]) -> int:
    with connection:
        return sum(connection.execute(statement).rowcount for statement in statements)
