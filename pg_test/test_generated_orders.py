"""Scans by several columns, and those that skip, agree with a sequential scan on random tables.

UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

from random import Random

import pytest

from harness import Connection
from pg_test.generated import plans
from pg_test.generated.checks import Usage
from pg_test.generated.circumstances import (
    GUARD_DEFINITIONS,
    GUARDED,
    SMALL_LIMITS,
    USUAL,
    Circumstances,
)
from pg_test.generated.orders import SKIP, OrderChecker
from pg_test.generated.tables import Table
from pg_test.generated.types import DEFINITIONS, TYPES, Type
from pg_test.test_generated import GUARDED_TABLES, SEEDS

ORDERS = 10


def check_table(db: Connection, first: Type, seed: str, circumstances: Circumstances) -> Usage:
    rng = Random(seed)
    table = Table(rng, first, circumstances)
    table.create(db, rng)
    db.execute("ANALYZE t")
    checker = OrderChecker(db, table, rng)
    for _ in range(ORDERS):
        checker.check_one_order()
    return checker.usage


# No order of the index is known above a barrier view.
@pytest.mark.parametrize(
    "circumstances",
    [USUAL, SMALL_LIMITS, *(each for each in GUARDED if each.guard != "view")],
    ids=str,
)
@pytest.mark.parametrize("seed", SEEDS)
def test_orders_agree(db: Connection, circumstances: Circumstances, seed: int) -> None:
    db.execute(DEFINITIONS + GUARD_DEFINITIONS)
    firsts = [each for each in TYPES if each.kind == "scalar"]
    if circumstances != USUAL:
        count = GUARDED_TABLES if circumstances.guard else len(firsts) // 2
        firsts = Random(f"{seed} {circumstances}").sample(firsts, count)
    usage = Usage()
    for at, first in enumerate(firsts):
        usage += check_table(db, first, f"orders {seed} {at} {circumstances}", circumstances)
    for way, least_share in [(SKIP, 0.05), *((each, 0.5) for each in plans.TETRIS)]:
        assert usage.taken[way.name] > least_share * usage.asked[way.name], usage
