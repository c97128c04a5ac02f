"""The queries of ordinary applications: ubtree beside, and in place of, an expert's B-tree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean

from benches.race.arrangements import UBTREE, Arrangement, one_index
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import mean_pages, nodes_reading
from benches.race.profiling import Script
from benches.race.progress import step
from benches.race.scenarios import Scenario, scenarios
from benches.race.timing import PLANNER, Answers

SCHEMA = "everyday"
# A scenario's name stands for all of its queries.
QUERIES = tuple(
    name
    for scenario in scenarios(1)
    for name in (scenario.name, *(f"{scenario.name}-{query}" for query in scenario.queries))
)

_GENERIC_PLANS = "plan_cache_mode = force_generic_plan"
_SMALL_TENANT = "sales-small-newest"


@dataclass(frozen=True)
class _Outcome:
    name: str
    b_tree_ms: float
    both_ms: float
    ubtree_ms: float
    b_tree_pages: int
    ubtree_pages: int
    nodes_with_both: str
    nodes_alone: str

    @property
    def speed_with_both(self) -> float:
        return self.b_tree_ms / self.both_ms

    @property
    def speed_alone(self) -> float:
        return self.b_tree_ms / self.ubtree_ms


def run(bench: Bench) -> Iterator[Finding]:
    outcomes = []
    with bench.database.schema(SCHEMA):
        for scenario, queries in _loaded(bench):
            bench.database.execute("DEALLOCATE ALL", *_preparations(scenario))
            outcomes += [_time_query(bench, scenario, *each) for each in queries.items()]
    yield from _findings(outcomes)


def scripts(bench: Bench) -> Iterator[Script]:
    with bench.database.schema(SCHEMA):
        for scenario, queries in _loaded(bench):
            set_up = [f"SET {_GENERIC_PLANS}", "DEALLOCATE ALL", *_preparations(scenario)]
            for name, statement in queries.items():
                yield Script(name, [*set_up, statement] if scenario.prepared else [statement])


def _loaded(bench: Bench) -> Iterator[tuple[Scenario, dict[str, str]]]:
    """Loads each scenario that the user picked from, and gives the picked queries by name."""
    database = bench.database
    for scenario in scenarios(bench.mode.scale):
        queries = {f"{scenario.name}-{name}": sql for name, sql in scenario.queries.items()}
        if not bench.chosen([scenario.name]):
            queries = {name: queries[name] for name in bench.chosen(queries)}
        if not queries:
            continue
        if scenario.change:
            # An index built after the change would lack the dead rows.
            database.execute(f"DROP TABLE IF EXISTS {scenario.name}")
        for table, source in {scenario.name: scenario.source, **scenario.lookups}.items():
            database.table(table, source)
        database.ready(_b_tree(scenario), _ubtree(scenario))
        if scenario.change:
            database.execute(scenario.change)
        yield scenario, queries


def _preparations(scenario: Scenario) -> list[str]:
    return [f"PREPARE {name} AS {statement}" for name, statement in scenario.prepared.items()]


def _b_tree(scenario: Scenario) -> Arrangement:
    return one_index("B-tree", scenario.name, "b_tree", f"btree {scenario.b_tree}")


def _ubtree(scenario: Scenario) -> Arrangement:
    return one_index(UBTREE, scenario.name, "ubtree", f"ubtree {scenario.ubtree}")


def _time_query(bench: Bench, scenario: Scenario, name: str, statement: str) -> _Outcome:
    theirs, ours = _b_tree(scenario), _ubtree(scenario)
    together = Arrangement("both", scenario.name, {**theirs.indexes, **ours.indexes})
    scan = replace(PLANNER, settings=(_GENERIC_PLANS,)) if scenario.prepared else PLANNER
    b_tree, both, ubtree = (way.contender(scan, [statement]) for way in (theirs, together, ours))
    answers = Answers(ordered="ORDER BY" in statement or bool(scenario.prepared))
    with step(name):
        timings = bench.in_turns([b_tree, both, ubtree], answers)
    connection = bench.connection
    return _Outcome(
        name,
        b_tree_ms=timings[0].ms,
        both_ms=timings[1].ms,
        ubtree_ms=timings[2].ms,
        b_tree_pages=round(mean_pages(connection, b_tree)),
        ubtree_pages=round(mean_pages(connection, ubtree)),
        nodes_with_both=nodes_reading(connection, both, ours.indexes),
        nodes_alone=nodes_reading(connection, ubtree, ours.indexes),
    )


def _findings(outcomes: Sequence[_Outcome]) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = [
        {
            "query": each.name,
            "B-tree, ms": each.b_tree_ms,
            "speed with both": each.speed_with_both,
            "ubtree's node with both": each.nodes_with_both,
            "speed with ubtree alone": each.speed_alone,
            "its node alone": each.nodes_alone,
            "its pages": each.ubtree_pages,
            "B-tree's pages": each.b_tree_pages,
        }
        for each in outcomes
    ]
    yield Table("Everyday queries: speed against the B-tree alone", rows)
    speed, name = min((each.speed_with_both, each.name) for each in outcomes)
    yield Target(f"everyday, both indexes: the worst query ({name})", speed, "at least", 0.8)
    speed, name = min((each.speed_alone, each.name) for each in outcomes)
    yield Target(f"everyday, ubtree alone: the worst query ({name})", speed, "at least", 0.6)
    mean = geometric_mean(each.speed_alone for each in outcomes)
    yield Target(f"everyday, ubtree alone: geometric mean of {len(outcomes)}", mean, "at least", 4)
    for each in outcomes:
        if each.name == _SMALL_TENANT:
            what = "a small tenant's newest 20 rows"
            yield Target(f"{what}: speed over the B-tree's", each.speed_alone, "at least", 0.8)
            pages = each.ubtree_pages / each.b_tree_pages
            yield Target(f"{what}: pages over the B-tree's", pages, "at most", 2)
