"""Forcing each kind of scan, and comparing its rows with a sequential scan's."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from harness import Connection, Settings, scalar

Plan = dict[str, Any]

_SWITCHES = ("seqscan", "indexscan", "indexonlyscan", "bitmapscan", "sort", "incremental_sort")
_ADDITIONS = (
    "aggregate",
    "box_sets",
    "count",
    "index_only",
    "join",
    "leaf_filter",
    "nearest",
    "tetris",
)
_COVERING = ("indexscan", "indexonlyscan")


def only(*enabled: str) -> Settings:
    """Settings that turn off every kind of scan and sort but these, and workers."""
    return {
        **{f"enable_{name}": str(name in enabled) for name in _SWITCHES},
        **{f"ubtree.enable_{name}": str(name in enabled) for name in _ADDITIONS},
        "max_parallel_workers_per_gather": 0,
    }


@dataclass(frozen=True)
class Scan:
    settings: Settings
    shown_as: str


SEQUENTIAL = Scan(only("seqscan", "sort"), "Seq Scan")
PLAIN = Scan(only("indexscan"), "Index Scan using")
INDEX_ONLY = Scan(only(*_COVERING, "index_only", "leaf_filter"), "Index Only: true")
SERVER_INDEX_ONLY = Scan(only(*_COVERING), "Index Only Scan using")
BITMAP = Scan(only("bitmapscan"), "Bitmap Index Scan on")
SORTED = Scan(only(*_COVERING, "tetris", "nearest"), "Sort Column")
# No setting turns off the server's aggregate over a scan, so only its dearer rows may count.
_FREE_PAGES = {"seq_page_cost": 0, "random_page_cost": 0}
COUNT = Scan({**only(*_COVERING, "aggregate", "count"), **_FREE_PAGES}, "(UbtreeAggregate)")
# Taken for any aggregates, if the planner expects all-visible rows in far fewer groups.
AGGREGATE = Scan(
    {
        **only(*_COVERING, "aggregate", "count", "box_sets", "leaf_filter", "sort"),
        **_FREE_PAGES,
        "cpu_tuple_cost": 10,
    },
    "(UbtreeAggregate)",
)
# The server's own joins are off, so a join is computed in the index wherever it can be.
JOIN = Scan(
    {
        **only("seqscan", "sort", *_COVERING, *_ADDITIONS),
        **{f"enable_{name}": "off" for name in ("hashjoin", "mergejoin", "nestloop")},
    },
    "Lookup: ",
)
# Added to a scan's settings, these make workers worth their cost on any table.
IN_PARALLEL: Settings = {
    "max_parallel_workers_per_gather": 2,
    "parallel_setup_cost": 0,
    "parallel_tuple_cost": 0,
    "min_parallel_table_scan_size": 0,
    "min_parallel_index_scan_size": 0,
}


def apply(connection: Connection, settings: Settings, *, local: bool = False) -> None:
    connection.execute(
        "SELECT set_config(name, value, %s) FROM unnest(%s::text[], %s::text[]) s (name, value)",
        [local, list(settings), [str(value) for value in settings.values()]],
    )


@contextmanager
def forcing(connection: Connection, scan: Scan) -> Iterator[None]:
    """A transaction, or a savepoint, in which only this scan is enabled. It is rolled back."""
    with connection.transaction(force_rollback=True):
        apply(connection, scan.settings, local=True)
        yield


def plan(connection: Connection, query: str, options: str = "COSTS OFF") -> str:
    return "\n".join(line for (line,) in connection.execute(f"EXPLAIN ({options}) {query}"))


def plan_tree(connection: Connection, query: str, options: str = "COSTS OFF") -> Plan:
    (explained,) = scalar(connection, f"EXPLAIN (FORMAT JSON, {options}) {query}")
    return dict(explained["Plan"])


def nodes(tree: Plan) -> Iterator[Plan]:
    yield tree
    for child in tree.get("Plans", []):
        yield from nodes(child)


def executed(connection: Connection, query: str) -> Plan:
    return plan_tree(connection, query, "ANALYZE, BUFFERS, TIMING OFF")


def buffers(node: Plan) -> int:
    """Those that an executed node and its children touched, whether they were cached or not."""
    return int(node["Shared Hit Blocks"] + node["Shared Read Blocks"])


def planning_buffers(connection: Connection, query: str) -> int:
    """When the catalogs have been read."""
    for _ in range(2):
        (explained,) = scalar(connection, f"EXPLAIN (FORMAT JSON, BUFFERS) {query}")
    return buffers(explained["Planning"])


def indexes_read(tree: Plan) -> set[str]:
    return {node["Index Name"] for node in nodes(tree) if "Index Name" in node}


def rows(connection: Connection, scan: Scan, query: str) -> list[tuple[Any, ...]]:
    with forcing(connection, scan):
        assert scan.shown_as in plan(connection, query)
        return connection.execute(query).fetchall()


def assert_same_rows(connection: Connection, scan: Scan, query: str) -> None:
    """For a sorted scan the order counts, so its query should select only what it sorts by."""
    found, expected = rows(connection, scan, query), rows(connection, SEQUENTIAL, query)
    is_same = found == expected if scan is SORTED else Counter(found) == Counter(expected)
    assert is_same, f"{scan.shown_as}: {len(found)} rows against {len(expected)} for {query}"


def assert_scans_agree(connection: Connection, table: str, columns: str, where: str) -> None:
    """Every kind of scan, under one snapshot, for some of the columns of a table's one index."""
    source, first = f"FROM {table} WHERE {where}", columns.split(",")[0]
    with connection.transaction():
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        assert_same_rows(connection, PLAIN, f"SELECT ctid {source}")
        assert_same_rows(connection, BITMAP, f"SELECT ctid {source}")
        assert_same_rows(connection, INDEX_ONLY, f"SELECT {columns} {source}")
        assert_same_rows(connection, SERVER_INDEX_ONLY, f"SELECT {columns} {source}")
        assert_same_rows(connection, SORTED, f"SELECT {first} {source} ORDER BY 1 DESC")
        assert_same_rows(connection, COUNT, f"SELECT count(*) {source}")
        assert_same_rows(connection, COUNT, f"SELECT count({first}), max({first}) {source}")


def check_index(connection: Connection, index: str) -> None:
    connection.execute("SELECT ubtree_check(%s, heapallindexed => true)", [index])
