"""Columns that a leaf filter does not read are unpacked after it, and must match its entries."""

import pytest

from harness import Connection
from pg_test.support import scans
from pg_test.support.scans import Scan

VALUES = """
    SELECT hashint4(i) & 1023, hashint4(-i) & 1023, nullif(i % 7, 0),
        (i % 999 / 100.0)::numeric(9, 2), CASE WHEN i % 5 > 0 THEN 'name ' || i % 300 END, i
"""


@pytest.mark.parametrize("small_limits", ["off", "on"])
def test_other_columns_follow_the_filter(db: Connection, small_limits: str) -> None:
    db.execute(f"""
        CREATE TABLE t (a int, b int, small int, price numeric, name text, id bigint);
        INSERT INTO t {VALUES} FROM generate_series(1, 8000) i;
        CREATE INDEX ON t USING ubtree (a, b) INCLUDE (small, price, name, id)
            WITH (fillfactor = 50)
    """)
    db.execute("VACUUM ANALYZE t")
    # These stay unpacked in the leaves' tails, and their prices have another scale.
    db.execute("INSERT INTO t SELECT b, a, small, price / 3, name, -id FROM t WHERE id % 20 = 0")
    db.execute(f"DELETE FROM t WHERE id % 500 = 0; SET ubtree.debug_small_limits = {small_limits}")
    for condition in ("a = b", "a < b", "a <> b", "small > a", "id > a"):
        for box in ("a >= 0", "a BETWEEN 0 AND 3"):
            source = f"FROM t WHERE {box} AND {condition}"
            for scan, query in (
                (scans.INDEX_ONLY, f"SELECT small, price::text, name, id {source}"),
                (scans.AGGREGATE, f"SELECT small, sum(price), max(name) {source} GROUP BY 1"),
                (scans.SORTED, f"SELECT a, id, price::text, name {source} ORDER BY a, id"),
                (scans.SORTED, f"SELECT a, id, ctid {source} ORDER BY a, id LIMIT 9"),
            ):
                filtered = Scan({**scan.settings, "ubtree.enable_leaf_filter": "on"}, "Leaf Filter")
                scans.assert_same_rows(db, filtered, query)
                if scan is scans.SORTED:
                    expected = scans.rows(db, scans.SEQUENTIAL, query)
                    assert scans.rows(db, filtered, query) == expected
