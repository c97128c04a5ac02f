"""All 22 TPC-H queries with and without ubtree, and the cost of an index-only row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import geometric_mean

from benches.race import tpch_database
from benches.race.arrangements import one_index
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading
from benches.race.profiling import Script
from benches.race.progress import step
from benches.race.timing import INDEX, PLANNER, Answers, label_and_plans
from benches.race.tpch_database import UBTREE_INDEXES, WIDE_LINEITEM, with_ubtree, without_ubtree
from harness import scalar

SCHEMA = tpch_database.SCHEMA
_TPCH_QUERIES = [f"q{number}" for number in range(1, 23)]
_ROW_COST = "row-cost"
QUERIES = (*_TPCH_QUERIES, _ROW_COST)

_PAGE_COSTS = ("random_page_cost = 1.1", "random_page_cost = 4")

_ONE_YEAR = "FROM lineitem WHERE l_shipdate >= '1994-01-01' AND l_shipdate < '1995-01-01'"
_THREE_COLUMNS = "l_orderkey, l_extendedprice, l_returnflag"
# OFFSET 0 keeps the aggregates out of the index. They name each column, or it would not be read.
_RETURNING = {
    "one column": f"SELECT sum(l_orderkey) FROM (SELECT l_orderkey {_ONE_YEAR} OFFSET 0) scan",
    "three columns": f"""
        SELECT sum(l_orderkey), count(l_extendedprice), count(l_returnflag)
        FROM (SELECT {_THREE_COLUMNS} {_ONE_YEAR} OFFSET 0) scan""",
}
_COVERING = f"(l_shipdate) INCLUDE ({_THREE_COLUMNS})"
_COVERING_B_TREE = one_index("covering B-tree", "lineitem", "covering", f"btree {_COVERING}")
_COVERING_UBTREES = (
    one_index("narrow ubtree", "lineitem", "narrow", f"ubtree {_COVERING}"),
    replace(WIDE_LINEITEM, label="wide ubtree"),
)


@dataclass(frozen=True)
class _Outcome:
    ms_without: float
    ms_with: float
    ubtree_nodes: str

    @property
    def speed_up(self) -> float:
        return self.ms_without / self.ms_with


def run(bench: Bench) -> Iterator[Finding]:
    with tpch_database.opened(bench):
        by_query = {name: _time_query(bench, name) for name in bench.chosen(_TPCH_QUERIES)}
        if by_query:
            for cost in _PAGE_COSTS:
                yield from _findings(cost, {name: each[cost] for name, each in by_query.items()})
        if bench.chosen([_ROW_COST]):
            yield from _row_cost(bench)


def scripts(bench: Bench) -> Iterator[Script]:
    with tpch_database.opened(bench):
        for name, statement in tpch_database.queries().items():
            yield Script(f"tpch {name}", [statement])
        yield Script(_ROW_COST, list(_RETURNING.values()))


def _time_query(bench: Bench, name: str) -> dict[str, _Outcome]:
    """By page cost. A plan that is chosen at both costs is timed once."""
    connection, statement = bench.connection, tpch_database.queries()[name]
    scans = {cost: replace(PLANNER, settings=(cost,)) for cost in _PAGE_COSTS}
    contenders = [
        way(scan, statement) for scan in scans.values() for way in (without_ubtree, with_ubtree)
    ]
    plans = {contender: label_and_plans(connection, contender) for contender in contenders}
    by_plan = {plan: contender for contender, plan in plans.items()}
    with step(name):
        # Some of the queries' orders leave ties.
        timings = bench.in_turns(list(by_plan.values()), Answers(ordered=False))
    ms = {plan: timing.ms for plan, timing in zip(by_plan, timings, strict=True)}
    return {
        cost: _Outcome(
            ms_without=ms[plans[without_ubtree(scan, statement)]],
            ms_with=ms[plans[with_ubtree(scan, statement)]],
            ubtree_nodes=nodes_reading(connection, with_ubtree(scan, statement), UBTREE_INDEXES),
        )
        for cost, scan in scans.items()
    }


def _findings(cost: str, outcomes: Mapping[str, _Outcome]) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = [
        {
            "query": name,
            "without ubtree": outcome.ms_without,
            "with ubtree": outcome.ms_with,
            "speed-up": outcome.speed_up,
            "nodes that read a ubtree index": outcome.ubtree_nodes,
        }
        for name, outcome in outcomes.items()
    ]
    yield Table(f"TPC-H at {cost}: ms", rows)
    worst, name = min((outcome.speed_up, name) for name, outcome in outcomes.items())
    yield Target(f"TPC-H at {cost}: the worst query ({name})", worst, "at least", 0.8)
    mean = geometric_mean(outcome.speed_up for outcome in outcomes.values())
    yield Target(f"TPC-H at {cost}: geometric mean of {len(outcomes)}", mean, "at least", 1.7)


def _row_cost(bench: Bench) -> Iterator[Finding]:
    connection, ways = bench.connection, (_COVERING_B_TREE, *_COVERING_UBTREES)
    row_count = scalar(connection, f"SELECT count(*) {_ONE_YEAR}")
    ns: dict[str, dict[str, float]] = {way.label: {} for way in ways}
    # Rolled back, so that psql finds only the application's own indexes.
    with connection.transaction(force_rollback=True):
        bench.database.ready(*ways)
        for returned, statement in _RETURNING.items():
            contenders = [way.contender(INDEX, [statement]) for way in ways]
            with step(f"rows of {returned}"):
                for timing in bench.in_turns(contenders, Answers()):
                    ns[timing.label][returned] = timing.ms * 1e6 / row_count
        rows: list[dict[str, Cell]] = [
            {"": way.label, **ns[way.label], "node": nodes_reading(connection, last, way.indexes)}
            for way, last in zip(ways, contenders, strict=True)
        ]
    yield Table(f"An index-only scan of {row_count:,} rows, and an aggregate above: ns a row", rows)
    for way in _COVERING_UBTREES:
        for returned in _RETURNING:
            ratio = ns[way.label][returned] / ns[_COVERING_B_TREE.label][returned]
            yield Target(f"a row of {returned}, {way.label}: over a B-tree's", ratio, "at most", 1)
