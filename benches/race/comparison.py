"""An application's queries, timed with and without its ubtree indexes, and in DuckDB."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from statistics import geometric_mean

from benches.race import whole_schemas
from benches.race.bench import Bench
from benches.race.duckdb_rival import DuckDb, duckdb_application
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading
from benches.race.profiling import Script
from benches.race.progress import step
from benches.race.timing import PLANNER, Answers, Contender, label_and_plans
from benches.race.whole_schemas import Application

# No query may keep less of its speed than this when the ubtree indexes are added.
_LEAST_SPEED = 0.85
# A query may take this much longer without counting as slower, since round trips vary so much.
_ROUND_TRIP_MS = 0.2


@dataclass(frozen=True)
class Goal:
    """The least mean speed of some queries, over their speed without ubtree and in DuckDB."""

    title: str
    queries: Sequence[str]
    over_server: float
    # None where DuckDB does not run these queries.
    over_duckdb: float | None = None


@dataclass(frozen=True)
class _Outcome:
    ms_without: float
    ms_with: float
    duckdb_ms: float | None
    ubtree_nodes: str

    @property
    def speed_up(self) -> float:
        return self.ms_without / self.ms_with


def with_joins(queries: Sequence[str]) -> list[str]:
    return [name for name in queries if name.startswith("join-")]


def without_joins(queries: Sequence[str]) -> list[str]:
    return [name for name in queries if name not in with_joins(queries)]


def compare_file(bench: Bench, schema: str, goals: Sequence[Goal]) -> Iterator[Finding]:
    with whole_schemas.opened(bench, schema) as application:
        yield from compare(bench, application, goals)


def scripts_of_file(bench: Bench, schema: str) -> Iterator[Script]:
    with whole_schemas.opened(bench, schema) as application:
        for name, statement in application.queries.items():
            yield Script(f"{schema} {name}", [statement])


def compare(bench: Bench, application: Application, goals: Sequence[Goal]) -> Iterator[Finding]:
    """Times those of the goals' queries that the user picked. The application must be open."""
    names = bench.chosen(application.queries)
    if not names:
        return
    raced = {name for goal in goals if goal.over_duckdb for name in goal.queries if name in names}
    needs_duckdb = bench.races_duckdb and raced
    with duckdb_application(bench, application) if needs_duckdb else nullcontext() as duckdb:
        by_query = {
            name: _time_query(bench, application, name, duckdb if name in raced else None)
            for name in names
        }
    for page_cost in bench.page_costs:
        outcomes = {name: each[page_cost] for name, each in by_query.items()}
        setting = f"random_page_cost {page_cost:g}"
        yield _table(f"{application.schema} at {setting}: ms", outcomes)
        for goal in goals:
            yield from _means(goal, setting, outcomes)
        speed, name = min(
            ((each.ms_without + _ROUND_TRIP_MS) / each.ms_with, name)
            for name, each in outcomes.items()
        )
        what = f"{application.schema}, {setting}: the worst query ({name})"
        yield Target(what, speed, "at least", _LEAST_SPEED)


def _contenders(
    application: Application, name: str, page_cost: float
) -> tuple[Contender, Contender]:
    """Without the ubtree indexes, and with them."""
    first_table, *other_tables = application.tables
    without = Contender(
        "without ubtree",
        first_table,
        application.index_names(ubtree=False),
        replace(PLANNER, settings=(f"random_page_cost = {page_cost}",)),
        (application.queries[name],),
        tuple(other_tables),
    )
    all_indexes = (*without.indexes, *application.index_names(ubtree=True))
    return without, replace(without, label="with ubtree", indexes=all_indexes)


def _time_query(
    bench: Bench, application: Application, name: str, duckdb: DuckDb | None
) -> dict[float, _Outcome]:
    """By page cost. A plan that is chosen at several costs is timed once."""
    connection = bench.connection
    pairs = {cost: _contenders(application, name, cost) for cost in bench.page_costs}
    plans = {each: label_and_plans(connection, each) for pair in pairs.values() for each in pair}
    by_plan = {plan: contender for contender, plan in plans.items()}
    answers = Answers(ordered=application.has_total_orders)
    in_dialect = application.duckdb_queries.get(name, application.queries[name])
    others = duckdb.entrants([in_dialect], answers) if duckdb else []
    with step(name):
        timings = bench.in_turns(list(by_plan.values()), answers, others)
    ms = {plan: timing.ms for plan, timing in zip(by_plan, timings, strict=False)}
    return {
        cost: _Outcome(
            ms_without=ms[plans[without]],
            ms_with=ms[plans[ours]],
            duckdb_ms=min((timing.ms for timing in timings[len(by_plan) :]), default=None),
            ubtree_nodes=nodes_reading(connection, ours, application.index_names(ubtree=True)),
        )
        for cost, (without, ours) in pairs.items()
    }


def _table(title: str, outcomes: Mapping[str, _Outcome]) -> Table:
    rows = []
    for name, outcome in outcomes.items():
        row: dict[str, Cell] = {
            "query": name,
            "without ubtree": outcome.ms_without,
            "with ubtree": outcome.ms_with,
            "speed-up": outcome.speed_up,
            "nodes that read a ubtree index": outcome.ubtree_nodes,
        }
        if outcome.duckdb_ms:
            row["DuckDB"] = outcome.duckdb_ms
            row["speed over DuckDB"] = outcome.duckdb_ms / outcome.ms_with
        rows.append(row)
    return Table(title, rows)


def _means(goal: Goal, setting: str, outcomes: Mapping[str, _Outcome]) -> Iterator[Target]:
    timed = [outcomes[name] for name in goal.queries if name in outcomes]
    if not timed:
        return
    what = f"{goal.title}, {setting}: mean speed of {len(timed)} of {len(goal.queries)}"
    mean = geometric_mean(each.speed_up for each in timed)
    yield Target(f"{what} over that without ubtree", mean, "at least", goal.over_server)
    over_duckdb = [each.duckdb_ms / each.ms_with for each in timed if each.duckdb_ms]
    if over_duckdb and goal.over_duckdb:
        mean = geometric_mean(over_duckdb)
        yield Target(f"{what} over DuckDB's", mean, "at least", goal.over_duckdb)
