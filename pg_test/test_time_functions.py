"""Conditions on functions of a time are exact where clocks change, in any zone.

UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

from datetime import datetime, timedelta
from random import Random

import pytest

from harness import Connection
from pg_test.generated import plans, time_functions
from pg_test.generated.types import Type
from pg_test.support.scans import plan_tree
from pg_test.test_generated import SEEDS

CONDITIONS = 250
# Near each of these, one of the zones changes its clocks.
CHANGES = ["2021-03-14", "2021-11-07", "2021-04-03", "2011-12-30", "2018-11-04", "2018-02-18"]
CHANGES += ["2014-10-25", "2011-03-26", "2010-10-30", "1988-10-30", "1991-03-30", "2012-01-01"]


@pytest.mark.parametrize("name", time_functions.TYPE_NAMED)
@pytest.mark.parametrize("seed", SEEDS)
def test_counts_agree(db: Connection, name: str, seed: int) -> None:
    rng = Random(f"times {name} {seed}")
    db.execute(f"SET timezone = UTC; CREATE TABLE t (at {name})")
    db.execute(
        "INSERT INTO t SELECT day + step * interval '30 min' - nudge * interval '1 us'"
        " FROM unnest(%s::timestamp[]) AS day, generate_series(-48, 96) AS step,"
        " generate_series(0, 1) AS nudge",
        [CHANGES],
    )
    db.execute("INSERT INTO t VALUES (NULL), ('infinity'), ('-infinity'), ('0044-03-15 BC')")
    db.execute("CREATE INDEX ON t USING ubtree (at)")
    db.execute("VACUUM ANALYZE t")

    def constant(of: Type) -> str:
        if rng.random() < 0.1:
            return f"'{rng.choice(of.edges)}'::{of.name}"
        minutes = rng.choice([0, 15 * rng.randint(-24, 48), 15 * rng.randint(-96, 192)])
        time = datetime.fromisoformat(rng.choice(CHANGES)) + timedelta(minutes=minutes)
        return f"'{time}{'+00' if of.name == 'timestamptz' else ''}'::{of.name}"

    for _ in range(CONDITIONS):
        condition = time_functions.condition("at", name, rng, constant, "'{}'::{}".format)
        zone = rng.choice(time_functions.ZONE_NAMES)
        query = f"SELECT count(*) FROM t WHERE {condition}"
        db.execute(f"SET timezone = '{zone}'; {plans.SEQUENTIAL.settings()}")
        expected = db.execute(query).fetchall()
        db.execute(plans.COUNT.settings())
        assert plans.COUNT.is_taken_by(plan_tree(db, query)), query
        assert db.execute(query).fetchall() == expected, f"{query} in {zone}"


def test_an_offset_that_changes_twice_in_a_day(db: Connection) -> None:
    db.execute("CREATE TABLE t (at timestamp); CREATE INDEX ON t USING ubtree (at)")
    db.execute("INSERT INTO t SELECT generate_series('2020-03-11'::timestamp, '2020-03-13', '1h')")
    db.execute(f"SET timezone = 'AAA0BBB-1,J70/2,J70/20'; {plans.COUNT.settings()}")
    query = "SELECT min(at)::text FROM t WHERE at = timestamptz '2020-03-11 20:00+00'"
    assert "t_at_idx" in str(plan_tree(db, query))
    assert db.execute(query).fetchall() == [("2020-03-11 21:00:00",)]
