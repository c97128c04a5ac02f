"""An index created on an empty table, against one built afterwards."""

from collections.abc import Iterator

from benches.race.arrangements import ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import mean_pages
from benches.race.progress import step
from benches.race.queries import COUNT_ALL, COUNT_TWO, COUNT_WIDE, Sample
from benches.race.timing import INDEX, Answers, best
from benches.race.workloads import Workload

_CLASSES = (COUNT_ALL, COUNT_TWO, COUNT_WIDE)
_SIZE = "megabytes"


def run(bench: Bench) -> Iterator[Finding]:
    database = bench.database
    rows: list[dict[str, Cell]] = []
    for name in ("events", "uniform4"):
        workload = bench.standard(name)
        sample = database.load(workload)
        answers = {query_class.name: Answers() for query_class in _CLASSES}
        with database.copy_of(workload, "false") as copy:
            database.build(ubtree(copy))
            with step(f"inserting into {copy.table}"):
                database.execute(f"INSERT INTO {copy.table} SELECT * FROM {name}")
                database.vacuum(copy.table)
            grown = _measure(bench, copy, sample, answers)
            database.execute(f"REINDEX TABLE {copy.table}")
            built = _measure(bench, copy, sample, answers)
        rows.append({"workload": name, "index": "created empty", **grown})
        rows.append({"workload": name, "index": "built afterwards", **built})
        pages = max(grown[each.name] / built[each.name] for each in _CLASSES)
        yield Target(f"{name}, created empty: pages in the worst class", pages, "at most", 2)
        yield Target(f"{name}, created empty: size", grown[_SIZE] / built[_SIZE], "at most", 2)
    yield Table("Pages that a query reads, and the index's size", rows)


def _measure(
    bench: Bench, copy: Workload, sample: Sample, answers: dict[str, Answers]
) -> dict[str, float]:
    index = ubtree(copy)
    measures = {}
    for query_class in _CLASSES:
        queries = query_class.queries(sample, bench.mode.boxes)
        contender = index.contender(INDEX, [index.sql(query) for query in queries])
        best(bench.connection, [contender], answers[query_class.name])
        measures[query_class.name] = mean_pages(bench.connection, contender)
    return {**measures, _SIZE: bench.database.size(index.indexes) / 2**20}
