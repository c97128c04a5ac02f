"""All of TPC-H, indexed as an application would have it, with two wide ubtree indexes besides."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import duckdb

from benches.race.arrangements import UBTREE, Arrangement, one_index, sequential
from benches.race.bench import Bench
from benches.race.duckdb_rival import DUCKDB_SETTINGS
from benches.race.sources import Tpch
from benches.race.timing import Contender, Scan
from harness import Connection

SCHEMA = "application"
_PRIMARY_KEYS = {
    "region": "r_regionkey",
    "nation": "n_nationkey",
    "supplier": "s_suppkey",
    "customer": "c_custkey",
    "part": "p_partkey",
    "partsupp": "ps_partkey, ps_suppkey",
    "orders": "o_orderkey",
    "lineitem": "l_orderkey, l_linenumber",
}
_B_TREES = (
    one_index("B-tree", "lineitem", "order", "btree (l_orderkey)"),
    one_index("B-tree", "lineitem", "part", "btree (l_partkey, l_suppkey)"),
    one_index("B-tree", "lineitem", "shipped", "btree (l_shipdate)"),
    one_index("B-tree", "orders", "customer", "btree (o_custkey)"),
    one_index("B-tree", "orders", "date", "btree (o_orderdate)"),
)
WIDE_LINEITEM = one_index(
    UBTREE,
    "lineitem",
    "wide",
    "ubtree (l_shipdate, l_receiptdate, l_discount, l_quantity, l_shipmode)"
    " INCLUDE (l_extendedprice, l_tax, l_returnflag, l_linestatus, l_orderkey, l_partkey,"
    " l_suppkey, l_commitdate, l_shipinstruct)",
)
_WIDE_ORDERS = one_index(
    UBTREE,
    "orders",
    "wide",
    "ubtree (o_orderdate, o_orderkey)"
    " INCLUDE (o_custkey, o_orderpriority, o_shippriority, o_orderstatus)",
)
_UBTREES = (WIDE_LINEITEM, _WIDE_ORDERS)
UBTREE_INDEXES = (*WIDE_LINEITEM.indexes, *_WIDE_ORDERS.indexes)


@dataclass(frozen=True)
class _WithPrimaryKey:
    rows: Tpch
    key: str

    def create(self, connection: Connection, table: str) -> None:
        self.rows.create(connection, table)
        connection.execute(f"ALTER TABLE {table} ADD PRIMARY KEY ({self.key})")


@cache
def queries() -> dict[str, str]:
    """The 22 queries with the specification's validation parameters, from "q1" to "q22"."""
    folder = files("duckdb_extension_tpch") / "extensions" / f"v{duckdb.__version__}"
    with duckdb.connect(config=DUCKDB_SETTINGS) as connection:
        connection.load_extension(str(folder / "tpch.duckdb_extension"))
        rows = connection.execute("SELECT query_nr, query FROM tpch_queries()").fetchall()
    return {f"q{number}": text.strip().removesuffix(";") for number, text in rows}


@contextmanager
def opened(bench: Bench) -> Iterator[None]:
    """Works in the schema, with every table and index loaded and in shared buffers."""
    database = bench.database
    with database.schema(SCHEMA):
        for table, key in _PRIMARY_KEYS.items():
            database.table(table, _WithPrimaryKey(Tpch(table, bench.mode.scale), key))
        database.ready(*map(sequential, _PRIMARY_KEYS), *_B_TREES, *_UBTREES)
        database.prewarm(f"{table}_pkey" for table in _PRIMARY_KEYS)
        yield


def with_ubtree(scan: Scan, statement: str) -> Contender:
    return _contender("with ubtree", (*_B_TREES, *_UBTREES), scan, statement)


def without_ubtree(scan: Scan, statement: str) -> Contender:
    return _contender("without ubtree", _B_TREES, scan, statement)


def _contender(label: str, visible: Sequence[Arrangement], scan: Scan, statement: str) -> Contender:
    indexes = tuple(name for each in visible for name in each.indexes)
    return Contender(label, "lineitem", indexes, scan, (statement,), joined_tables=("orders",))
