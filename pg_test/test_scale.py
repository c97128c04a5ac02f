"""What shows only with millions of rows."""

import re
from pathlib import Path

from harness import Connection
from pg_test.conftest import StartServer
from pg_test.support import scans


def test_a_point_among_a_million_intervals(db: Connection) -> None:
    """Column statistics cannot see that few intervals hold a given point."""
    db.execute("""
        CREATE UNLOGGED TABLE t AS
        SELECT i * 10 AS low, i * 10 + 9 AS high, i AS n FROM generate_series(1, 1000000) i;
        CREATE INDEX t_index ON t USING ubtree (low, high);
        ANALYZE t
    """)
    query = "SELECT n FROM t WHERE 5000005 BETWEEN low AND high"
    assert "t_index" in scans.plan(db, query)
    assert db.execute(query).fetchall() == scans.rows(db, scans.SEQUENTIAL, query) == [(500_000,)]
    assert scans.plan_tree(db, query, "ANALYZE, BUFFERS")["Shared Hit Blocks"] < 30


def test_a_million_rows_of_one_value_spill(db: Connection) -> None:
    db.execute("""
        CREATE UNLOGGED TABLE t AS
        SELECT CASE WHEN i % 100 > 0 THEN 500 ELSE i END AS k, i FROM generate_series(1, 1010101) i;
        CREATE INDEX ON t USING ubtree (k, i);
        SET work_mem = '256kB'
    """)
    db.execute("VACUUM ANALYZE t")
    query = "SELECT k, i FROM t ORDER BY k"
    with scans.forcing(db, scans.SORTED):
        node = scans.plan_tree(db, query, "ANALYZE, TIMING OFF")
    assert node["Peak Buffer Disk"] > 1000 and node["Peak Buffer Memory"] < 300
    digest = f"SELECT md5(array_agg(k)::text), sum(hashint4(i)) FROM ({query} OFFSET 0) sorted"
    scans.assert_same_rows(db, scans.SORTED, digest)


def test_a_builds_memory_does_not_grow_with_the_rows(start_server: StartServer) -> None:
    # Shared buffers count towards a process's peak once it has touched them.
    server = start_server({"shared_buffers": "1MB", "max_parallel_maintenance_workers": 0})

    def peak_kilobytes(rows: int) -> int:
        server.execute(f"""
            CREATE UNLOGGED TABLE t{rows} AS
            SELECT hashint4(i) AS a, hashint4(-i) AS b FROM generate_series(1, {rows}) i
        """)
        with server.connect(settings={"maintenance_work_mem": "4MB"}) as connection:
            connection.execute(f"CREATE INDEX ON t{rows} USING ubtree (a, b)")
            status = Path(f"/proc/{connection.info.backend_pid}/status").read_text()
            scans.assert_same_rows(
                connection, scans.COUNT, f"SELECT count(*) FROM t{rows} WHERE a > 0"
            )
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0])

    # Keeping even one byte of each further row would pass this margin.
    assert peak_kilobytes(10_000_000) < peak_kilobytes(1_000_000) + 3000
