"""Sums, groups and time buckets over wide boxes, against covering B-trees and DuckDB."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean

from benches.race import tpch_database
from benches.race.arrangements import Arrangement, sequential
from benches.race.bench import Bench
from benches.race.database import SETTINGS, digest
from benches.race.duckdb_rival import DuckDb, duckdb_copy
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading
from benches.race.profiling import Script, isolated_script
from benches.race.progress import step
from benches.race.queries import Query
from benches.race.reporting import (
    REPORT_CLASSES,
    SUBJECTS,
    covering_b_trees,
    covering_ubtree,
    float_tolerance,
    report_queries,
)
from benches.race.timing import PLANNER, Answers, Contender, Timing, finalists, rank
from benches.race.workloads import Workload

# The least speed over DuckDB's.
_TPCH_TARGETS = {"q6": 5, "q1": 1}
QUERIES = (*REPORT_CLASSES, *_TPCH_TARGETS)

_Q1_COLUMNS = ("l_extendedprice", "l_tax", "l_returnflag", "l_linestatus")
_WITH_A_WORKER = replace(PLANNER, settings=("max_parallel_workers_per_gather = 1",))


@dataclass(frozen=True)
class _Outcome:
    table: str
    report_class: str
    ubtree: Timing
    duckdb: Timing
    # None if the user asked for ubtree only.
    server: Timing | None
    ubtree_nodes: str


def run(bench: Bench) -> Iterator[Finding]:
    outcomes: list[_Outcome] = []
    tpch_findings: list[Finding] = []
    for workload in _workloads(bench):
        report_classes = bench.chosen(REPORT_CLASSES)
        tpch_names = bench.chosen(_TPCH_TARGETS) if workload.table == "lineitem" else []
        if not report_classes and not tpch_names:
            continue
        bench.database.load(workload)
        with duckdb_copy(bench, workload) as duckdb:
            outcomes += [_time_class(bench, workload, duckdb, each) for each in report_classes]
            for name in tpch_names:
                tpch_findings += _time_tpch(bench, workload, duckdb, name)
    if outcomes:
        yield from _findings(outcomes)
    yield from tpch_findings


def scripts(bench: Bench) -> Iterator[Script]:
    for workload in _workloads(bench):
        sample, index = bench.database.load(workload), _index(workload)
        bench.database.ready(index)
        for name in REPORT_CLASSES:
            contender = _ours(index, report_queries(sample, name, bench.mode.boxes))
            yield isolated_script(bench, f"{workload.table} {name}", contender)
        if workload.table == "lineitem":
            bench.database.ready(*(_tpch_index(workload, name) for name in _TPCH_TARGETS))
            for name in _TPCH_TARGETS:
                statements = [tpch_database.queries()[name]]
                contender = _tpch_index(workload, name).contender(PLANNER, statements)
                yield isolated_script(bench, f"lineitem {name}", contender)


def _workloads(bench: Bench) -> list[Workload]:
    return [workload for workload in bench.workloads if workload.table in SUBJECTS]


def _index(workload: Workload) -> Arrangement:
    subject = SUBJECTS[workload.table]
    return covering_ubtree(workload, "reports", subject.value, subject.group)


def _tpch_index(lineitem: Workload, name: str) -> Arrangement:
    return covering_ubtree(lineitem, "q1", *_Q1_COLUMNS) if name == "q1" else _index(lineitem)


def _ours(index: Arrangement, queries: Sequence[Query]) -> Contender:
    return index.contender(PLANNER, [index.sql(query) for query in queries])


def _time_class(bench: Bench, workload: Workload, duckdb: DuckDb, report_class: str) -> _Outcome:
    queries = report_queries(bench.database.load(workload), report_class, bench.mode.boxes)
    answers = Answers(ordered=False, tolerance=float_tolerance(workload))
    index = _index(workload)
    bench.database.ready(index)
    ours = _ours(index, queries)
    rivals = [] if bench.ubtree_only else _best_rivals(bench, workload, queries, answers)
    with step(f"{workload.table}, {report_class}"):
        others = duckdb.entrants([duckdb.sql(query) for query in queries], answers)
        ubtree, *timings = bench.in_turns([ours, *rivals], answers, others)
    return _Outcome(
        workload.table,
        report_class,
        ubtree,
        duckdb=min(timings[len(rivals) :], key=rank),
        server=min(timings[: len(rivals)], key=rank, default=None),
        ubtree_nodes=nodes_reading(bench.connection, ours, index.indexes),
    )


def _best_rivals(
    bench: Bench, workload: Workload, queries: Sequence[Query], answers: Answers
) -> list[Contender]:
    """Those near the lead. Finding them takes longer than the race, so their names are kept."""
    subject = SUBJECTS[workload.table]
    ways = covering_b_trees(workload, "reports", subject.value, subject.group)
    ways.append(sequential(workload.table))
    bench.database.ready(*ways)
    contenders = [contender for way in ways for contender in way.contenders(queries)]
    file = bench.rivals_folder / f"finalists-{digest((workload, ways, queries, SETTINGS))}.json"
    if not file.exists():
        with step(f"{workload.table}: finding the best rivals"):
            chosen = finalists(bench.connection, contenders, answers)
        file.write_text(json.dumps([[each.label, each.scan.name] for each in chosen]))
    names = json.loads(file.read_text())
    return [each for each in contenders if [each.label, each.scan.name] in names]


def _findings(outcomes: Sequence[_Outcome]) -> Iterator[Finding]:
    yield Table("Reports: ms", [_row(outcome) for outcome in outcomes])
    if over_server := [each.server.ms / each.ubtree.ms for each in outcomes if each.server]:
        mean = geometric_mean(over_server)
        yield Target("reports: speed over the best PostgreSQL rival", mean, "at least", 20)
    over_duckdb = {
        f"{each.table}, {each.report_class}": each.duckdb.ms / each.ubtree.ms for each in outcomes
    }
    yield Target("reports: speed over DuckDB", geometric_mean(over_duckdb.values()), "at least", 5)
    worst = min(over_duckdb, key=over_duckdb.__getitem__)
    yield Target(f"reports: the worst against DuckDB ({worst})", over_duckdb[worst], "at least", 1)


def _row(outcome: _Outcome) -> dict[str, Cell]:
    row: dict[str, Cell] = {
        "workload": outcome.table,
        "class": outcome.report_class,
        "ubtree": outcome.ubtree,
        "node": outcome.ubtree_nodes,
        "DuckDB": outcome.duckdb,
        "speed over DuckDB": outcome.duckdb.ms / outcome.ubtree.ms,
    }
    if server := outcome.server:
        row["PostgreSQL"] = server
        row["speed over PostgreSQL"] = server.ms / outcome.ubtree.ms
        row["its best way"] = f"{server.label}, {server.scan}"
    return row


def _time_tpch(bench: Bench, lineitem: Workload, duckdb: DuckDb, name: str) -> Iterator[Finding]:
    index, statements = _tpch_index(lineitem, name), [tpch_database.queries()[name]]
    bench.database.ready(index)
    contenders = [index.contender(PLANNER, statements)]
    if name == "q1":
        with_a_worker = replace(index, label="ubtree, with a worker")
        contenders.append(with_a_worker.contender(_WITH_A_WORKER, statements))
    answers, title = Answers(), f"TPC-H {name.upper()}"
    with step(title):
        timings = bench.in_turns(contenders, answers, duckdb.entrants(statements, answers))
    nodes = {
        each.label: nodes_reading(bench.connection, each, index.indexes) for each in contenders
    }
    rows: list[dict[str, Cell]] = [
        {"": timing.label, "ms": timing, "node": nodes.get(timing.label, "")} for timing in timings
    ]
    yield Table(title, rows)
    ours_ms, duckdb_ms = timings[0].ms, min(timing.ms for timing in timings[len(contenders) :])
    yield Target(
        f"{title}: speed over DuckDB", duckdb_ms / ours_ms, "at least", _TPCH_TARGETS[name]
    )
    if name == "q1":
        yield Target(f"{title}: a worker's speed-up", ours_ms / timings[1].ms, "at least", 1.6)
