"""Conditions that rule out no leaf, against a sequential scan."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from benches.race.arrangements import UBTREE, Arrangement, one_index, sequential
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import nodes_reading
from benches.race.profiling import Script, isolated_script
from benches.race.progress import step
from benches.race.sources import Select
from benches.race.timing import PLANNER, Answers

SCHEMA = "unpruned"
_TABLE = "purchases"
_ROWS = 2_000_000
# Each listed column has this many values, in no order.
_VALUES = 100_000
_LIST_LENGTHS = (300, 3000)

_ANY_VALUE = f"floor(random() * {_VALUES})::int"
_COLUMNS = f"""
    id, floor(random() * 1000)::int AS shop, floor(random() * 365)::int AS day,
    1 + floor(random() * 50)::int AS quantity, (random() * 1000)::numeric(9, 2) AS paid,
    {_ANY_VALUE} AS buyer, ({_ANY_VALUE} / 100.0)::numeric(9, 2) AS price,
    'item-' || {_ANY_VALUE} AS item,
    md5(id::text) AS receipt, (id * 0.37)::numeric(12, 2) AS balance"""


@dataclass(frozen=True)
class _Case:
    index: Arrangement
    statement: str
    # The least speed over the sequential scan's.
    target: float


def _index(suffix: str, columns: str) -> Arrangement:
    return one_index(UBTREE, _TABLE, suffix, f"ubtree {columns}")


def _list_cases() -> Iterator[tuple[str, _Case]]:
    included = _index("included", "(shop, day) INCLUDE (buyer, price, item, quantity)")
    kinds: list[tuple[str, str, Callable[[int], str], float]] = [
        ("integers", "buyer", str, 8),
        ("numerics", "price", lambda number: f"{number / 100:.2f}", 8),
        ("texts", "item", lambda number: f"'item-{number}'", 3),
    ]
    for kind, column, literal, target in kinds:
        keyed = _index(column, f"(shop, day, {column}) INCLUDE (quantity)")
        for length in _LIST_LENGTHS:
            values = ", ".join(map(literal, random.Random(length).sample(range(_VALUES), length)))
            statement = f"SELECT count(*), sum(quantity) FROM {_TABLE} WHERE {column} IN ({values})"
            yield f"{length}-{kind}-key", _Case(keyed, statement, target)
            yield f"{length}-{kind}-include", _Case(included, statement, target)


_MEASURES = _index("measures", "(shop, day) INCLUDE (quantity, paid, buyer)")
_UNIQUE = _index("unique", "(shop, day) INCLUDE (receipt, balance)")
_CASES = {
    "sums": _Case(
        _MEASURES,
        f"SELECT sum(paid), sum(buyer) FROM {_TABLE} WHERE quantity < 25 AND paid > 300",
        15,
    ),
    **dict(_list_cases()),
    "like": _Case(_UNIQUE, f"SELECT count(*) FROM {_TABLE} WHERE receipt LIKE '%abc%'", 1),
    "text-call": _Case(_UNIQUE, f"SELECT sum(strpos(receipt, 'a')) FROM {_TABLE}", 1),
    "numeric-call": _Case(_UNIQUE, f"SELECT sum(round(balance / 7, 1)) FROM {_TABLE}", 1),
}
QUERIES = tuple(_CASES)


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    targets = []
    for name, case in _loaded(bench):
        ways = (sequential(_TABLE), case.index)
        theirs, ours = (way.contender(PLANNER, [case.statement]) for way in ways)
        with step(name):
            scan, ubtree = bench.in_turns([theirs, ours], Answers())
        speed_up = scan.ms / ubtree.ms
        rows.append(
            {
                "query": name,
                "sequential scan": scan,
                "ubtree": ubtree,
                "speed-up": speed_up,
                "node": nodes_reading(bench.connection, ours, case.index.indexes),
            }
        )
        what = f"unpruned, {name}: speed over a sequential scan"
        targets.append(Target(what, speed_up, "at least", case.target))
    yield Table(f"Scans of {bench.rows(_ROWS):,} rows that prune nothing: ms", rows)
    yield from targets


def scripts(bench: Bench) -> Iterator[Script]:
    for name, case in _loaded(bench):
        yield isolated_script(bench, name, case.index.contender(PLANNER, [case.statement]))


def _loaded(bench: Bench) -> Iterator[tuple[str, _Case]]:
    """Works in the schema, and gives each case that the user picked once its index is ready."""
    database = bench.database
    with database.schema(SCHEMA):
        ids = f"generate_series(1, {bench.rows(_ROWS)}) id"
        database.table(_TABLE, Select(f"SELECT {_COLUMNS} FROM {ids}"))
        for name in bench.chosen(_CASES):
            database.ready(_CASES[name].index)
            yield name, _CASES[name]
