"""Counts and totals on tables that have been written since VACUUM, or are being written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median, quantiles

from benches.race import small_cache
from benches.race.bench import Bench
from benches.race.changing_tables import (
    VALUES,
    Copies,
    indexed_copies,
    queries_by_class,
    update_rows,
)
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.live_load import NEW_ROWS, LiveTable, autovacuum_running
from benches.race.plans import nodes_reading
from benches.race.progress import step
from benches.race.queries import Query
from benches.race.reporting import float_tolerance
from benches.race.timing import PLANNER, Answers, Timing, finalists, rank
from benches.race.workloads import Workload


@dataclass(frozen=True)
class _State:
    name: str
    is_vacuumed: bool
    updated_per_mille: int
    # The least speed over the B-tree's, of all queries and of the counts alone.
    target: int
    count_target: int


# In the order in which a table goes through them.
_STATES = (
    _State("never-vacuumed", is_vacuumed=False, updated_per_mille=0, target=8, count_target=10),
    _State("vacuumed", is_vacuumed=True, updated_per_mille=0, target=33, count_target=33),
    _State("few-updated", is_vacuumed=True, updated_per_mille=1, target=20, count_target=20),
    _State("many-updated", is_vacuumed=True, updated_per_mille=50, target=8, count_target=10),
)
_SMALL_CACHE = "small-cache"
_PGBENCH = "pgbench"
QUERIES = (*(state.name for state in _STATES), _SMALL_CACHE, _PGBENCH)

_LIVE_SECONDS = 120
_LIVE_TURNS = 6


@dataclass(frozen=True)
class _Outcome:
    ubtree: Timing
    rival: Timing
    ubtree_nodes: str

    @property
    def speed_up(self) -> float:
        return self.rival.ms / self.ubtree.ms


def run(bench: Bench) -> Iterator[Finding]:
    states = [state for state in _STATES if bench.chosen([state.name])]
    workloads = [workload for workload in bench.workloads if workload.table in VALUES]
    if states and workloads:
        yield from _at_rest(bench, workloads, states)
    if workloads and bench.chosen([_SMALL_CACHE]):
        yield from small_cache.findings(bench, workloads)
    for workload in workloads:
        if workload.table in NEW_ROWS and bench.chosen([_PGBENCH]):
            yield from _under_load(bench, workload)


def _at_rest(
    bench: Bench, workloads: Sequence[Workload], states: Sequence[_State]
) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    speed_ups: dict[_State, list[tuple[str, float]]] = {state: [] for state in states}
    for workload in workloads:
        with indexed_copies(bench, workload) as copies:
            for before, state in zip([_STATES[0], *states], states, strict=False):
                _advance(bench, workload, copies, before, state)
                for name, queries in queries_by_class(bench, workload).items():
                    with step(f"{workload.table}, {state.name}, {name}"):
                        outcome = _time_class(bench, workload, copies, queries)
                    speed_ups[state].append((name, outcome.speed_up))
                    rows.append(
                        {
                            "workload": workload.table,
                            "state": state.name,
                            "class": name,
                            "ubtree": outcome.ubtree,
                            "node": outcome.ubtree_nodes,
                            "B-tree": outcome.rival,
                            "speed-up": outcome.speed_up,
                            "its best way": f"{outcome.rival.label}, {outcome.rival.scan}",
                        }
                    )
    yield Table("Tables that change: ms", rows)
    for state, found in speed_ups.items():
        what = f"{state.name}: speed over the better B-tree"
        yield Target(what, geometric_mean(speed for _, speed in found), "at least", state.target)
        counts = geometric_mean(speed for name, speed in found if name == "count")
        yield Target(f"{what}, for counts", counts, "at least", state.count_target)


def _advance(
    bench: Bench, workload: Workload, copies: Copies, before: _State, after: _State
) -> None:
    value = VALUES[workload.table]
    for table in copies.tables:
        if after.is_vacuumed and not before.is_vacuumed:
            bench.database.vacuum(table)
        if after.updated_per_mille > before.updated_per_mille:
            per_mille = range(before.updated_per_mille, after.updated_per_mille)
            update_rows(bench.database, table, value, per_mille)


def _time_class(
    bench: Bench, workload: Workload, copies: Copies, queries: Sequence[Query]
) -> _Outcome:
    answers = Answers(tolerance=float_tolerance(workload))
    ours = copies.ours.contender(PLANNER, [copies.ours.sql(query) for query in queries])
    entered = [contender for way in copies.rivals for contender in way.contenders(queries)]
    ubtree, *rivals = bench.in_turns(
        [ours, *finalists(bench.connection, entered, answers)], answers
    )
    nodes = nodes_reading(bench.connection, ours, copies.ours.indexes)
    return _Outcome(ubtree, min(rivals, key=rank), nodes)


def _under_load(bench: Bench, workload: Workload) -> Iterator[Finding]:
    database, queries = bench.database, queries_by_class(bench, workload)["totals"]
    seconds = max(1, round(_LIVE_SECONDS * bench.mode.scale / _LIVE_TURNS))
    with autovacuum_running(database), indexed_copies(bench, workload) as copies:
        for table in copies.tables:
            database.vacuum(table)
        better = _time_class(bench, workload, copies, queries).rival.label
        (rival,) = (way for way in copies.rivals if way.label == better)
        for way in copies.rivals:
            if way is not rival:
                database.execute(f"DROP INDEX {', '.join(way.indexes)}")
        ours, theirs = (LiveTable(database, workload, way, queries) for way in (copies.ours, rival))
        ours.prepare()
        theirs.prepare()
        with step(f"{workload.table} under pgbench"):
            for _ in range(_LIVE_TURNS):
                ours.take_turn(seconds)
                theirs.take_turn(seconds)
        for live in (ours, theirs):
            live.check_answers(Answers(tolerance=float_tolerance(workload)))
    rows: list[dict[str, Cell]] = [
        {
            "": live.index.label,
            "reader's median, ms": median(live.reader_ms),
            "reader's 99th percentile, ms": quantiles(live.reader_ms, n=100, method="inclusive")[
                -1
            ],
            "writes a second": live.writes_a_second,
        }
        for live in (ours, theirs)
    ]
    yield Table(f"{workload.table} under two writers, {seconds * _LIVE_TURNS} s for each", rows)
    ratio = ours.writes_a_second / theirs.writes_a_second
    yield Target(
        f"{workload.table}: writers' throughput over the B-tree's", ratio, "at least", 0.85
    )
