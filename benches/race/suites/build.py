"""CREATE INDEX alone and with a worker, against the compound B-tree."""

from collections.abc import Iterator
from itertools import product
from statistics import geometric_mean

from benches.race.arrangements import COMPOUND, UBTREE, Arrangement, compound, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.timing import timed

_TURNS = 3


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    time_ratios, speed_ups = [], []
    for workload in bench.workloads:
        bench.database.load(workload)
        bench.database.prewarm([workload.table])
        ways = list(product((ubtree(workload), compound(workload)), (0, 1)))
        with step(workload.table):
            turns = [[_build_seconds(bench, *way) for way in ways] for _ in range(_TURNS)]
        ours, ours_shared, theirs, theirs_shared = map(min, zip(*turns, strict=True))
        time_ratios.append(ours / theirs)
        speed_ups.append(ours / ours_shared)
        rows.append(
            {
                "workload": workload.table,
                UBTREE: ours,
                f"{UBTREE}: a worker's speed-up": ours / ours_shared,
                COMPOUND: theirs,
                f"{COMPOUND}: a worker's speed-up": theirs / theirs_shared,
            }
        )
    yield Table("CREATE INDEX: seconds", rows)
    yield Target("build: time over the compound's", geometric_mean(time_ratios), "at most", 0.7)
    yield Target("build: the same on the worst table", max(time_ratios), "at most", 1.1)
    yield Target("build: a worker's speed-up", geometric_mean(speed_ups), "at least", 1.5)


def _build_seconds(bench: Bench, index: Arrangement, workers: int) -> float:
    (definition,) = index.indexes.values()
    with bench.connection.transaction(force_rollback=True):
        bench.database.execute(
            f"SET LOCAL max_parallel_maintenance_workers = {workers}",
            "SET LOCAL min_parallel_table_scan_size = 0",
        )
        statement = f"CREATE INDEX ON {index.table} USING {definition}"
        return timed(bench.connection, statement)[0] / 1000
