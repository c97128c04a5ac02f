"""All of TPC-H, indexed as an application would have it, with two wide ubtree indexes besides."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import duckdb

from benches.race.arrangements import UBTREE, one_index, sequential
from benches.race.bench import Bench
from benches.race.duckdb_rival import DUCKDB_SETTINGS
from benches.race.sources import Tpch
from benches.race.whole_schemas import Application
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
def opened(bench: Bench) -> Iterator[Application]:
    """Works in the schema, with every table and index loaded and in shared buffers."""
    database = bench.database
    sources = {
        table: _WithPrimaryKey(Tpch(table, bench.mode.scale), key)
        for table, key in _PRIMARY_KEYS.items()
    }
    with database.schema(SCHEMA):
        for table, source in sources.items():
            database.table(table, source)
        database.ready(*map(sequential, _PRIMARY_KEYS), *_B_TREES, *_UBTREES)
        database.prewarm_primary_keys(list(sources))
        yield Application(
            SCHEMA,
            list(sources),
            (*_B_TREES, *_UBTREES),
            queries(),
            recipe=sources,
            has_total_orders=False,
        )
