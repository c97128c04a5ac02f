"""Every kind of scan gives a sequential scan's answer, on random tables and predicates.

UBTREE_ROUNDS sets how many tables each type leads (1), and UBTREE_SEED the first round's number.
"""

import os
from collections import Counter
from random import Random

import pytest

from harness import Connection, Server
from pg_test.generated import plans
from pg_test.generated.checks import Checker
from pg_test.generated.tables import Table
from pg_test.generated.types import DEFINITIONS, FLOAT8, INT4, NUMERIC, TEXT, TYPES, Type

FIRST_SEED = int(os.environ.get("UBTREE_SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("UBTREE_ROUNDS", "1")))
PREDICATES = 25


@pytest.fixture(autouse=True)
def _types(server: Server, database: str) -> None:
    server.psql(DEFINITIONS, database)


def check_table(db: Connection, first: Type, seed: str, predicates: int) -> Counter[str]:
    rng = Random(seed)
    table = Table(rng, first)
    table.create(db, rng)
    table.check_index(db)
    checker = Checker(db, table, rng)
    for _ in range(predicates):
        checker.check_one_predicate()
    return checker.taken


@pytest.mark.parametrize("first", TYPES, ids=lambda each: each.column_type.replace(" ", "_"))
@pytest.mark.parametrize("seed", SEEDS)
def test_scans_agree(db: Connection, first: Type, seed: int) -> None:
    taken = check_table(db, first, f"{seed} {TYPES.index(first)}", PREDICATES)
    assert taken[plans.COUNT.name] > 0


def test_every_way_is_taken(db: Connection) -> None:
    """A way that has rivals is excused each time, so see that it is not always."""
    taken = sum((check_table(db, INT4, f"ways {at}", 40) for at in range(4)), Counter[str]())
    ways = [plans.PARALLEL, plans.PARALLEL_ONLY, plans.BOX_SET, plans.BOX_SET_ONLY, plans.COUNT]
    ways += [plans.INDEX_ONLY, plans.SERVER_INDEX_ONLY, plans.JOIN, *plans.TETRIS, *plans.NEAREST]
    assert all(taken[way.name] > 0 for way in ways), taken


@pytest.mark.parametrize("first", [INT4, FLOAT8, NUMERIC, TEXT], ids=lambda each: each.name)
@pytest.mark.parametrize("seed", SEEDS)
def test_scans_agree_beside_writers(server: Server, database: str, first: Type, seed: int) -> None:
    rng = Random(f"writers {seed} {first.name}")
    table = Table(rng, first)
    with server.connect(database) as connection:
        table.create(connection, rng)
        checker = Checker(connection, table, rng)
        with table.being_written(server, database, seed):
            for _ in range(PREDICATES):
                connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
                checker.check_one_predicate()
                connection.execute("COMMIT")
        table.check_index(connection)
    assert checker.taken[plans.COUNT.name] > 0
