"""Forcing each kind of scan, and comparing its rows with a sequential scan's."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from harness import Connection, Settings, scalar

Plan = dict[str, Any]

_SWITCHES = ("seqscan", "indexscan", "indexonlyscan", "bitmapscan", "sort", "incremental_sort")
_ADDITIONS = ("box_sets", "count", "nearest", "tetris")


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
INDEX_ONLY = Scan(only("indexscan", "indexonlyscan"), "Index Only Scan using")
BITMAP = Scan(only("bitmapscan"), "Bitmap Index Scan on")
SORTED = Scan(only("indexscan", "indexonlyscan", "tetris", "nearest"), "(UbtreeScan)")
# No setting turns off the aggregate over an index-only scan, so only its dearer rows may count.
_FREE_PAGES = {"seq_page_cost": 0, "random_page_cost": 0}
COUNT = Scan({**only("indexscan", "indexonlyscan", "count"), **_FREE_PAGES}, "(UbtreeCount)")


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
        assert_same_rows(connection, SORTED, f"SELECT {first} {source} ORDER BY 1 DESC")
        assert_same_rows(connection, COUNT, f"SELECT count(*) {source}")


def check_index(connection: Connection, index: str) -> None:
    connection.execute("SELECT ubtree_check(%s, heapallindexed => true)", [index])
