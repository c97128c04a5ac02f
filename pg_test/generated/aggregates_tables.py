"""A small random table whose index covers columns of every kind that can be aggregated."""

from dataclasses import replace
from datetime import datetime, timedelta
from random import Random

from harness import Connection
from pg_test.generated.circumstances import Circumstances
from pg_test.generated.tables import PARTIAL, TABLE_OPTIONS, Column, WrittenTable, owner_column
from pg_test.generated.types import (
    DATE,
    DOCUMENTS,
    FLOAT8,
    INT4,
    INT8,
    TEXT,
    TIMESTAMPTZ,
    TYPES,
    Type,
)

_BY_DECLARATION = {each.column_type: each for each in TYPES}
_SPECIAL = ["0", "-0", "NaN", "Infinity", "-Infinity"]
# Around the limits of 64 and of 128 bits, with and without a scale.
_LONG_DECIMALS = ["9223372036854775807", "-9223372036854775808", "9223372036854775808"]
_LONG_DECIMALS += ["92233720368547758.07", "-92233720368547758.09", "999999999999999999"]
_LONG_DECIMALS += ["1e30", "-1e30", "1e-20", "0.99999999999999999999", "0.000", "1.0", "1.00"]


def _decimal(declared: str, scale: int, edges: list[str]) -> Type:
    return Type("numeric", lambda n, _: f"{n * 37}e-{scale}", edges, declared=declared)


def _across_years(moments: Type) -> Type:
    """On both sides of 2000, from which the server counts."""
    start = datetime(2000, 1, 1)
    return replace(moments, ordinary=lambda n, _: str(start + timedelta(seconds=n * 133_207)))


_TIMES = [DATE, _BY_DECLARATION["timestamp"], TIMESTAMPTZ]
_TEXTS = ["text COLLATE other", "label", "varchar", "char(40)"]
_OTHERS = ["uuid", "mood", "time", "jsonb", "bytea", "interval", "bpchar"]

# By the family that expressions know them as. Sums of floats and of money never come near to
# overflowing, since whether they do would depend on the order of the rows.
FAMILIES = {
    "integer": [_BY_DECLARATION["int2"], INT4, INT4, INT8, _BY_DECLARATION["quantity"]],
    "numeric": [
        _decimal("numeric(12, 2)", 2, ["NaN", "0", "9999999999.99", "-9999999999.99"]),
        _decimal("numeric(18, 4)", 4, ["99999999999999.9999", "-99999999999999.9999", "0.0001"]),
        _decimal("numeric(30, 0)", 0, _LONG_DECIMALS[:6]),
        _decimal("numeric(38, 20)", 3, ["1e-20", "-0.99999999999999999999"]),
        _decimal("", 1, [*_SPECIAL, *_LONG_DECIMALS]),
        Type("numeric", FLOAT8.ordinary, [*_SPECIAL, *_LONG_DECIMALS]),
    ],
    "float": [
        Type("float4", FLOAT8.ordinary, [*_SPECIAL, "0.1", "16777216", "-16777218"]),
        Type("float8", FLOAT8.ordinary, [*_SPECIAL, "0.1", "1e-30", "9007199254740994", "-1e15"]),
    ],
    "money": [Type("money", FLOAT8.ordinary, ["0.01", "-9999999999.99", "9999999999.99"])],
    "bool": [_BY_DECLARATION["bool"]],
    "time": [*_TIMES, *map(_across_years, _TIMES)],
    "text": [TEXT, TEXT, *(_BY_DECLARATION[name] for name in _TEXTS)],
    "document": DOCUMENTS,
    "other": [
        *(_BY_DECLARATION[name] for name in _OTHERS),
        _BY_DECLARATION["float4"],
        FLOAT8,
        Type(
            "text",
            lambda n, rng: f"{rng.choice('eEé')}{abs(n)}",
            declared="text COLLATE caseless",
        ),
    ],
}
_ALWAYS = ["integer", "integer", "numeric", "float", "bool", "time", "text", "document", "other"]
# Its column is not in the index.
INDEXED_EXPRESSION = "(id % 50)"
_PARTITIONS = {
    "HASH (id)": [f"FOR VALUES WITH (MODULUS 3, REMAINDER {at})" for at in range(3)],
    "RANGE (c0)": ["FOR VALUES FROM (MINVALUE) TO (0)", "FOR VALUES FROM (0) TO (30)", "DEFAULT"],
}
_OWN_RELATIONS = "SELECT oid FROM pg_class WHERE relnamespace = 'public'::regnamespace"
# On so small a table the planner would rightly keep most aggregates out of the index. So it is told
# of many rows, all visible, in few groups.
_FLATTERING_STATISTICS = f"""
    ANALYZE t;
    UPDATE pg_statistic SET stadistinct = 2, stanullfrac = 0, stakind1 = 0, stakind2 = 0
    WHERE starelid IN ({_OWN_RELATIONS});
    UPDATE pg_class SET reltuples = 1e6, relallvisible = relpages
    WHERE oid IN ({_OWN_RELATIONS})"""


