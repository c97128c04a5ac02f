"""From 1 to 10 million rows, 2 to 20 columns, and 0.1% to 30% of a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from statistics import fmean, geometric_mean

from benches.race.arrangements import UBTREE, b_trees, sequential, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Chart, Finding, Panel, Table, Target
from benches.race.progress import step
from benches.race.queries import COUNT_ALL, Query, Sample
from benches.race.timing import PLANNER, Answers, Timing, alone
from benches.race.workloads import clustered, uniform
from harness import scalar

_DISTRIBUTIONS = {"uniform": uniform, "clustered": clustered}
_BISECTIONS = 10


@dataclass(frozen=True)
class _Setting:
    millions: int = 1
    columns: int = 4
    share_of_rows: float = 0.001


_ROWS = "million rows, as many in a box"
_SERIES = {
    _ROWS: {str(n): _Setting(millions=n, share_of_rows=0.001 / n) for n in (1, 3, 10)},
    "columns": {str(n): _Setting(columns=n) for n in (2, 4, 8, 12, 20)},
    "rows in a box": {f"{n:g}%": _Setting(share_of_rows=n / 100) for n in (0.1, 1, 10, 30)},
}


def run(bench: Bench) -> Iterator[Finding]:
    @cache
    def measure(distribution: str, setting: _Setting) -> tuple[dict[str, Timing], float]:
        return _count_all(bench, distribution, setting)

    panels, growths = [], []
    for distribution in _DISTRIBUTIONS:
        for varied, settings in _SERIES.items():
            rows: list[dict[str, Cell]] = []
            series: dict[str, list[float]] = {}
            for label, setting in settings.items():
                timings, counted = measure(distribution, setting)
                rows.append({varied: label, "rows counted": counted, **timings})
                for way, timing in timings.items():
                    series.setdefault(way, []).append(timing.ms)
            yield Table(f"{distribution}, count all: ms a query", rows)
            panels.append(Panel(f"{distribution}: {varied}", list(settings), series))
            if varied == _ROWS:
                growths.append(series[UBTREE][-1] / series[UBTREE][0])
    yield Chart("Counting the rows in a box", "lines", "ms, log scale", panels)
    yield Target("ten times the rows: count all's time", geometric_mean(growths), "at most", 2)


def _count_all(
    bench: Bench, distribution: str, setting: _Setting
) -> tuple[dict[str, Timing], float]:
    """Each arrangement's time, and the mean number of rows in a box."""
    table = f"{distribution}_{setting.millions}m_{setting.columns}d"
    rows = bench.rows(setting.millions * 1_000_000)
    workload = _DISTRIBUTIONS[distribution](table, rows, setting.columns)
    sample = bench.database.load(workload)
    index, rivals = ubtree(workload), [*b_trees(workload), sequential(table)]
    bench.database.ready(index, *rivals)
    answers = Answers()
    with step(f"{table}, {setting.share_of_rows * 100:.2g}%"):
        queries = _boxes_holding(bench, sample, rows * setting.share_of_rows)
        timings = bench.race(rivals, queries, answers) | bench.race([index], queries, answers)
    in_order = {way.label: timings[way.label] for way in (index, *rivals)}
    return in_order, sum(map(int, answers.known)) / len(queries)


def _boxes_holding(bench: Bench, sample: Sample, rows: float) -> list[Query]:
    """Boxes with this many rows on average. In clusters, a box's volume does not tell that."""
    index = ubtree(sample.workload)
    too_short, too_long = 0.0, 1.0
    for _ in range(_BISECTIONS):
        side = (too_short + too_long) / 2
        query_class = replace(COUNT_ALL, volume=side ** len(sample.workload.columns))
        queries = query_class.queries(sample, bench.mode.boxes // 3)
        contender = index.contender(PLANNER, [index.sql(query) for query in queries])
        with alone(bench.connection, contender):
            counted = fmean(scalar(bench.connection, each) for each in contender.statements)
        too_short, too_long = (side, too_long) if counted < rows else (too_short, side)
    return queries
