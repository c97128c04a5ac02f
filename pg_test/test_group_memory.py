"""The groups of an aggregate stay within their memory, even within one leaf."""

import pytest

from harness import Connection
from pg_test.support import scans
from pg_test.support.answers import agreed_answer

MANY_TOTALS = ", ".join(f"stddev(a + {n}), min(a + {n})" for n in range(10))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT lpad(a::text, 20000), count(*) FROM t GROUP BY 1",
        # The first keys are short, so they say nothing of the later ones.
        "SELECT lpad(a::text, 4 + a / 300 * 20000), count(*) FROM t GROUP BY 1",
        "SELECT a, max(lpad(a::text, 20000)) FROM t GROUP BY 1",
        f"SELECT a, {MANY_TOTALS} FROM t GROUP BY 1",
    ],
    ids=["wide keys", "keys that widen", "wide extremes", "many totals"],
)
def test_groups_of_one_leaf(db: Connection, query: str) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 500 AS a, 1 AS b FROM generate_series(0, 1499) i;
        CREATE INDEX ON t USING ubtree (b) INCLUDE (a);
        SET work_mem = '64kB';
        SET hash_mem_multiplier = 1
    """)
    db.execute("VACUUM ANALYZE t")
    assert len(agreed_answer(db, scans.AGGREGATE, query).rows) == 500
    with scans.forcing(db, scans.AGGREGATE):
        nodes = list(scans.nodes(scans.executed(db, query)))
    assert 0 < max(node.get("Peak Group Memory", 0) for node in nodes) <= 64
