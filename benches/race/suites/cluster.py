"""The heap pages of a box, before and after CLUSTER."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

from benches.race.arrangements import ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.queries import FETCH_ALL
from benches.race.timing import Answers, best
from harness import scalar

_DISTINCT_HEAP_PAGES = "count(DISTINCT (ctid::text::point)[0])"


def run(bench: Bench) -> Iterator[Finding]:
    database = bench.database
    workload = bench.standard("uniform4")
    queries = FETCH_ALL.queries(database.load(workload), bench.mode.boxes)
    page_counts = [replace(query, output=_DISTINCT_HEAP_PAGES) for query in queries]
    answers = Answers()
    with database.copy_of(workload) as copy:
        index = ubtree(copy)

        def measure() -> tuple[float, float]:
            database.ready(index)
            pages = fmean(scalar(bench.connection, index.sql(query)) for query in page_counts)
            return pages, best(bench.connection, index.contenders(queries), answers).ms

        pages_before, ms_before = measure()
        with step("CLUSTER"):
            (name,) = index.indexes
            database.execute(f"CLUSTER {copy.table} USING {name}")
            database.vacuum(copy.table)
        pages_after, ms_after = measure()
    rows: list[dict[str, Cell]] = [
        {"": "before CLUSTER", "heap pages": pages_before, "ms": ms_before},
        {"": "after CLUSTER", "heap pages": pages_after, "ms": ms_after},
    ]
    yield Table("Fetching a 0.1% box from uniform4", rows)
    yield Target("CLUSTER: fewer heap pages", pages_before / pages_after, "at least", 10)
