"""An index of format version 1, as first released, can be read and written."""

import tarfile
from collections import Counter

import pytest
from psycopg.errors import ProgramLimitExceeded

from harness import Connection, scalar
from pg_test.conftest import StartServer
from pg_test.fixtures import format_1
from pg_test.support import scans
from pg_test.support.pages import LEAF_KIND, META_VERSION, IndexFile, Kind, path_of, read_index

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


def assert_has_every_kind_of_page(index: IndexFile) -> None:
    assert index.pages[0].number("I", META_VERSION) == 1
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


def test_format_1(start_server: StartServer) -> None:
    server = start_server({})
    with server.connect() as connection:
        connection.execute(format_1.SCHEMA)
        paths = {name: path_of(server, connection, name) for name in format_1.RELATIONS}
    server.stop()
    with tarfile.open(format_1.ARCHIVE) as archive:
        for name, path in paths.items():
            member = archive.extractfile(name)
            assert member
            path.write_bytes(member.read())
    assert_has_every_kind_of_page(IndexFile(paths["t_index"]))

    server.start()
    with server.connect() as connection:
        assert scalar(connection, "SELECT count(*) FROM t") == 1139
        assert scalar(connection, "SELECT count(*) FROM u") == 600
        verify(connection)
        connection.execute(format_1.insert(2000, 6000))
        connection.execute(format_1.FILL_U)
        connection.execute("DELETE FROM t WHERE id % 3 = 0")
        connection.execute("VACUUM t")
        verify(connection)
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
