"""Moving to a new server with no REINDEX.

The old server is the one that UBTREE_OLD_PG_CONFIG names, or else of the same version as the new.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import Installation, Server, scalar
from pg_test.support import scans
from pg_test.support.pages import read_index

SCHEMA = """
    CREATE SCHEMA "Z order";
    CREATE EXTENSION ubtree SCHEMA "Z order";
    SET search_path = public, "Z order";
    CREATE TYPE mood AS ENUM ('sad', 'glad');
    ALTER TYPE mood ADD VALUE 'calm' BEFORE 'glad';
    CREATE TABLE t (a int, b numeric, c text, d mood);
    CREATE INDEX t_index ON t USING ubtree (a, b, c, d) WITH (fillfactor = 70);
    INSERT INTO t SELECT i, hashint4(i) % 1000 / 10.0, md5(i::text), (enum_range(NULL::mood))[i % 4]
    FROM generate_series(1, 6000) i;
    CREATE UNLOGGED TABLE points AS SELECT a, b, ubpoint(a, b) AS p FROM t;
    CREATE INDEX points_index ON points USING ubtree (p) INCLUDE (a) WHERE a > 10;
    SELECT ubtree_create_hierarchy('places', ARRAY[3, 6]);
    SELECT ubtree_surrogate('places', 'Asia', 'Japan');
    SELECT ubtree_surrogate('places', 'Europe', 'Spain');
"""
IN_PATH = {"search_path": 'public, "Z order"'}
DEFINITIONS = """SELECT array_agg(indexdef ORDER BY indexname) FROM pg_indexes
                 WHERE indexdef ~ 'USING ubtree'"""


@pytest.fixture
def old() -> Iterator[Server]:
    chosen = os.environ.get("UBTREE_OLD_PG_CONFIG")
    installation = Installation(Path(chosen)) if chosen else None
    with Server({"autovacuum": "off"}, installation=installation, extension=False) as server:
        server.psql(SCHEMA)
        yield server


def describe(server: Server) -> list[object]:
    with server.connect(settings=IN_PATH) as connection:
        surrogate = scalar(connection, "SELECT ubtree_surrogate('places', 'Europe', 'Spain')")
        return [*scalar(connection, DEFINITIONS), surrogate]


def assert_works(server: Server) -> None:
    with server.connect(settings=IN_PATH) as connection:
        for _ in range(2):
            scans.check_index(connection, "t_index")
            scans.check_index(connection, "points_index")
            where = "a > 100 AND b < 20 AND c > '4' AND d >= 'calm'"
            scans.assert_scans_agree(connection, "t", "a, b, c, d", where)
            in_box = "SELECT a FROM points WHERE a > 10 AND p <@ '(0,0),(900,50)'::ubbox"
            scans.assert_same_rows(connection, scans.PLAIN, in_box)
            nearest = "SELECT ubpoint(a, b) <-> ubpoint(9, 9) FROM t ORDER BY 1 LIMIT 20"
            scans.assert_same_rows(connection, scans.SORTED, nearest)
            connection.execute("INSERT INTO t SELECT a + 6000, b, c, d FROM t WHERE a % 2 = 0")
            connection.execute("DELETE FROM t WHERE a % 3 = 0")
            connection.execute("VACUUM t")
    assert server.trouble() == []


def test_pg_upgrade(old: Server) -> None:
    description = describe(old)
    with old.connect() as connection:
        pages = read_index(old, connection, "t_index").pages
    old.stop()
    with Server({"autovacuum": "off"}, extension=False) as new:
        new.stop()
        new.run_as_server(
            "pg_upgrade",
            f"--old-bindir={old.installation.bindir}",
            f"--old-datadir={old.data}",
            f"--new-datadir={new.data}",
            f"--socketdir={new.folder}",
            "--username=postgres",
            "--no-sync",
        )
        new.start()
        with new.connect() as connection:
            assert read_index(new, connection, "t_index").pages == pages
        assert describe(new) == description
        assert_works(new)


def test_dump_and_restore(old: Server) -> None:
    with Server(extension=False) as new:
        new.psql(new.run_client("pg_dump", old.conninfo()))
        assert "fillfactor='70'" in str(describe(new))
        assert describe(new) == describe(old)
        assert_works(new)
