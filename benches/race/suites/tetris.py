"""A quarter of a table in sorted order: time to the first rows, and the buffer's size."""

import random
from collections.abc import Iterator
from dataclasses import replace

from benches.race.arrangements import SEQUENTIAL, UBTREE, each_column, sequential, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import executed, nodes
from benches.race.queries import Query
from benches.race.timing import ORDERED, PLANNER, Answers, alone, best

_VOLUME = 0.25


def run(bench: Bench) -> Iterator[Finding]:
    workload = bench.standard("uniform4")
    sample = bench.database.load(workload)
    generator = random.Random(workload.table)
    whole = [
        Query(name, sample.box(generator, workload.names, _VOLUME), f"ORDER BY {name}")
        for name in workload.names
    ]
    first_ten = [replace(query, ending=f"{query.ending} LIMIT 10") for query in whole]
    index = ubtree(workload)
    scan_and_sort = sequential(workload.table)
    ways = [index, each_column(workload), scan_and_sort]
    bench.database.ready(*ways)
    answers = Answers()
    times = {way.label: best(bench.connection, way.contenders(first_ten), answers) for way in ways}
    yield Table("The first 10 rows", [{"": label, "ms": ms} for label, ms in times.items()])
    speed_up = times[SEQUENTIAL].ms / times[UBTREE].ms
    yield Target("Tetris, first 10: speed over scan and sort", speed_up, "at least", 20)

    # An array's hash depends on its order, and spares sending the rows.
    hashes = [f"SELECT hash_array(ARRAY({index.sql(query)}))" for query in whole]
    sorters = [index.contender(ORDERED, hashes), scan_and_sort.contender(PLANNER, hashes)]
    answers = Answers()
    times = {each.label: best(bench.connection, [each], answers) for each in sorters}
    yield Table("All the rows", [{"": label, "ms": ms} for label, ms in times.items()])

    contender = index.contender(ORDERED, [index.sql(query) for query in whole])
    with alone(bench.connection, contender):
        plans = [executed(bench.connection, statement) for statement in contender.statements]
    scans = [node for plan in plans for node in nodes(plan) if "Peak Buffer Rows" in node]
    if len(scans) != len(plans):
        raise LookupError(f"the planner offers no Tetris scan for {contender.statements[0]}")
    shown = ("Sort Column", "Actual Rows", "Regions Read", "Peak Buffer Rows", "Peak Buffer Memory")
    rows: list[dict[str, Cell]] = [{name.lower(): scan[name] for name in shown} for scan in scans]
    yield Table("The Tetris scan's buffer", rows)
    share = max(scan["Peak Buffer Rows"] / scan["Actual Rows"] for scan in scans)
    yield Target("Tetris: most rows buffered at once", 100 * share, "at most", 33.3, "%")
