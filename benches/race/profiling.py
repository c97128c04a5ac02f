"""Sets the benchmark's data up for study by hand."""

from pathlib import Path

from benches.race.arrangements import ubtree
from benches.race.bench import Bench
from benches.race.queries import CLASSES
from benches.race.timing import PLANNER, isolating_statements


def write_query_scripts(bench: Bench, folder: Path) -> None:
    """Build the ubtree indexes, and write each class's queries as a script for psql or pgbench."""
    folder.mkdir(parents=True, exist_ok=True)
    for workload in bench.workloads:
        sample = bench.database.load(workload)
        index = ubtree(workload)
        bench.database.ready(index)
        for query_class in CLASSES:
            queries = query_class.queries(sample, bench.mode.boxes)
            contender = index.contender(PLANNER, [index.sql(query) for query in queries])
            hiding_rivals = isolating_statements(bench.connection, contender)
            script = ["BEGIN", *hiding_rivals, *contender.statements, "ROLLBACK"]
            path = folder / f"{workload.table}-{query_class.name.replace(' ', '-')}.sql"
            path.write_text("".join(f"{statement};\n" for statement in script))
