"""Scratch copies of a table, one for ubtree and one for B-trees, that get the same writes."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from benches.race.arrangements import Arrangement
from benches.race.bench import Bench
from benches.race.database import Database
from benches.race.progress import step
from benches.race.queries import Query
from benches.race.reporting import BOX_VOLUME, covering_b_trees, covering_ubtree, totals
from benches.race.workloads import Workload

# The column that is added up, and that updates change.
VALUES = {"flights": "arr_delay", "events": "amount", "uniform4": "id"}
# Boxes on every column are much alike, so fewer than the race's will do.
_SHARE_OF_BOXES = 1 / 3


@dataclass(frozen=True)
class Copies:
    """Each has the column `row_id`, from 1, and has been analysed but never vacuumed."""

    ours: Arrangement
    # All on one copy.
    rivals: list[Arrangement]

    @property
    def tables(self) -> tuple[str, str]:
        return self.ours.table, self.rivals[0].table


@contextmanager
def indexed_copies(bench: Bench, workload: Workload) -> Iterator[Copies]:
    database, value = bench.database, VALUES[workload.table]
    database.load(workload)
    copies = Copies(
        covering_ubtree(replace(workload, table=f"{workload.table}_ours"), "covering", value),
        covering_b_trees(replace(workload, table=f"{workload.table}_theirs"), "covering", value),
    )
    drop = f"DROP TABLE IF EXISTS {', '.join(copies.tables)}"
    database.execute(drop)
    with step(f"copying {workload.table}"):
        for table in copies.tables:
            database.execute(
                f"CREATE TABLE {table} WITH (autovacuum_enabled = off) AS"
                f" SELECT row_number() OVER () AS row_id, * FROM {workload.table}",
                f"ANALYZE {table}",
            )
    database.ready(copies.ours, *copies.rivals)
    yield copies
    database.execute(drop)


def update_rows(database: Database, table: str, column: str, per_mille: range) -> None:
    """A hash of `row_id` puts each row into one of a thousand sets, the same in every copy."""
    database.execute(
        f"UPDATE {table} SET {column} = {column} + 1 WHERE abs(hashint8(row_id) % 1000)"
        f" BETWEEN {per_mille[0]} AND {per_mille[-1]}"
    )


def queries_by_class(bench: Bench, workload: Workload) -> dict[str, list[Query]]:
    sample, generator = bench.database.load(workload), random.Random(f"{workload.table} changing")
    count = round(bench.mode.boxes * _SHARE_OF_BOXES)
    boxes = [sample.box(generator, workload.names, BOX_VOLUME) for _ in range(count)]
    outputs = {"count": "count(*)", "totals": totals(VALUES[workload.table])}
    return {name: [Query(output, box) for box in boxes] for name, output in outputs.items()}
