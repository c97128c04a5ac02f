"""Planning times, and a row from a long sorted scan, against a B-tree in ubtree's place."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import geometric_mean

from benches.race import whole_schemas
from benches.race.arrangements import UBTREE
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import explain, nodes_reading
from benches.race.progress import step
from benches.race.queries import Query
from benches.race.reporting import SUBJECTS, covering_b_trees, covering_ubtree
from benches.race.timing import PLANNER, Answers, Contender, alone
from benches.race.turns import Entrant, Timer, in_turns
from benches.race.workloads import Workload
from harness import Connection

_PLANNED = ("plan-count", "plan-top", "plan-groups")
_SORTED_ROWS = "sorted-rows"
QUERIES = (*_PLANNED, _SORTED_ROWS)

_BOX_VOLUME = 0.001
_MOST_TIME = 1.3


def run(bench: Bench) -> Iterator[Finding]:
    workloads = [workload for workload in bench.workloads if workload.table in SUBJECTS]
    if workloads and bench.chosen(_PLANNED):
        yield from _planning(bench, workloads)
    if bench.chosen([_SORTED_ROWS]):
        yield from _sorted_rows(bench)


def _planning(bench: Bench, workloads: list[Workload]) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    ratios: dict[str, list[float]] = {name: [] for name in bench.chosen(_PLANNED)}
    for workload in workloads:
        subject = SUBJECTS[workload.table]
        ubtree = covering_ubtree(workload, "reports", subject.value, subject.group)
        b_tree = covering_b_trees(workload, "reports", subject.value, subject.group)[0]
        bench.database.load(workload)
        bench.database.ready(ubtree, b_tree)
        for name, found in ratios.items():
            statements = [query.sql(workload.table) for query in _queries(bench, workload, name)]
            theirs, ours = (way.contender(PLANNER, statements) for way in (b_tree, ubtree))
            with step(f"{workload.table}, {name}"):
                timings = in_turns([_planner(bench.connection, each) for each in (theirs, ours)])
            found.append(timings[1].ms / timings[0].ms)
            rows.append(
                {
                    "workload": workload.table,
                    "query": name,
                    "B-tree": timings[0].ms * 1000,
                    "ubtree": timings[1].ms * 1000,
                    "ratio": found[-1],
                    "node": nodes_reading(bench.connection, ours, ubtree.indexes),
                }
            )
    yield Table("Planning, as EXPLAIN times it: microseconds", rows)
    for name, found in ratios.items():
        yield Target(f"{name}: time over a B-tree's", geometric_mean(found), "at most", _MOST_TIME)


def _queries(bench: Bench, workload: Workload, name: str) -> list[Query]:
    """Each over a small box on all of the key columns."""
    subject, first = SUBJECTS[workload.table], workload.names[0]
    outputs, ending = {
        "plan-count": ("count(*)", ""),
        "plan-top": (first, f"ORDER BY {first} LIMIT 10"),
        "plan-groups": (f"{subject.group}, sum({subject.value})", "GROUP BY 1"),
    }[name]
    sample, generator = bench.database.load(workload), random.Random(f"{workload.table} small")
    boxes = (sample.box(generator, workload.names, _BOX_VOLUME) for _ in range(bench.mode.boxes))
    return [Query(outputs, box, ending) for box in boxes]


def _planner(connection: Connection, contender: Contender) -> Entrant:
    """An entrant whose statements are only planned, and so have no answers."""

    def planned(statement: str) -> tuple[float, str]:
        return explain(connection, statement, "SUMMARY")["Planning Time"], ""

    @contextmanager
    def turn() -> Iterator[Timer]:
        with alone(connection, contender):
            yield planned

    return Entrant(contender, turn, Answers())


def _sorted_rows(bench: Bench) -> Iterator[Finding]:
    with whole_schemas.opened(bench, "slow") as application:
        ways = [way for way in application.indexes if way.table == "pictures"]
        b_tree, ubtree = sorted(ways, key=lambda way: way.label == UBTREE)
        statements = [application.queries["deep-offset"]]
        theirs, ours = (way.contender(PLANNER, statements) for way in (b_tree, ubtree))
        with step(_SORTED_ROWS):
            timings = bench.in_turns([theirs, ours], Answers())
        rows: list[dict[str, Cell]] = [
            {
                "": each.label,
                "ms": timing,
                "node": nodes_reading(bench.connection, each, each.indexes),
            }
            for each, timing in zip((theirs, ours), timings, strict=True)
        ]
    yield Table("A page far into a sorted list", rows)
    ratio = timings[1].ms / timings[0].ms
    yield Target(
        "a row from a long sorted scan: time over a B-tree's", ratio, "at most", _MOST_TIME
    )
