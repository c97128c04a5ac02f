"""Joins in the index give the rows of the server's own joins, on random tables and queries.

UBTREE_JOINS sets the number of queries (4000), and UBTREE_SEED the first table's number.
"""

import math
import os
from collections import Counter
from random import Random

import pytest

from harness import Connection, Server, Settings
from pg_test.generated.circumstances import (
    GUARD_DEFINITIONS,
    GUARDED,
    SMALL_LIMITS,
    USUAL,
    Circumstances,
)
from pg_test.generated.joins import JoinedTable, random_join
from pg_test.generated.types import DEFINITIONS
from pg_test.support import scans
from pg_test.support.answers import ask

FIRST_SEED = int(os.environ.get("UBTREE_SEED", "0"))
QUERIES = int(os.environ.get("UBTREE_JOINS", "4000"))
QUERIES_A_TABLE = 100
TABLES = max(1, QUERIES // QUERIES_A_TABLE)
# The share of the tables that is queried in each way.
SHARES = {USUAL: 0.4, SMALL_LIMITS: 0.4, **dict.fromkeys(GUARDED, 0.05)}
# Fewer queries with a feature say little about the share that ran in the index.
ENOUGH_TO_JUDGE = 50


@pytest.fixture(autouse=True)
def _types(server: Server, database: str) -> None:
    server.psql(DEFINITIONS + GUARD_DEFINITIONS, database)


def setting(settings: Settings) -> str:
    return "".join(f"SET LOCAL {name} = '{value}';" for name, value in settings.items())


def check_joins(db: Connection, table: JoinedTable, rng: Random, tally: Counter[str]) -> None:
    """Counts each feature's queries, and as "own <feature>" those with a join in the index."""
    db.execute(table.circumstances.entering())
    for _ in range(QUERIES_A_TABLE):
        query = random_join(table, rng)
        chosen = {**scans.JOIN.settings, "work_mem": rng.choice(["64kB", "4MB"])}
        if rng.random() < 0.03:
            query.features.add("workers")
            chosen |= scans.IN_PARALLEL
        if rng.random() < 0.1:
            chosen |= {"geqo_threshold": 2, "geqo_effort": 1}
        if rng.random() < 0.1:
            chosen["enable_indexonlyscan"] = "off"
        ask(db, "BEGIN ISOLATION LEVEL REPEATABLE READ")
        try:
            expected = ask(db, f"{setting(scans.SEQUENTIAL.settings)} {query.text}")
            plan = ask(db, f"{setting(chosen)} EXPLAIN (VERBOSE) {query.text}")
            shown = "\n".join(str(line) for (line,) in plan.rows)
            assert not expected.error, expected.error
            assert ask(db, query.text) == expected, shown
        except Exception as error:
            error.add_note(table.story(setting(chosen), query.text))
            raise
        finally:
            ask(db, "ROLLBACK")
        tally.update(["all", *query.features])
        if scans.JOIN.shown_as in shown:
            tally.update(f"own {name}" for name in ["all", *query.features])


def new_table(db: Connection, seed: str, way: Circumstances) -> tuple[JoinedTable, Random]:
    rng = Random(f"{seed} {way}")
    table = JoinedTable(rng, way)
    table.create(db, rng)
    return table, rng


@pytest.mark.parametrize("circumstances", SHARES, ids=str)
def test_joins_agree(db: Connection, circumstances: Circumstances) -> None:
    tally: Counter[str] = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + math.ceil(TABLES * SHARES[circumstances])):
        try:
            check_joins(db, *new_table(db, f"joins {seed}", circumstances), tally)
        except Exception as error:
            error.add_note(f"To repeat: UBTREE_SEED={seed} UBTREE_JOINS=1")
            raise
    print(dict(tally))
    # A barrier view is a subquery, so `t` is then the side of the other tables' indexes at best.
    if circumstances.guard != "view":
        judged = [name for name, count in tally.items() if count >= ENOUGH_TO_JUDGE]
        asked = [name for name in judged if not name.startswith("own ")]
        assert [name for name in asked if tally[f"own {name}"] < 0.5 * tally[name]] == []


@pytest.mark.parametrize("circumstances", [USUAL, SMALL_LIMITS], ids=str)
def test_joins_agree_beside_writers(
    server: Server, database: str, db: Connection, circumstances: Circumstances
) -> None:
    tally: Counter[str] = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + max(1, TABLES // 100)):
        table, rng = new_table(db, f"writers {seed}", circumstances)
        with table.being_written(server, database, seed):
            check_joins(db, table, rng, tally)
        table.check_index(db)
    assert tally["own all"] > 0.5 * tally["all"]
