"""Sixty overlapping boxes along a diagonal, in one pass and one by one."""

from collections.abc import Iterator

from benches.race.arrangements import SEQUENTIAL, sequential, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import mean_pages
from benches.race.queries import box_condition
from benches.race.timing import INDEX, PLANNER, Answers, best
from benches.race.workloads import DOMAIN

_BOXES = 60
_SIDE = DOMAIN // 10


def run(bench: Bench) -> Iterator[Finding]:
    workload = bench.standard("uniform4")
    index = ubtree(workload)
    bench.database.ready(index)
    lows = [number * (DOMAIN - _SIDE) // (_BOXES - 1) for number in range(_BOXES)]
    conditions = [box_condition(dict.fromkeys(workload.names, (low, low + _SIDE))) for low in lows]
    dimensions = len(workload.names)
    boxes = [f"ubbox({_point(low, dimensions)}, {_point(low + _SIDE, dimensions)})" for low in lows]
    count = f"SELECT count(*) FROM {workload.table} WHERE "
    any_condition = count + " OR ".join(f"({condition})" for condition in conditions)
    any_box = f"{count}ubpoint({', '.join(workload.names)}) <@ ANY (ARRAY[{', '.join(boxes)}])"
    one_pass = {
        "OR of boxes": index.contender(INDEX, [any_condition]),
        "<@ ANY (ubbox[])": index.contender(INDEX, [any_box]),
        SEQUENTIAL: sequential(workload.table).contender(PLANNER, [any_condition]),
    }

    separate = index.contender(INDEX, [count + condition for condition in conditions])
    separate_pages = _BOXES * mean_pages(bench.connection, separate)
    separate_ms = _BOXES * best(bench.connection, [separate], Answers()).ms
    rows: list[dict[str, Cell]] = [{"": "one by one", "pages": separate_pages, "ms": separate_ms}]
    answers = Answers()
    for label, contender in one_pass.items():
        pages = mean_pages(bench.connection, contender)
        rows.append({"": label, "pages": pages, "ms": best(bench.connection, [contender], answers)})
        if label != SEQUENTIAL:
            yield Target(f"{label}: pages over one by one", pages / separate_pages, "at most", 0.5)
    yield Table(f"{_BOXES} boxes on uniform4, each side a tenth of its column", rows)


def _point(coordinate: int, dimensions: int) -> str:
    return f"ubpoint({', '.join([str(coordinate)] * dimensions)})"
