"""Scans by several columns, and those that skip, agree with a sequential scan on random tables.

UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

from random import Random

import pytest

from harness import Connection
from pg_test.generated.orders import SKIP, OrderChecker
from pg_test.generated.tables import Table
from pg_test.generated.types import DEFINITIONS, TYPES, Type
from pg_test.test_generated import SEEDS

ORDERS = 10


def check_table(db: Connection, first: Type, seed: str) -> int:
    """Returns how many of the queries skipped."""
    rng = Random(seed)
    table = Table(rng, first)
    table.create(db, rng)
    db.execute("ANALYZE t")
    checker = OrderChecker(db, table, rng)
    for _ in range(ORDERS):
        checker.check_one_order()
    return checker.taken[SKIP.name]


@pytest.mark.parametrize("seed", SEEDS)
def test_orders_agree(db: Connection, seed: int) -> None:
    db.execute(DEFINITIONS)
    scalars = [each for each in TYPES if each.kind == "scalar"]
    skips = [check_table(db, first, f"orders {seed} {at}") for at, first in enumerate(scalars)]
    assert sum(skips) >= ORDERS
