"""The relational UB-tree: a plain B-tree on a stored Z-address, probed with Z-ranges."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from psycopg.sql import quote

from benches.race.arrangements import Arrangement
from benches.race.database import Database
from benches.race.queries import Query, box_condition
from benches.race.sources import Select
from benches.race.timing import INDEX, Contender, Scan
from benches.race.workloads import Workload

RELATIONAL = "relational UB-tree"
_BITS = 10
_TOP = 2**_BITS - 1
_RANGE_BUDGETS = (16, 64, 256, 1024)


@dataclass(frozen=True, kw_only=True)
class _Relational(Arrangement):
    # By column, the quantiles that part one coordinate from the next.
    splits: Mapping[str, Sequence[Any]]

    def contenders(self, queries: Sequence[Query]) -> list[Contender]:
        return [
            self.contender(
                Scan(f"{budget} ranges", INDEX.disabled),
                [self._joined_to_ranges(query, budget) for query in queries],
            )
            for budget in _RANGE_BUDGETS
        ]

    def _joined_to_ranges(self, query: Query, budget: int) -> str:
        lows, highs = [], []
        for name, splits in self.splits.items():
            bounds = query.box.get(name)
            lows.append(bisect_right(splits, bounds[0]) if bounds else 0)
            highs.append(bisect_right(splits, bounds[1]) if bounds else _TOP)
        ranges = f"ubtree_zranges(ARRAY{lows}, ARRAY{highs}, {_BITS}, max_ranges => {budget})"
        # In a plain join, the planner may read the whole index and filter it by the ranges.
        probe = f"""
            SELECT * FROM {self.table}
            WHERE zaddress BETWEEN low AND high AND {box_condition(query.box)} OFFSET 0"""
        return query.sql(f"{ranges}, LATERAL ({probe}) inside", "true")


def relational_ubtree(database: Database, workload: Workload) -> Arrangement:
    """Loads a copy of the table with an address column, under a quantile mapping like ubtree's."""
    splits = {
        name: [values[len(values) * number // (_TOP + 1)] for number in range(1, _TOP + 1)]
        for name, values in database.load(workload).sorted_values.items()
    }
    coordinates = ", ".join(
        f"coalesce(width_bucket({name}, ARRAY[{', '.join(map(quote, values))}]), {_TOP})"
        for name, values in splits.items()
    )
    address = f"ubtree_zaddress(ARRAY[{coordinates}], {_BITS})"
    table = f"{workload.table}_relational"
    database.table(table, Select(f"SELECT *, {address} AS zaddress FROM {workload.table}"))
    # The columns follow the address, so that rows outside the box never leave the index.
    index = f"btree (zaddress, {', '.join(workload.names)})"
    return _Relational(RELATIONAL, table, {f"{table}_zaddress": index}, splits=splits)
