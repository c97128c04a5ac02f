"""The time to plan a join of many tables, over that without ubtree."""

from collections.abc import Iterator
from statistics import median

from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import explain
from benches.race.progress import step
from harness import Connection

_MOST_TIME = 1.5
_TURNS = 5
_SIDES = 19
# The server searches every order below geqo_threshold, which is 12. These are the settings under
# which it does so for 12 tables, and those under which it leaves 20 to the genetic optimiser.
_SEARCHES = {12: "SET LOCAL geqo_threshold = 13", 20: "SET LOCAL geqo_threshold = 12"}


def _create(connection: Connection) -> None:
    keys = ", ".join(f"n * {at + 2} % 997 AS k{at}" for at in range(_SIDES))
    connection.execute(f"CREATE TABLE hub AS SELECT n, {keys} FROM generate_series(1, 200000) n")
    included = ", ".join(f"k{at}" for at in range(3, _SIDES))
    connection.execute(f"CREATE INDEX ub ON hub USING ubtree (k0, k1, k2) INCLUDE (n, {included})")
    for at in range(_SIDES):
        connection.execute(
            f"CREATE TABLE side{at} AS SELECT id, id % 50 AS kind, id * 7 % 997 AS next"
            f" FROM generate_series(0, 996) id; ALTER TABLE side{at} ADD PRIMARY KEY (id);"
            f" CREATE INDEX ON hub (k{at}); ANALYZE side{at}"
        )
    connection.execute("ANALYZE hub")


def _query(shape: str, tables: int) -> str:
    sides = range(tables - 1)
    keys = [f"k{at}" if shape == "star" or at == 0 else f"side{at - 1}.next" for at in sides]
    joins = " AND ".join(f"side{at}.id = {key}" for at, key in enumerate(keys))
    return (
        f"SELECT side1.kind, sum(n) FROM hub, {', '.join(f'side{at}' for at in sides)}"
        f" WHERE {joins} AND side0.kind < 9 AND side2.kind = 1 GROUP BY 1"
    )


def _planning_ms(connection: Connection, query: str, prelude: str) -> float:
    with connection.transaction(force_rollback=True):
        connection.execute(prelude)
        return float(min(explain(connection, query, "SUMMARY")["Planning Time"] for _ in range(2)))


def run(bench: Bench) -> Iterator[Finding]:
    connection = bench.connection
    rows: list[dict[str, Cell]] = []
    ratios = []
    with step("planning joins"), connection.transaction(force_rollback=True):
        connection.execute("CREATE SCHEMA join_planning; SET LOCAL search_path = join_planning")
        _create(connection)
        for shape in ("star", "chain"):
            for tables, search in _SEARCHES.items():
                query, preludes = _query(shape, tables), (f"{search}; DROP INDEX ub", search)
                turns = [
                    [_planning_ms(connection, query, p) for p in preludes] for _ in range(_TURNS)
                ]
                without, own = map(median, zip(*turns, strict=True))
                ratios.append(own / without)
                times = {"without ubtree": without, "with ubtree": own, "ratio": ratios[-1]}
                rows.append({"shape": shape, "tables": tables, **times})
    yield Table("Planning a join, as EXPLAIN times it: ms", rows)
    yield Target("the worst: time over that without ubtree", max(ratios), "at most", _MOST_TIME)
