"""Seeded query boxes, and the classes of query that are asked about them."""

import random
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from psycopg.sql import quote

from benches.race.workloads import Workload
from harness import Connection, scalar

_SAMPLE_ROWS = 50_000

# Inclusive bounds, by column name.
Box = Mapping[str, tuple[Any, Any]]


def box_condition(box: Box) -> str:
    return " AND ".join(
        f"{name} = {quote(low)}"
        if low == high
        else f"{name} BETWEEN {quote(low)} AND {quote(high)}"
        for name, (low, high) in box.items()
    )


@dataclass(frozen=True)
class Query:
    output: str
    box: Box
    ending: str = ""

    def sql(self, source: str, condition: str | None = None) -> str:
        """The query over `source`, with `condition` in place of the box's plain comparisons."""
        condition = condition or box_condition(self.box)
        return f"SELECT {self.output} FROM {source} WHERE {condition} {self.ending}".rstrip()


class Sample:
    """A repeatable sample of a table, which knows the quantiles of each indexed column."""

    def __init__(self, connection: Connection, workload: Workload) -> None:
        self.workload = workload
        self.table_rows: int = scalar(connection, f"SELECT count(*) FROM {workload.table}")
        percent = min(100, 100 * _SAMPLE_ROWS / self.table_rows)
        rows = connection.execute(
            f"SELECT {', '.join(workload.names)} FROM {workload.table}"
            f" TABLESAMPLE BERNOULLI ({percent}) REPEATABLE (1)"
        ).fetchall()
        self._complete_rows = [row for row in rows if None not in row]
        self.sorted_values = {
            name: sorted(value for value in values if value is not None)
            for name, values in zip(workload.names, zip(*rows, strict=True), strict=True)
        }

    def row(self, generator: random.Random) -> dict[str, Any]:
        return dict(zip(self.workload.names, generator.choice(self._complete_rows), strict=True))

    def box(self, generator: random.Random, names: list[str], volume: float) -> Box:
        """A box around a random row, whose sides cover equal shares that multiply to `volume`."""
        centre = self.row(generator)
        box = {}
        for name in names:
            values = self.sorted_values[name]
            width = int((len(values) - 1) * volume ** (1 / len(names)))
            rank = generator.randrange(
                bisect_left(values, centre[name]), bisect_right(values, centre[name])
            )
            first = max(0, min(rank - width // 2, len(values) - 1 - width))
            box[name] = (values[first], values[first + width])
        return box


@dataclass(frozen=True)
class QueryClass:
    name: str
    asks: Literal["count", "fetch", "top"]
    restricts: Literal["all", "two"]
    volume: float

    def queries(self, sample: Sample, count: int) -> list[Query]:
        workload = sample.workload
        generator = random.Random(f"{workload.table} {self.name}")
        queries = []
        for number in range(count):
            names = workload.names
            if self.restricts == "two":
                names = sorted(generator.sample(names, 2), key=names.index)
            box = sample.box(generator, names, self.volume)
            if self.asks == "count":
                queries.append(Query("count(*)", box))
            elif self.asks == "fetch":
                queries.append(Query(f"sum({workload.payload})", box))
            else:
                # Only the sort column is returned, so that ties cannot change the answer.
                order = workload.names[-1 if number % 2 else 0]
                queries.append(Query(order, box, f"ORDER BY {order} LIMIT 10"))
        return queries


COUNT_ALL = QueryClass("count all", "count", "all", 0.001)
COUNT_TWO = QueryClass("count two", "count", "two", 0.001)
COUNT_WIDE = QueryClass("count wide", "count", "all", 0.05)
FETCH_ALL = QueryClass("fetch all", "fetch", "all", 0.001)
TOP_TEN = QueryClass("top 10", "top", "two", 0.01)
CLASSES = (COUNT_ALL, COUNT_TWO, COUNT_WIDE, FETCH_ALL, TOP_TEN)
