"""CREATE INDEX alone and with a worker, against the compound B-tree."""

from collections.abc import Iterator
from statistics import geometric_mean

from benches.race.arrangements import COMPOUND, UBTREE, Arrangement, compound, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.timing import timed

_ATTEMPTS = 2


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    time_ratios, speed_up_ratios = [], []
    for workload in bench.workloads:
        bench.database.load(workload)
        row: dict[str, Cell] = {"workload": workload.table}
        alone, speed_up = {}, {}
        for index in (ubtree(workload), compound(workload)):
            with step(f"{workload.table}: {index.label}"):
                alone[index.label] = _build_seconds(bench, index, workers=0)
                speed_up[index.label] = alone[index.label] / _build_seconds(bench, index, workers=1)
            row[index.label] = alone[index.label]
            row[f"{index.label}: a worker's speed-up"] = speed_up[index.label]
        time_ratios.append(alone[UBTREE] / alone[COMPOUND])
        speed_up_ratios.append(speed_up[UBTREE] / speed_up[COMPOUND])
        rows.append(row)
    yield Table("CREATE INDEX: seconds", rows)
    yield Target("build: time over the compound's", geometric_mean(time_ratios), "at most", 1.2)
    speed_up_ratio = geometric_mean(speed_up_ratios)
    yield Target("build: a worker's speed-up over a B-tree's", speed_up_ratio, "at least", 0.9)


def _build_seconds(bench: Bench, index: Arrangement, workers: int) -> float:
    (definition,) = index.indexes.values()
    times = []
    for _ in range(_ATTEMPTS):
        with bench.connection.transaction(force_rollback=True):
            bench.database.execute(
                f"SET LOCAL max_parallel_maintenance_workers = {workers}",
                "SET LOCAL min_parallel_table_scan_size = 0",
            )
            statement = f"CREATE INDEX ON {index.table} USING {definition}"
            times.append(timed(bench.connection, statement)[0])
    return min(times) / 1000
