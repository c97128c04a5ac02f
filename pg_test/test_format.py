"""Indexes of each format version, as first released, can be read and written."""

import tarfile
from collections import Counter
from itertools import product
from pathlib import Path

import pytest
from psycopg.errors import ProgramLimitExceeded

from harness import Connection, Server, scalar
from pg_test.conftest import StartServer
from pg_test.fixtures import format_1, format_2
from pg_test.support import scans
from pg_test.support.pages import (
    LANE_HEADER,
    LEAF_KIND,
    META_VERSION,
    TREE_HEADER,
    IndexFile,
    Kind,
    path_of,
    read_index,
)

CONDITIONS = [
    "id > 50 AND label < repeat('label ', 8) || '3'",
    "amount BETWEEN 2 AND 6.5 AND ratio < 0",
    "amount IS NULL AND at > '2020-01-10'",
    "key = md5('3')::uuid AND id < 2500",
    "place <@ box '(2,2),(7,7)' AND span @> 4",
]
U_CONDITIONS = [
    "small < 100 AND big > 0 AND single >= -1",
    r"day >= '2000-01-01' AND price < 2::money AND raw > '\xff'",
    "wait > '30 hours' AND area && box '(0,0),(4,4)' AND amounts @> 2.5",
]
U_BOXES = [
    "SELECT small FROM u WHERE ubpoint(small, single) <@ '(0,0),(300,3)'::ubbox",
    "SELECT p::text FROM u WHERE p <@ '(2,2,0),(9,9,1)'::ubbox",
]


def assert_has_every_kind_of_page(index: IndexFile, version: int) -> None:
    assert index.pages[0].number("I", META_VERSION) == version
    assert {page.kind for page in index.pages} == set(Kind)
    assert len(index.generations) > 1 and index.height > 1
    assert any(leaf.packed and leaf.tail for leaf in index.at_level(0))
    assert max(Counter(page.generation for page in index.of_kind(Kind.MAPPING)).values()) > 1


def verify(connection: Connection) -> None:
    scans.check_index(connection, "t_index")
    columns = "id, label, amount, ratio, at, flag, key, place::text, span, note"
    for where in CONDITIONS:
        scans.assert_scans_agree(connection, "t", columns, where)
    for index in ("u_index", "u_points"):
        scans.check_index(connection, index)
    columns = "small, big, single, day, price, raw, wait, area::text, amounts, letter, weight"
    for where in U_CONDITIONS:
        scans.assert_scans_agree(connection, "u", columns, where)
    for query in U_BOXES:
        scans.assert_same_rows(connection, scans.PLAIN, query)


def restore(server: Server, schema: str, archive_path: Path) -> dict[str, IndexFile]:
    """Puts the archive's files in place of those of new relations."""
    with server.connect() as connection, tarfile.open(archive_path) as archive:
        connection.execute(schema)
        paths = {name: path_of(server, connection, name) for name in archive.getnames()}
    server.stop()
    with tarfile.open(archive_path) as archive:
        for name, path in paths.items():
            member = archive.extractfile(name)
            assert member
            path.write_bytes(member.read())
    indexes = {name: IndexFile(path) for name, path in paths.items() if name.endswith("_index")}
    server.start()
    return indexes


def read_and_write(connection: Connection) -> None:
    assert scalar(connection, "SELECT count(*) FROM t") == 1139
    assert scalar(connection, "SELECT count(*) FROM u") == 600
    verify(connection)
    connection.execute(format_1.insert(2000, 6000))
    connection.execute(format_1.FILL_U)
    connection.execute("DELETE FROM t WHERE id % 3 = 0")
    connection.execute("VACUUM t")
    verify(connection)


def test_format_2(start_server: StartServer) -> None:
    def verify_v() -> None:
        scans.check_index(connection, "v_index")
        for where in ["tenant > 'customer 10' AND price < 99.1", "at > 99500"]:
            scans.assert_scans_agree(connection, "v", "price, tenant, at, tax, md5(note)", where)

    server = start_server({})
    indexes = restore(server, format_2.SCHEMA, format_2.ARCHIVE)
    assert_has_every_kind_of_page(indexes["t_index"], version=2)
    leaves = [leaf for leaf in indexes["v_index"].at_level(0) if leaf.packed]
    has_dead_marks = TREE_HEADER + 7 * LANE_HEADER
    assert any(leaf.body[has_dead_marks] for leaf in leaves)
    # A mapping ends with its prefix and its leading bits.
    ends = [page.body[-2:] for page in indexes["v_index"].of_kind(Kind.MAPPING)]
    assert any(prefix == 1 and 1 < lead <= 16 for prefix, lead in ends)
    with server.connect() as connection:
        read_and_write(connection)
        verify_v()
        connection.execute(format_2.insert_v(99_000, 104_000))
        verify_v()


def test_format_2_with_postgis(start_server: StartServer) -> None:
    server = start_server({})
    if not server.installation.has_extension("postgis"):
        pytest.skip("this server has no PostGIS")
    restore(server, format_2.POSTGIS_SCHEMA, format_2.POSTGIS_ARCHIVE)
    with server.connect() as connection:
        for table, count in product(format_2.SPATIAL_COLUMNS, (1000, 2000)):
            assert scalar(connection, f"SELECT count(*) FROM {table}") == count
            scans.check_index(connection, f"{table}_index")
            where = "g && 'SRID=4326;LINESTRING(-20 -10, 40 30)' AND n > 50"
            scans.assert_same_rows(connection, scans.PLAIN, f"SELECT n FROM {table} WHERE {where}")
            connection.execute(format_2.insert_places(table, count + 1, count + 1000))


def test_format_1(start_server: StartServer) -> None:
    server = start_server({})
    indexes = restore(server, format_1.SCHEMA, format_1.ARCHIVE)
    assert_has_every_kind_of_page(indexes["t_index"], version=1)
    with server.connect() as connection:
        read_and_write(connection)
        leaves = read_index(server, connection, "t_index").at_level(0)
        assert all(leaf.body[0] != LEAF_KIND for leaf in leaves)

        stats = scalar(connection, "SELECT ubtree_stats('t_index')")
        assert stats["format_version"] == 1
        assert "REINDEX would convert it" in stats["advice"][-1]
        needs_lz4 = "INSERT INTO t (id, note) VALUES (0, repeat('ab', 200000))"
        with pytest.raises(ProgramLimitExceeded, match="format version 1"):
            connection.execute(needs_lz4)
        connection.execute("REINDEX INDEX t_index")
        connection.execute(needs_lz4)
        assert scalar(connection, "SELECT ubtree_stats('t_index')")["format_version"] == 2
        verify(connection)
