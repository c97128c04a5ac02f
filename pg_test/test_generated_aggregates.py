"""Aggregates in the index give a sequential scan's answer or error, on random tables and queries.

UBTREE_AGGREGATES sets the number of queries (10000), and UBTREE_SEED the first table's number.
"""

import math
import os
from random import Random

import pytest

from harness import Connection, Server
from pg_test.conftest import StartServer
from pg_test.generated.aggregates_checks import BATCH, AggregateChecker, Tally
from pg_test.generated.aggregates_tables import AggregatedTable
from pg_test.generated.circumstances import (
    GUARD_DEFINITIONS,
    GUARDED,
    SMALL_LIMITS,
    USUAL,
    Circumstances,
)
from pg_test.generated.types import DEFINITIONS

FIRST_SEED = int(os.environ.get("UBTREE_SEED", "0"))
QUERIES = int(os.environ.get("UBTREE_AGGREGATES", "10000"))
BATCHES_A_TABLE = 4
TABLES = max(1, QUERIES // (BATCH * BATCHES_A_TABLE))
# The share of the tables that is queried in each way.
SHARES = {USUAL: 0.4, SMALL_LIMITS: 0.3, **dict.fromkeys(GUARDED, 0.075)}
# Fewer queries with a feature say little about the share that ran in the index.
ENOUGH_TO_JUDGE = 50


@pytest.fixture(autouse=True)
def _types(server: Server, database: str) -> None:
    server.psql(DEFINITIONS + GUARD_DEFINITIONS, database)


def new_checker(
    db: Connection, seed: str, circumstances: Circumstances, tally: Tally
) -> AggregateChecker:
    rng = Random(f"{seed} {circumstances}")
    table = AggregatedTable(rng, circumstances)
    table.create(db, rng)
    return AggregateChecker(db, table, rng, tally)


@pytest.mark.parametrize("circumstances", SHARES, ids=str)
def test_aggregates_agree(db: Connection, circumstances: Circumstances) -> None:
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + math.ceil(TABLES * SHARES[circumstances])):
        try:
            checker = new_checker(db, f"aggregates {seed}", circumstances, tally)
            for _ in range(BATCHES_A_TABLE):
                checker.check_batch()
        except Exception as error:
            error.add_note(f"To repeat: UBTREE_SEED={seed} UBTREE_AGGREGATES=1")
            raise
    print(tally)
    features = {name for name, count in tally.asked.items() if count >= ENOUGH_TO_JUDGE}
    if circumstances.guard:
        # These tables are few, and a guard with a subquery may keep all of one's queries out.
        assert tally.share("all") > 0.3
    else:
        assert {name for name in features - {"unsupported"} if tally.share(name) < 0.4} == set()
        assert tally.share("all") > 0.7
    # A query that fails compares no values.
    assert tally.asked["error"] < 0.25 * tally.asked["all"]


@pytest.mark.parametrize("circumstances", [USUAL, SMALL_LIMITS], ids=str)
def test_aggregates_agree_beside_writers(
    server: Server, database: str, db: Connection, circumstances: Circumstances
) -> None:
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + max(1, TABLES // 30)):
        checker = new_checker(db, f"writers {seed}", circumstances, tally)
        with checker.table.being_written(server, database, seed):
            for _ in range(BATCHES_A_TABLE):
                checker.check_batch()
        checker.table.check_index(db)
    # VACUUM gives the planner the true statistics, by which it often prefers a scan.
    assert tally.share("all") > 0.25


def test_aggregates_agree_on_a_standby(start_server: StartServer) -> None:
    tally, primary = Tally(), start_server({})
    primary.psql(DEFINITIONS + GUARD_DEFINITIONS)
    with primary.standby() as standby, primary.connect() as db:
        for seed in range(FIRST_SEED, FIRST_SEED + max(2, TABLES // 30)):
            checker = new_checker(db, f"standby {seed}", [USUAL, SMALL_LIMITS][seed % 2], tally)
            standby.catch_up_with(primary)
            with standby.connect() as checker.connection:
                for _ in range(BATCHES_A_TABLE):
                    checker.check_batch()
        assert standby.trouble() == []
    assert tally.share("all") > 0.25
