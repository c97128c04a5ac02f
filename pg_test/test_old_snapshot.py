"""Under `old_snapshot_threshold` a scan fails, as a B-tree's does, and never comes up short."""

import time

import psycopg
import pytest

from harness import Installation
from pg_test.conftest import StartServer
from pg_test.support import scans

# The server allows this long, even when the threshold is zero.
GRACE_SECONDS = 5


@pytest.mark.skipif(Installation.default().major_version >= 17, reason="17 removed the setting")
def test_an_old_snapshot_is_refused(start_server: StartServer) -> None:
    server = start_server({"old_snapshot_threshold": 0})
    server.execute(
        "CREATE TABLE t AS SELECT 2 * i AS a, i AS b FROM generate_series(1, 5000) AS i",
        "CREATE INDEX ON t USING ubtree (a, b)",
        "VACUUM ANALYZE t",
    )
    # No row passes, so no heap page is there to raise the error instead.
    queries = [
        (scans.PLAIN, "SELECT ctid FROM t WHERE a = 5"),
        (scans.BITMAP, "SELECT ctid FROM t WHERE a = 5"),
        (scans.SORTED, "SELECT b FROM t WHERE a = 5 ORDER BY b"),
        (scans.COUNT, "SELECT count(*) FROM t WHERE a = 5"),
    ]
    with server.connect() as old, old.transaction():
        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT")
        server.execute("INSERT INTO t VALUES (6, 3)")
        time.sleep(GRACE_SECONDS + 1)
        server.execute("VACUUM t")
        for scan, query in queries:
            with pytest.raises(psycopg.Error, match="snapshot too old"):
                scans.rows(old, scan, query)
