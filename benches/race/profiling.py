"""Sets the benchmark's data up for study by hand."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benches.race.arrangements import ubtree
from benches.race.bench import Bench
from benches.race.queries import CLASSES
from benches.race.timing import PLANNER, Contender, isolating_statements


@dataclass(frozen=True)
class Script:
    name: str
    statements: Sequence[str]


def isolated_script(bench: Bench, name: str, contender: Contender) -> Script:
    """Its statements, in a transaction that hides the other indexes."""
    hiding_rivals = isolating_statements(bench.connection, contender)
    return Script(name, ["BEGIN", *hiding_rivals, *contender.statements, "ROLLBACK"])


def race_scripts(bench: Bench) -> Iterator[Script]:
    """Builds the race's ubtree indexes, and yields each class's queries."""
    for workload in bench.workloads:
        sample = bench.database.load(workload)
        index = ubtree(workload)
        bench.database.ready(index)
        for query_class in CLASSES:
            queries = query_class.queries(sample, bench.mode.boxes)
            contender = index.contender(PLANNER, [index.sql(query) for query in queries])
            yield isolated_script(bench, f"{workload.table} {query_class.name}", contender)


def write_scripts(scripts: Iterable[Script], folder: Path) -> None:
    """Writes each as a file for psql or pgbench."""
    folder.mkdir(parents=True, exist_ok=True)
    for script in scripts:
        path = folder / f"{script.name.replace(' ', '-')}.sql"
        path.write_text("".join(f"{statement};\n" for statement in script.statements))
