"""Time and memory of a build, the reports and VACUUM, on events and on ten times its rows."""

import re
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.reporting import REPORT_CLASSES, report_queries
from benches.race.timing import timed
from benches.race.workloads import standard_workloads

_GROWTH = 10
_BOXES = 5
# The server's defaults, by the kind of work that each limits.
_WORK_MEM_MB, _MAINTENANCE_WORK_MEM_MB = 4, 64


@dataclass(frozen=True)
class _Cost:
    seconds: float
    megabytes: float


def run(bench: Bench) -> Iterator[Finding]:
    usual, large = (_measure(bench, growth) for growth in (1, _GROWTH))
    rows: list[dict[str, Cell]] = [
        {
            "work": work,
            "seconds": usual[work].seconds,
            "MB": usual[work].megabytes,
            f"seconds at {_GROWTH}x": large[work].seconds,
            f"MB at {_GROWTH}x": large[work].megabytes,
        }
        for work in usual
    ]
    yield Table("Time, and the most private memory that the backend gained", rows)
    for work in (each for each in usual if "B-tree" not in each):
        growth = large[work].seconds / usual[work].seconds
        yield Target(f"large: time of {work}", growth, "at most", 1.5 * _GROWTH)
        limit = _WORK_MEM_MB if work in REPORT_CLASSES else _MAINTENANCE_WORK_MEM_MB
        yield Target(f"large: memory of {work}", large[work].megabytes, "at most", limit, " MB")


def _measure(bench: Bench, growth: int) -> dict[str, _Cost]:
    events = standard_workloads(bench.mode.scale * growth)["events"]
    workload = replace(events, table=f"events_times_{growth}")
    table, columns, database = workload.table, ", ".join(workload.names), bench.database
    sample = database.load(workload)
    # The reports are known by the usual table's name.
    sample.workload = events
    database.prewarm([table])
    with step(table):
        b_tree = f"CREATE INDEX {table}_rival ON {table} ({columns})"
        costs = {"a B-tree's build": _cost(bench, [b_tree, f"DROP INDEX {table}_rival"])}
        costs["the build"] = _cost(bench, [f"CREATE INDEX ON {table} USING ubtree ({columns})"])
        for name in REPORT_CLASSES:
            costs[name] = _cost(
                bench, [each.sql(table) for each in report_queries(sample, name, _BOXES)]
            )
        database.execute(f"DELETE FROM {table} WHERE id % 20 = 0")
        costs["VACUUM of 5%"] = _cost(bench, [f"VACUUM {table}"])
    database.execute(f"DROP TABLE {table}")
    return costs


def _cost(bench: Bench, statements: Sequence[str]) -> _Cost:
    """On a new connection, whose memory is read every millisecond."""
    settings = {
        "work_mem": f"{_WORK_MEM_MB}MB",
        "maintenance_work_mem": f"{_MAINTENANCE_WORK_MEM_MB}MB",
    }
    with (
        bench.database.server.connect(settings=settings) as connection,
        ThreadPoolExecutor() as pool,
    ):
        status = Path(f"/proc/{connection.info.backend_pid}/status")

        def private_megabytes() -> float:
            return int(re.findall(r"RssAnon:\s*(\d+)", status.read_text())[0]) / 1024

        connection.execute("LOAD 'ubtree'")
        before = peak = private_megabytes()
        work = pool.submit(lambda: sum(timed(connection, each)[0] for each in statements))
        while not work.done():
            peak = max(peak, private_megabytes())
            time.sleep(0.001)
        return _Cost(work.result() / 1000, peak - before)
