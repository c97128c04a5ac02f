"""Every kind of scan gives a sequential scan's answer, on random tables and predicates.

UBTREE_ROUNDS sets how many tables each type leads (1), and UBTREE_SEED the first round's number.
"""

import os
from random import Random

import pytest

from harness import Connection, Server
from pg_test.generated import plans
from pg_test.generated.checks import Checker, Usage
from pg_test.generated.circumstances import (
    GUARD_DEFINITIONS,
    GUARDED,
    SMALL_LIMITS,
    USUAL,
    Circumstances,
)
from pg_test.generated.tables import Table
from pg_test.generated.types import DEFINITIONS, FLOAT8, INT4, NUMERIC, TEXT, TYPES, Type

FIRST_SEED = int(os.environ.get("UBTREE_SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("UBTREE_ROUNDS", "1")))
PREDICATES = 20
GUARDED_TABLES = 8


@pytest.fixture(autouse=True)
def _types(server: Server, database: str) -> None:
    server.psql(DEFINITIONS, database)


def check_table(
    db: Connection, first: Type, seed: str, predicates: int, circumstances: Circumstances = USUAL
) -> Usage:
    rng = Random(seed)
    table = Table(rng, first, circumstances)
    table.create(db, rng)
    table.check_index(db)
    checker = Checker(db, table, rng)
    for _ in range(predicates):
        checker.check_one_predicate()
    return checker.usage


@pytest.mark.parametrize("first", TYPES, ids=lambda each: each.column_type.replace(" ", "_"))
@pytest.mark.parametrize("circumstances", [USUAL, SMALL_LIMITS], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_scans_agree(db: Connection, first: Type, circumstances: Circumstances, seed: int) -> None:
    seed_text = f"{seed} {TYPES.index(first)} {circumstances}"
    usage = check_table(db, first, seed_text, PREDICATES, circumstances)
    assert usage.share > 0.4, usage


@pytest.mark.parametrize("circumstances", GUARDED, ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_hidden_rows_stay_hidden(db: Connection, circumstances: Circumstances, seed: int) -> None:
    """From the answers, and from a function that fails when it is given one."""
    db.execute(GUARD_DEFINITIONS)
    firsts = [INT4, TEXT, *Random(f"{seed} {circumstances}").sample(TYPES, GUARDED_TABLES - 2)]
    usage = Usage()
    for at, first in enumerate(firsts):
        usage += check_table(db, first, f"{seed} {at} {circumstances}", 15, circumstances)
    # No aggregate or order passes through a barrier view.
    assert usage.share > (0.15 if circumstances.guard == "view" else 0.5), usage
    assert usage.taken[plans.FILTERED.name] > 0.4 * usage.asked[plans.FILTERED.name], usage


@pytest.mark.parametrize("circumstances", [USUAL, SMALL_LIMITS], ids=str)
def test_every_way_is_taken(db: Connection, circumstances: Circumstances) -> None:
    """A way that has rivals is excused each time, so see that it is not always."""
    usage = sum(
        (check_table(db, INT4, f"ways {at}", 40, circumstances) for at in range(4)), Usage()
    )
    ways = [plans.PARALLEL, plans.PARALLEL_ONLY, plans.BOX_SET, plans.BOX_SET_ONLY, plans.COUNT]
    ways += [plans.INDEX_ONLY, plans.SERVER_INDEX_ONLY, plans.FILTERED, plans.JOIN]
    ways += [*plans.TETRIS, *plans.NEAREST]
    assert all(usage.taken[way.name] > 0.1 * usage.asked[way.name] for way in ways), usage


@pytest.mark.parametrize("first", [INT4, FLOAT8, NUMERIC, TEXT], ids=lambda each: each.name)
@pytest.mark.parametrize("circumstances", [USUAL, SMALL_LIMITS], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_scans_agree_beside_writers(
    server: Server, database: str, first: Type, circumstances: Circumstances, seed: int
) -> None:
    rng = Random(f"writers {seed} {first.name} {circumstances}")
    table = Table(rng, first, circumstances)
    with server.connect(database) as connection:
        table.create(connection, rng)
        checker = Checker(connection, table, rng)
        with table.being_written(server, database, seed):
            for _ in range(PREDICATES):
                connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
                checker.check_one_predicate()
                connection.execute("COMMIT")
        table.check_index(connection)
    assert checker.usage.share > 0.4, checker.usage
