"""The ways to index a workload: ubtree and its rivals, each with the scan types open to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from benches.race.queries import Query
from benches.race.timing import BITMAP, INDEX, ORDERED, PLANNER, Contender, Scan
from benches.race.workloads import Column, Workload

UBTREE = "ubtree"
COMPOUND = "compound B-tree"
SKIP_SCAN = "B-tree, fewest values first"
EACH = "B-tree on each column"
SEQUENTIAL = "sequential scan"
B_TREES = (COMPOUND, SKIP_SCAN, EACH)


@dataclass(frozen=True)
class Arrangement:
    label: str
    table: str
    # By index name, what follows USING in CREATE INDEX.
    indexes: Mapping[str, str]
    scans: tuple[Scan, ...] = (INDEX, BITMAP, ORDERED, PLANNER)

    def sql(self, query: Query) -> str:
        return query.sql(self.table)

    def contender(self, scan: Scan, statements: Sequence[str]) -> Contender:
        return Contender(self.label, self.table, tuple(self.indexes), scan, tuple(statements))

    def contenders(self, queries: Sequence[Query]) -> list[Contender]:
        return self.contenders_for([self.sql(query) for query in queries])

    def contenders_for(self, statements: Sequence[str]) -> list[Contender]:
        return [self.contender(scan, statements) for scan in self.scans]


@dataclass(frozen=True)
class _Cube(Arrangement):
    columns: tuple[Column, ...] = ()

    def sql(self, query: Query) -> str:
        lows, highs = [], []
        for column in self.columns:
            low, high = query.box.get(column.name, (float("-inf"), float("inf")))
            lows.append(str(_as_float(low)))
            highs.append(str(_as_float(high)))
        box = f"'({', '.join(lows)}), ({', '.join(highs)})'::cube"
        return query.sql(self.table, f"{_cube_of(self.columns)} <@ {box}")


def one_index(label: str, table: str, suffix: str, definition: str) -> Arrangement:
    return Arrangement(label, table, {f"{table}_{suffix}": definition})


def ubtree(workload: Workload) -> Arrangement:
    return one_index(UBTREE, workload.table, "ubtree", f"ubtree ({', '.join(workload.names)})")


def compound(workload: Workload) -> Arrangement:
    return one_index(COMPOUND, workload.table, "compound", f"btree ({', '.join(workload.names)})")


def each_column(workload: Workload) -> Arrangement:
    indexes = {f"{workload.table}_{name}": f"btree ({name})" for name in workload.names}
    return Arrangement(EACH, workload.table, indexes)


def sequential(table: str) -> Arrangement:
    return Arrangement(SEQUENTIAL, table, {}, (PLANNER,))


def b_trees(workload: Workload) -> list[Arrangement]:
    arrangements = [compound(workload), each_column(workload)]
    if workload.skip_scan_order:
        definition = f"btree ({', '.join(workload.skip_scan_order)})"
        arrangements.insert(1, one_index(SKIP_SCAN, workload.table, "skip", definition))
    return arrangements


def built_in_rivals(workload: Workload) -> list[Arrangement]:
    table, names = workload.table, ", ".join(workload.names)
    cube = {f"{table}_cube": f"gist ({_cube_of(workload.columns)})"}
    return [
        *b_trees(workload),
        Arrangement("btree_gist", table, {f"{table}_gist": f"gist ({names})"}, (INDEX, BITMAP)),
        _Cube("GiST on a cube", table, cube, (INDEX, BITMAP), workload.columns),
        Arrangement("BRIN", table, {f"{table}_brin": f"brin ({names})"}, (BITMAP,)),
        sequential(table),
    ]


def _cube_of(columns: Sequence[Column]) -> str:
    return f"cube(ARRAY[{', '.join(map(_as_float_sql, columns))}])"


def _as_float_sql(column: Column) -> str:
    number = {
        "number": column.name,
        "date": f"{column.name} - date '0001-01-01'",
        "timestamp": f"date_part('epoch', {column.name} - timestamptz 'epoch')",
    }[column.kind]
    if column.null_stand_in is not None:
        number = f"coalesce({number}, {column.null_stand_in})"
    return f"({number})::float8"


def _as_float(value: Any) -> float:
    """The number that `_as_float_sql` gives for this value."""
    if isinstance(value, datetime):
        return value.timestamp()
    if isinstance(value, date):
        return (value - date.min).days
    return float(value)
