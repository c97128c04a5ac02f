"""Parallel scans. The leader takes no part, so every row comes from a worker."""

from dataclasses import replace

import pytest

from harness import Connection, Server, Settings
from pg_test.support import scans
from pg_test.support.pages import read_index

IN_WORKERS: Settings = {
    "max_parallel_workers_per_gather": 2,
    "parallel_leader_participation": "off",
    "parallel_setup_cost": 0,
    "parallel_tuple_cost": 0,
    "min_parallel_index_scan_size": 0,
    "min_parallel_table_scan_size": 0,
    "enable_material": "off",
    # Makes the work that workers share outweigh the rest of any plan.
    "cpu_tuple_cost": 10,
    "cpu_operator_cost": 2.5,
}


@pytest.mark.parametrize(
    ("scan", "node"),
    [
        (scans.PLAIN, "Parallel Index Scan"),
        (scans.INDEX_ONLY, "Parallel Custom Scan (UbtreeScan)"),
        (scans.SERVER_INDEX_ONLY, "Parallel Index Only Scan"),
        (scans.BITMAP, "Parallel Bitmap Heap Scan"),
    ],
    ids=["plain", "index-only", "the server's index-only", "bitmap"],
)
def test_workers_share_a_scan(server: Server, db: Connection, scan: scans.Scan, node: str) -> None:
    db.execute("""
        CREATE TABLE t (a int, b int) WITH (parallel_workers = 2);
        CREATE INDEX t_index ON t USING ubtree (a, b);
        INSERT INTO t SELECT i, hashint4(i) % 1000 FROM generate_series(1, 60000) i
    """)
    db.execute("VACUUM ANALYZE t")
    db.execute("DELETE FROM t WHERE a % 1000 = 0")
    assert len(read_index(server, db, "t_index").generations) > 1
    parallel = replace(scan, settings={**scan.settings, **IN_WORKERS}, shown_as=node)
    for query in (
        "SELECT a, b FROM t WHERE a > 100 AND b < 500",
        "SELECT a, b FROM t WHERE b IN (1, 50, 700)",
        # The outer join starts the workers' scan afresh for each of its rows.
        """SELECT * FROM (VALUES (1), (2), (3)) again
           LEFT JOIN (SELECT sum(a) FROM t WHERE b > 0) total ON true""",
    ):
        with scans.forcing(db, parallel):
            assert "Workers Launched: 2" in scans.plan(db, query, "ANALYZE")
        scans.assert_same_rows(db, parallel, query)
