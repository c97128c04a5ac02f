"""Five classes of box query on each workload, against every rival."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, geometric_mean

from benches.race.arrangements import B_TREES, COMPOUND, UBTREE, one_index, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Chart, Finding, Panel, Table, Target, show
from benches.race.first_visits import first_visits
from benches.race.progress import say, step
from benches.race.queries import CLASSES, COUNT_ALL, COUNT_WIDE
from benches.race.relational import RELATIONAL
from benches.race.rivals import FIRST_VISIT, RivalResults, race_rivals, stored_rival_results
from benches.race.sources import Select
from benches.race.timing import INDEX, PLANNER, Answers, Timing, best, distinct, rank
from benches.race.workloads import FLIGHTS, Workload

_SPEED_UPS = {
    "count all": 12,
    "count two": 10,
    "count wide": 15,
    FIRST_VISIT: 3,
    "fetch all": 3,
    "top 10": 2,
}
_MOST_ROWS_COUNTED = 1_000_000


@dataclass(frozen=True)
class _Outcome:
    """One class on one workload."""

    fastest: Timing
    as_planned: Timing
    rivals: Mapping[str, Timing]
    floor: Timing | None
    rows_counted: float | None

    @property
    def best_built_in(self) -> Timing:
        return min((each for each in self.rivals.values() if each.label != RELATIONAL), key=rank)

    @property
    def speed_up(self) -> float:
        return self.best_built_in.ms / self.fastest.ms


_Outcomes = Mapping[str, Mapping[str, _Outcome]]


def run(bench: Bench) -> Iterator[Finding]:
    outcomes: dict[str, dict[str, _Outcome]] = {}
    sizes: dict[str, dict[str, float]] = {}
    for workload in bench.workloads:
        say(workload.table)
        index = ubtree(workload)
        rows = bench.database.load(workload).table_rows
        # First, so that a broken build fails before the rivals have taken their minutes.
        bench.database.build(index)
        rivals = (stored_rival_results if bench.ubtree_only else race_rivals)(bench, workload)
        outcomes[workload.table] = _race_ubtree(bench, workload, rivals)
        all_sizes = {UBTREE: bench.database.size(index.indexes), **rivals.sizes}
        sizes[workload.table] = {label: size / rows for label, size in all_sizes.items()}
        yield _workload_table(workload.table, outcomes[workload.table], sizes[workload.table])
    yield _summary(outcomes)
    yield _chart(outcomes)
    yield from _targets(outcomes, sizes)


def _race_ubtree(bench: Bench, workload: Workload, rivals: RivalResults) -> dict[str, _Outcome]:
    index = ubtree(workload)
    bench.database.ready(index)
    outcomes = {}
    for query_class in CLASSES:
        answers = rivals.answers[query_class.name]
        queries = query_class.queries(bench.database.load(workload), bench.mode.boxes)
        statements = [index.sql(query) for query in queries]
        counts = list(map(int, answers.known)) if query_class.asks == "count" else None
        floor = _floor(bench, counts) if counts else None
        with step(f"{query_class.name}: ubtree"):
            planned = index.contender(PLANNER, statements)
            timings = [best(bench.connection, [planned], answers)]
            if forced := distinct(bench.connection, [planned, *index.contenders(queries)])[1:]:
                timings.append(best(bench.connection, forced, answers, to_beat=timings[0]))
        outcomes[query_class.name] = _Outcome(
            fastest=min(timings, key=rank),
            as_planned=timings[0],
            rivals=rivals.timings[query_class.name],
            floor=floor,
            rows_counted=fmean(counts) if counts else None,
        )
        if query_class.asks == "fetch":
            first = first_visits(bench.database.server, [planned, *forced], answers)
            of_rivals = rivals.timings[FIRST_VISIT]
            outcomes[FIRST_VISIT] = _Outcome(min(first, key=rank), first[0], of_rivals, None, None)
    return outcomes


def _floor(bench: Bench, counts: Sequence[int]) -> Timing:
    """What the executor charges for the rows alone: counting as many adjacent B-tree entries."""
    numbers = Select(f"SELECT generate_series(1, {_MOST_ROWS_COUNTED}) n")
    bench.database.table("adjacent", numbers)
    index = one_index("floor", "adjacent", "n", "btree (n)")
    bench.database.ready(index)
    statements = [f"SELECT count(*) FROM adjacent WHERE n BETWEEN 1 AND {n}" for n in counts]
    expected = Answers(list(map(str, counts)))
    return best(bench.connection, [index.contender(INDEX, statements)], expected)


def _workload_table(
    name: str, outcomes: Mapping[str, _Outcome], sizes: Mapping[str, float]
) -> Table:
    rows: dict[str, dict[str, Cell]] = {}
    for class_name, outcome in outcomes.items():
        cells: dict[str, Cell | None] = {
            UBTREE: outcome.fastest,
            "ubtree, planner's choice": outcome.as_planned,
            **{label: outcome.rivals.get(label) for label in sizes if label != UBTREE},
            "floor": outcome.floor,
            "rows counted": outcome.rows_counted,
        }
        for label, cell in cells.items():
            rows.setdefault(label, {"": label})[class_name] = "" if cell is None else cell
    for label, row in rows.items():
        row["bytes a row"] = sizes.get(label) or ""
    return Table(f"{name}: ms a query, each with its fastest scan type", list(rows.values()))


def _summary(outcomes: _Outcomes) -> Table:
    rows: list[dict[str, Cell]] = []
    for name, by_class in outcomes.items():
        cells = {
            class_name: f"{show(outcome.speed_up)}x {outcome.best_built_in.label}"
            for class_name, outcome in by_class.items()
        }
        rows.append({"workload": name, **cells})
    means: dict[str, Cell] = {"workload": "geometric mean"}
    relational: dict[str, Cell] = {"workload": f"against the {RELATIONAL}"}
    for class_name in _SPEED_UPS:
        column = _column(outcomes, class_name)
        means[class_name] = f"{show(geometric_mean(each.speed_up for each in column))}x"
        if class_name != FIRST_VISIT:
            ratio = geometric_mean(each.rivals[RELATIONAL].ms / each.fastest.ms for each in column)
            relational[class_name] = f"{show(ratio)}x"
    return Table("ubtree's speed over the best built-in rival", [*rows, means, relational])


def _chart(outcomes: _Outcomes) -> Chart:
    panels = []
    for class_name in _SPEED_UPS:
        column = _column(outcomes, class_name)
        series = {
            UBTREE: [each.fastest.ms for each in column],
            "best of B-trees, GiST, BRIN and a scan": [each.best_built_in.ms for each in column],
        }
        panels.append(Panel(class_name, list(outcomes), series))
    return Chart("Time for a query (shorter is better)", "bars", "ms, log scale", panels)


def _targets(outcomes: _Outcomes, sizes: Mapping[str, Mapping[str, float]]) -> Iterator[Target]:
    for class_name, bound in _SPEED_UPS.items():
        speed_up = geometric_mean(each.speed_up for each in _column(outcomes, class_name))
        yield Target(f"{class_name}: speed over the best rival", speed_up, "at least", bound)
    worst, where = min(
        (outcome.speed_up, f"{class_name} on {name}")
        for name, by_class in outcomes.items()
        for class_name, outcome in by_class.items()
    )
    yield Target(f"the worst class and workload ({where})", worst, "at least", 0.5)
    over_floor = geometric_mean(
        each.floor.ms / each.fastest.ms for each in _column(outcomes, COUNT_WIDE.name) if each.floor
    )
    yield Target("count wide: speed over the floor", over_floor, "more than", 1)
    size_ratios = {name: size[UBTREE] / size[COMPOUND] for name, size in sizes.items()}
    mean_size = geometric_mean(size_ratios.values())
    yield Target("size over the compound B-tree's", mean_size, "at most", 0.3)
    if FLIGHTS.table in outcomes:
        outcome = outcomes[FLIGHTS.table][COUNT_ALL.name]
        b_tree = min((outcome.rivals[label] for label in B_TREES), key=rank)
        speed_up = b_tree.ms / outcome.as_planned.ms
        yield Target("flights, count all as planned: over B-trees", speed_up, "at least", 4)
        yield Target(
            "flights: size over the compound's", size_ratios[FLIGHTS.table], "at most", 0.5
        )


def _column(outcomes: _Outcomes, class_name: str) -> list[_Outcome]:
    return [by_class[class_name] for by_class in outcomes.values()]
