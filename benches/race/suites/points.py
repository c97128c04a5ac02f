"""Equality on all columns, against the compound B-tree."""

import math
import random
from collections.abc import Iterator
from statistics import geometric_mean

from benches.race.arrangements import COMPOUND, UBTREE, compound, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.queries import Query
from benches.race.timing import Answers, heat

_POINTS_FOR_EACH_BOX = 10


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    ratios = []
    for workload in bench.workloads:
        sample = bench.database.load(workload)
        generator = random.Random(workload.table)
        points = [sample.row(generator) for _ in range(_POINTS_FOR_EACH_BOX * bench.mode.boxes)]
        queries = [
            Query(f"sum({workload.payload})", {name: (at, at) for name, at in point.items()})
            for point in points
        ]
        indexes = [ubtree(workload), compound(workload)]
        bench.database.ready(*indexes)
        # In one heat the two take turns, so that a noisy moment does not decide a close race.
        contenders = [each for index in indexes for each in index.contenders(queries)]
        fastest = heat(bench.connection, contenders, Answers(), patience_ms=math.inf)
        times = {index.label: fastest[index.label] for index in indexes}
        ratios.append(times[UBTREE].ms / times[COMPOUND].ms)
        rows.append({"workload": workload.table, **times, "ratio": ratios[-1]})
    yield Table("Equality on all columns: ms a query", rows)
    yield Target("equality: time over the compound's", geometric_mean(ratios), "at most", 1.5)
