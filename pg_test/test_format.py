"""An index of format version 1, as first released, can be read and written."""

import tarfile
from collections import Counter

from harness import Connection, scalar
from pg_test.conftest import StartServer
from pg_test.fixtures import format_1
from pg_test.support import scans
from pg_test.support.pages import META_VERSION, IndexFile, Kind, path_of

CONDITIONS = [
    "id > 50 AND label < repeat('label ', 8) || '3'",
    "amount BETWEEN 2 AND 6.5 AND ratio < 0",
    "amount IS NULL AND at > '2020-01-10'",
    "key = md5('3')::uuid AND id < 2500",
    "place <@ box '(2,2),(7,7)' AND span @> 4",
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
        verify(connection)
        connection.execute(format_1.insert(2000, 6000))
        connection.execute("DELETE FROM t WHERE id % 3 = 0")
        connection.execute("VACUUM t")
        verify(connection)
