"""The tables of the race, and the columns that are indexed on each."""

import random
from dataclasses import dataclass
from typing import Literal

from benches.race.sources import Flights, Select, Source, Tpch

DOMAIN = 1_000_000
_SYNTHETIC_ROWS = 2_000_000
_CLUSTERS = 10
_PADDING = "repeat('x', 40) AS padding"
# Box and Muller's transform: random_normal() is new in PostgreSQL 16.
_NORMAL = "sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())"


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "date", "timestamp"] = "number"
    # A cube cannot hold NULL, so a value beyond the column's range takes its place there.
    null_stand_in: int | None = None


@dataclass(frozen=True)
class Workload:
    table: str
    source: Source
    columns: tuple[Column, ...]
    # A column outside every index, whose sum is exact in any order.
    payload: str = "id"
    # The columns with the fewest distinct values first, where that is not the listed order.
    skip_scan_order: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


FLIGHTS = Workload(
    "flights",
    Flights(),
    (
        Column("time_hour", "timestamp"),
        Column("dep_delay", null_stand_in=-50),
        Column("distance"),
        Column("air_time", null_stand_in=0),
    ),
    payload="arr_delay",
    skip_scan_order=("distance", "air_time", "dep_delay", "time_hour"),
)


def standard_workloads(scale: float) -> dict[str, Workload]:
    """The five workloads by name. `scale` shrinks all but the real flights."""
    rows = round(_SYNTHETIC_ROWS * scale)
    workloads = [
        FLIGHTS,
        _lineitem(scale),
        _events(rows),
        uniform("uniform4", rows, 4),
        uniform("uniform6", rows, 6),
    ]
    return {workload.table: workload for workload in workloads}


def uniform(table: str, rows: int, dimensions: int) -> Workload:
    values = [f"(random() * {DOMAIN})::int"] * dimensions
    return _integer_workload(table, values, f"generate_series(1, {rows}) id")


def clustered(table: str, rows: int, dimensions: int) -> Workload:
    """Gaussian clusters of equal weight, each with a deviation of a twentieth of the domain."""
    generator = random.Random(dimensions)
    values = []
    for _ in range(dimensions):
        centres = [generator.randrange(DOMAIN) for _ in range(_CLUSTERS)]
        values.append(f"((ARRAY{centres})[cluster] + {DOMAIN // 20} * {_NORMAL})::int")
    members = f"""(
        SELECT id, 1 + floor(random() * {_CLUSTERS})::int AS cluster
        FROM generate_series(1, {rows}) id) members"""
    return _integer_workload(table, values, members)


def _integer_workload(table: str, values: list[str], ids: str) -> Workload:
    columns = tuple(Column(f"c{number}") for number in range(1, len(values) + 1))
    outputs = [f"{value} AS {column.name}" for value, column in zip(values, columns, strict=True)]
    query = f"SELECT id, {', '.join(outputs)}, {_PADDING} FROM {ids}"
    return Workload(table, Select(query), columns)


def _lineitem(scale: float) -> Workload:
    return Workload(
        "lineitem",
        Tpch("lineitem", scale),
        (Column("l_shipdate", "date"), Column("l_discount"), Column("l_quantity")),
        payload="l_extendedprice",
        skip_scan_order=("l_discount", "l_quantity", "l_shipdate"),
    )


def _events(rows: int) -> Workload:
    query = f"""
        SELECT id, timestamptz '2024-01-01 00:00+00' + id * interval '1 second' AS happened_at,
            (500 * random() ^ 3)::int AS account, exp(3 + {_NORMAL}) AS amount, {_PADDING}
        FROM generate_series(1, {rows}) id"""
    return Workload(
        "events",
        Select(query),
        (Column("happened_at", "timestamp"), Column("account"), Column("amount")),
        skip_scan_order=("account", "happened_at", "amount"),
    )