def _column(name: str, column_type: Type, rng: Random) -> Column:
    spread = rng.choice([0, 2, 2, 40, 40, 2000])
    return Column(
        name,
        column_type,
        spread,
        drift=rng.choice([0, 0, 2 * spread, -spread]),
        null_share=rng.choice([0, 0, 0, 0.05, 0.05, 0.4, 0.97]),
        edge_share=rng.choice([0, 0, 0, 0.003, 0.003, 0.1, 0.7]),
    )


class AggregatedTable(WrittenTable):
    """Its first column, `c0`, is an integer and a key."""

    BATCH_SIZES = (4, 40, 100, 100, 300)

    def __init__(self, rng: Random, circumstances: Circumstances) -> None:
        self.circumstances = circumstances
        families = _ALWAYS + rng.choices(list(FAMILIES), k=rng.randint(0, 4))
        self.columns = [
            _column(f"c{at}", rng.choice(FAMILIES[family]), rng)
            for at, family in enumerate(families)
        ]
        if circumstances.guard:
            families.append("integer")
            self.columns.append(owner_column(rng))
        self.families = dict(zip((column.name for column in self.columns), families, strict=True))
        self.keys = [self.columns[0], *rng.sample(self.columns[1:], rng.randint(0, 4))]
        self.has_expression = rng.random() < 0.25
        self.predicate = PARTIAL if rng.random() < 0.1 else ""
        self.definition, indexed_tables = self._define(rng)
        keys = [key.name for key in self.keys] + [INDEXED_EXPRESSION] * self.has_expression
        rng.shuffle(keys)
        included = [column.name for column in self.columns if column.name not in keys]
        self.index = "; ".join(
            f"CREATE INDEX ON {table} USING ubtree ({', '.join(keys)})"
            f" INCLUDE ({', '.join(included)}) WITH (fillfactor = {rng.choice([10, 30, 100])},"
            f" prefix_columns = {rng.choice([0, 0, 0, 1])})"
            + (f" WHERE {self.predicate}" if self.predicate else "")
            for table in indexed_tables
        )

    def create(self, connection: Connection, rng: Random) -> None:
        super().create(connection, rng)
        if rng.random() < 0.95:
            connection.execute(_FLATTERING_STATISTICS)

    def _define(self, rng: Random) -> tuple[str, list[str]]:
        """The statements that create it, and the tables to index."""
        declarations = [f"{column.name} {column.type.column_type}" for column in self.columns]
        create = f"CREATE TABLE t (id serial, {', '.join(declarations)})"
        if rng.random() < 0.75:
            return f"{create} {TABLE_OPTIONS}", ["t"]
        method = rng.choice(list(_PARTITIONS))
        statements = [f"{create} PARTITION BY {method}"]
        for at, bounds in enumerate(_PARTITIONS[method]):
            # Each partition numbers the columns in its own way.
            shuffled = ", ".join(rng.sample(declarations, len(declarations)))
            statements.append(f"CREATE TABLE t{at} ({shuffled}, id int NOT NULL) {TABLE_OPTIONS}")
            statements.append(f"ALTER TABLE t ATTACH PARTITION t{at} {bounds}")
        return "; ".join(statements), rng.choice([["t"], ["t0", "t2"]])
