"""Reports on a changed table that is four times as large as the shared buffers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from benches.race.arrangements import Arrangement, sequential
from benches.race.bench import Bench
from benches.race.changing_tables import VALUES, queries_by_class, update_rows
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading, pages_touched
from benches.race.progress import step
from benches.race.reporting import covering_ubtree, float_tolerance, totals
from benches.race.timing import PLANNER, Answers
from benches.race.workloads import Workload

_SHARE_BUFFERED = 0.25
_LEAST_BUFFERS_KB = 512
# Each is slow with so few buffers, and all are much alike.
_BOXES = 3


@dataclass(frozen=True)
class _Outcome:
    name: str
    ms_without: float
    ms_with: float
    ubtree_nodes: str
    # The most buffers that one statement touched, over the pages of the table and the index.
    passes: float

    @property
    def speed_up(self) -> float:
        return self.ms_without / self.ms_with


def findings(bench: Bench, workloads: Sequence[Workload]) -> Iterator[Finding]:
    outcomes = [outcome for workload in workloads for outcome in _time_workload(bench, workload)]
    rows: list[dict[str, Cell]] = [
        {
            "report": each.name,
            "without ubtree": each.ms_without,
            "with ubtree": each.ms_with,
            "speed-up": each.speed_up,
            "node": each.ubtree_nodes,
            "buffers over pages": each.passes,
        }
        for each in outcomes
    ]
    yield Table("With shared buffers for a quarter of the table: ms", rows)
    passes, name = max((each.passes, each.name) for each in outcomes)
    yield Target(f"small cache: the most buffers over pages ({name})", passes, "at most", 1.2)
    speed, name = min((each.speed_up, each.name) for each in outcomes)
    yield Target(f"small cache: the worst report ({name})", speed, "at least", 1.2)


def _time_workload(bench: Bench, workload: Workload) -> list[_Outcome]:
    database, table = bench.database, f"{workload.table}_uncached"
    reports = _reports(bench, workload, table)
    index = covering_ubtree(replace(workload, table=table), "covering", VALUES[workload.table])
    with step(f"copying {workload.table}"):
        # The free space lets an update that changes no indexed column stay on its page.
        database.execute(
            f"DROP TABLE IF EXISTS {table}",
            f"CREATE TABLE {table} WITH (fillfactor = 90) AS"
            f" SELECT row_number() OVER () AS row_id, 0 AS visits, * FROM {workload.table}",
            f"ANALYZE {table}",
        )
    database.build(index)
    buffers_kb = max(_LEAST_BUFFERS_KB, int(database.size([table]) * _SHARE_BUFFERED) // 1024)
    with database.restarted_with_buffers(buffers_kb):
        outcomes = [
            _time_report(bench, workload, index, f"{workload.table}, {state}, {name}", statements)
            for state in _states(bench, table, VALUES[workload.table])
            for name, statements in reports.items()
        ]
    database.execute(f"DROP TABLE {table}")
    return outcomes


def _reports(bench: Bench, workload: Workload, table: str) -> dict[str, list[str]]:
    value = VALUES[workload.table]
    in_boxes = queries_by_class(bench, workload)
    return {
        **{name: [each.sql(table) for each in boxes[:_BOXES]] for name, boxes in in_boxes.items()},
        "whole table": [f"SELECT {totals(value)} FROM {table}"],
    }


def _states(bench: Bench, table: str, value: str) -> Iterator[str]:
    """Puts the table into each state, and yields its name. No ANALYZE follows a change."""
    database = bench.database
    yield "never vacuumed"
    database.vacuum(table)
    update_rows(database, table, "visits", range(50))
    yield "5% updated in place"
    database.vacuum(table)
    update_rows(database, table, value, range(1))
    yield "0.1% updated"
    update_rows(database, table, value, range(1, 50))
    yield "5% updated"


def _time_report(
    bench: Bench, workload: Workload, index: Arrangement, name: str, statements: Sequence[str]
) -> _Outcome:
    ours, theirs = (way.contender(PLANNER, statements) for way in (index, sequential(index.table)))
    with step(name):
        without, with_ = bench.in_turns(
            [theirs, ours], Answers(tolerance=float_tolerance(workload))
        )
    pages = bench.database.pages([index.table, *index.indexes])
    return _Outcome(
        name,
        without.ms,
        with_.ms,
        nodes_reading(bench.connection, ours, index.indexes),
        passes=max(pages_touched(bench.connection, ours)) / pages,
    )
