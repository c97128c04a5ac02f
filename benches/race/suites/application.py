"""All 22 TPC-H queries with and without ubtree and in DuckDB, and the cost of an index-only row."""

from collections.abc import Iterator
from dataclasses import replace

from benches.race import tpch_database
from benches.race.arrangements import one_index
from benches.race.bench import Bench
from benches.race.comparison import Goal, compare
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading
from benches.race.profiling import Script
from benches.race.progress import step
from benches.race.timing import INDEX, Answers
from benches.race.tpch_database import WIDE_LINEITEM
from harness import scalar

SCHEMA = tpch_database.SCHEMA
_TPCH_QUERIES = [f"q{number}" for number in range(1, 23)]
_ROW_COST = "row-cost"
QUERIES = (*_TPCH_QUERIES, _ROW_COST)

_GOAL = Goal("TPC-H", _TPCH_QUERIES, over_server=4, over_duckdb=0.55)

_ONE_YEAR = "FROM lineitem WHERE l_shipdate >= '1994-01-01' AND l_shipdate < '1995-01-01'"
_THREE_COLUMNS = "l_orderkey, l_extendedprice, l_returnflag"
# OFFSET 0 keeps the aggregates out of the index. They name each column, or it would not be read.
_RETURNING = {
    "one column": f"SELECT sum(l_orderkey) FROM (SELECT l_orderkey {_ONE_YEAR} OFFSET 0) scan",
    "three columns": f"""
        SELECT sum(l_orderkey), count(l_extendedprice), count(l_returnflag)
        FROM (SELECT {_THREE_COLUMNS} {_ONE_YEAR} OFFSET 0) scan""",
}
_COVERING = f"(l_shipdate) INCLUDE ({_THREE_COLUMNS})"
_COVERING_B_TREE = one_index("covering B-tree", "lineitem", "covering", f"btree {_COVERING}")
_COVERING_UBTREES = (
    one_index("narrow ubtree", "lineitem", "narrow", f"ubtree {_COVERING}"),
    replace(WIDE_LINEITEM, label="wide ubtree"),
)


def run(bench: Bench) -> Iterator[Finding]:
    with tpch_database.opened(bench) as application:
        yield from compare(bench, application, [_GOAL])
        if bench.chosen([_ROW_COST]):
            yield from _row_cost(bench)


def scripts(bench: Bench) -> Iterator[Script]:
    with tpch_database.opened(bench):
        for name, statement in tpch_database.queries().items():
            yield Script(f"tpch {name}", [statement])
        yield Script(_ROW_COST, list(_RETURNING.values()))


def _row_cost(bench: Bench) -> Iterator[Finding]:
    connection, ways = bench.connection, (_COVERING_B_TREE, *_COVERING_UBTREES)
    row_count = scalar(connection, f"SELECT count(*) {_ONE_YEAR}")
    ns: dict[str, dict[str, float]] = {way.label: {} for way in ways}
    # Rolled back, so that psql finds only the application's own indexes.
    with connection.transaction(force_rollback=True):
        bench.database.ready(*ways)
        for returned, statement in _RETURNING.items():
            contenders = [way.contender(INDEX, [statement]) for way in ways]
            with step(f"rows of {returned}"):
                for timing in bench.in_turns(contenders, Answers()):
                    ns[timing.label][returned] = timing.ms * 1e6 / row_count
        rows: list[dict[str, Cell]] = [
            {"": way.label, **ns[way.label], "node": nodes_reading(connection, last, way.indexes)}
            for way, last in zip(ways, contenders, strict=True)
        ]
    yield Table(f"An index-only scan of {row_count:,} rows, and an aggregate above: ns a row", rows)
    for way in _COVERING_UBTREES:
        for returned in _RETURNING:
            ratio = ns[way.label][returned] / ns[_COVERING_B_TREE.label][returned]
            yield Target(f"a row of {returned}, {way.label}: over a B-tree's", ratio, "at most", 1)
