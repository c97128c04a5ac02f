"""Aggregates in the index give a sequential scan's answer or error, on random tables and queries.

UBTREE_AGGREGATES sets the number of queries (8000), and UBTREE_SEED the first table's number.
"""

import os
from random import Random

import pytest

from harness import Connection, Server
from pg_test.generated.aggregates_checks import BATCH, AggregateChecker, Tally
from pg_test.generated.aggregates_tables import AggregatedTable
from pg_test.generated.types import DEFINITIONS

FIRST_SEED = int(os.environ.get("UBTREE_SEED", "0"))
QUERIES = int(os.environ.get("UBTREE_AGGREGATES", "8000"))
BATCHES_A_TABLE = 8
TABLES = max(1, QUERIES // (BATCH * BATCHES_A_TABLE))
# Fewer queries with a feature say little about the share that ran in the index.
ENOUGH_TO_JUDGE = 50


@pytest.fixture(autouse=True)
def _types(server: Server, database: str) -> None:
    server.psql(DEFINITIONS, database)


def new_checker(db: Connection, seed: str, tally: Tally) -> AggregateChecker:
    rng = Random(seed)
    table = AggregatedTable(rng)
    table.create(db, rng)
    return AggregateChecker(db, table, rng, tally)


def test_aggregates_agree(db: Connection) -> None:
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + TABLES):
        try:
            checker = new_checker(db, f"aggregates {seed}", tally)
            for _ in range(BATCHES_A_TABLE):
                checker.check_batch()
        except Exception as error:
            error.add_note(f"To repeat: UBTREE_SEED={seed} UBTREE_AGGREGATES=1")
            raise
    print(tally)
    features = {name for name, count in tally.asked.items() if count >= ENOUGH_TO_JUDGE}
    assert {name for name in features - {"unsupported"} if tally.share(name) < 0.4} == set()
    assert tally.share("all") > 0.7
    # A query that fails compares no values.
    assert tally.asked["error"] < 0.25 * tally.asked["all"]


def test_aggregates_agree_beside_writers(server: Server, database: str, db: Connection) -> None:
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + max(1, TABLES // 10)):
        checker = new_checker(db, f"writers {seed}", tally)
        with checker.table.being_written(server, database, seed):
            for _ in range(BATCHES_A_TABLE // 2):
                checker.check_batch()
        checker.table.check_index(db)
    # VACUUM gives the planner the true statistics, by which it often prefers a scan.
    assert tally.share("all") > 0.25
