"""The planner's choice among ubtree and B-trees, its estimates, and its own time."""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from statistics import fmean, geometric_mean, median

from psycopg.errors import QueryCanceled

from benches.race.arrangements import SEQUENTIAL, Arrangement, b_trees, compound, sequential, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target, show
from benches.race.plans import explain, indexes_used
from benches.race.progress import step
from benches.race.queries import COUNT_ALL, Query, QueryClass, box_condition
from benches.race.timing import PLANNER, Answers, Contender, alone, distinct, timed
from benches.race.workloads import Workload

_VOLUMES = (0.00001, 0.0001, 0.001, 0.01, 0.1, 0.5)
_CLASSES = [
    QueryClass(f"{asks} {restricts}, {volume * 100:g}%", asks, restricts, volume)
    for volume in _VOLUMES
    for asks in ("count", "fetch")
    for restricts in ("all", "two")
]
_ATTEMPTS = 3
_WORTH_REPEATING_MS = 100
_LEAST_TIMEOUT_MS = 20


@dataclass(frozen=True)
class _Choice:
    query: str
    chosen: str
    chosen_ms: float
    # By label. Infinite where every scan type was stopped for being slower than the choice.
    forced_ms: dict[str, float]

    @property
    def slowdown(self) -> float:
        return self.chosen_ms / min(self.chosen_ms, *self.forced_ms.values())

    def row(self) -> dict[str, Cell]:
        forced = {label: ms if ms < math.inf else "slower" for label, ms in self.forced_ms.items()}
        chosen: dict[str, Cell] = {"query": self.query, "chosen": self.chosen, "ms": self.chosen_ms}
        return {**chosen, **forced, "over the fastest": self.slowdown}


def run(bench: Bench) -> Iterator[Finding]:
    slowdowns, errors, planning_ratios = [], [], []
    estimates: list[dict[str, Cell]] = []
    planning: list[dict[str, Cell]] = []
    for workload in bench.workloads:
        sample = bench.database.load(workload)
        ways = [ubtree(workload), *b_trees(workload), sequential(workload.table)]
        bench.database.ready(*ways)
        with step(f"{workload.table}: chosen and forced plans"):
            choices = [
                _compare_plans(bench, ways, each.name, each.queries(sample, 1)[0])
                for each in _CLASSES
            ]
        slowdowns += [choice.slowdown for choice in choices]
        title = f"{workload.table}: the chosen plan against each forced one, in ms"
        yield Table(title, [choice.row() for choice in choices])

        row: dict[str, Cell] = {"workload": workload.table}
        for volume in _VOLUMES:
            pairs = _estimated_and_actual(bench, workload, volume)
            errors += [abs(estimated - actual) / max(actual, 1) for estimated, actual in pairs]
            row[f"{volume * 100:g}%"] = " / ".join(
                show(fmean(side)) for side in zip(*pairs, strict=True)
            )
        estimates.append(row)

        queries = COUNT_ALL.queries(sample, bench.mode.boxes)
        ours, theirs = (_planning_ms(bench, way(workload), queries) for way in (ubtree, compound))
        planning_ratios.append(ours / theirs)
        planning.append({"workload": workload.table, "ubtree": ours, "compound B-tree": theirs})
    yield Table("Regions, estimated / actual, by the box's volume", estimates)
    yield Table("Planning time: ms", planning)
    near_fastest = 100 * fmean(slowdown <= 2 for slowdown in slowdowns)
    yield Target("plans within 2x of the fastest", near_fastest, "at least", 95, "%")
    yield Target("median error of estimated regions", 100 * median(errors), "at most", 15, "%")
    yield Target("planning: time over a B-tree's", geometric_mean(planning_ratios), "at most", 1.3)


def _compare_plans(bench: Bench, ways: Sequence[Arrangement], name: str, query: Query) -> _Choice:
    table = ways[0].table
    statement = query.sql(table)
    all_indexes = tuple(index for way in ways for index in way.indexes)
    free = Contender("the planner", table, all_indexes, PLANNER, (statement,))
    with alone(bench.connection, free):
        used = indexes_used(explain(bench.connection, statement)["Plan"])
    chosen = " and ".join(way.label for way in ways if used & set(way.indexes)) or SEQUENTIAL
    answers = Answers()
    chosen_ms = _best_ms(bench, free, answers, timeout_ms=0)
    timeout_ms = max(_LEAST_TIMEOUT_MS, math.ceil(chosen_ms))
    forced_ms = {
        way.label: min(
            _best_ms(bench, contender, answers, timeout_ms)
            for contender in distinct(bench.connection, way.contenders([query]))
        )
        for way in ways
    }
    return _Choice(name, chosen, chosen_ms, forced_ms)


def _best_ms(bench: Bench, contender: Contender, answers: Answers, timeout_ms: int) -> float:
    times: list[float] = []
    with suppress(QueryCanceled), alone(bench.connection, contender):
        bench.database.execute(f"SET LOCAL statement_timeout = {timeout_ms}")
        while len(times) < _ATTEMPTS and sum(times) < _WORTH_REPEATING_MS:
            elapsed, answer = timed(bench.connection, contender.statements[0])
            answers.check(0, answer, contender)
            times.append(elapsed)
    return min(times, default=math.inf)


def _estimated_and_actual(
    bench: Bench, workload: Workload, volume: float
) -> list[tuple[float, int]]:
    sample = bench.database.load(workload)
    generator = random.Random(f"{workload.table} {volume}")
    (index,) = ubtree(workload).indexes
    pairs = []
    for _, restricted in product(range(bench.mode.boxes // 6), (2, len(workload.names))):
        box = sample.box(generator, generator.sample(workload.names, restricted), volume)
        estimate = "SELECT estimated_regions, actual_regions FROM ubtree_estimate(%s, %s)"
        pairs += bench.connection.execute(estimate, [index, box_condition(box)]).fetchall()
    return pairs


def _planning_ms(bench: Bench, way: Arrangement, queries: Sequence[Query]) -> float:
    contender = way.contender(PLANNER, [way.sql(query) for query in queries])
    with alone(bench.connection, contender):
        return fmean(
            min(explain(bench.connection, each, "SUMMARY")["Planning Time"] for _ in range(5))
            for each in contender.statements
        )
