"""Damaged pages are reported, with the block and a remedy, and never crash the server."""

import random
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pytest
from psycopg import Error
from psycopg.errors import FeatureNotSupported, IndexCorrupted, InsufficientPrivilege

from harness import Connection, Server, scalar
from pg_test.support import pages, scans
from pg_test.support.interrupts import assert_cancellable
from pg_test.support.pages import PAGE_HEADER, PAGE_SIZE, IndexFile, Kind, Page


class Victim(IndexFile):
    """The file of a stopped server's index. Each kind of damage returns the block to blame."""

    @property
    def root(self) -> Page:
        return self.at_level(1)[0]

    @property
    def leaf(self) -> Page:
        return self.pages[self.root.children[3]]

    def overwrite(self, page: Page, offset: int, data: bytes) -> int:
        with self.path.open("r+b") as file:
            file.seek(page.block * PAGE_SIZE + PAGE_HEADER + offset)
            file.write(data)
        return page.block

    def flip(self, page: Page, offset: int) -> int:
        return self.overwrite(page, offset, bytes([page.body[offset] ^ 0x10]))

    def zero(self, page: Page) -> int:
        return self.overwrite(page, -PAGE_HEADER, bytes(PAGE_SIZE))

    def scramble(self, page: Page, start: int) -> int:
        return self.overwrite(page, start, random.Random(0).randbytes(len(page.body) - start))

    def redirect_downlink(self, block: int) -> int:
        offset = pages.TREE_HEADER + 3 * pages.CHILD_SIZE + pages.KEY_SIZE
        self.overwrite(self.root, offset, struct.pack("<I", block))
        return block or self.root.block

    def shift_values(self, column: int) -> int:
        base = pages.TREE_HEADER + (2 + column) * pages.LANE_HEADER
        return self.flip(self.leaf, base + 2)

    def lose_tail(self) -> int:
        leaf = next(leaf for leaf in self.at_level(0) if leaf.tail)
        end = PAGE_HEADER + len(leaf.body) - len(leaf.tail)
        return self.overwrite(leaf, pages.PD_LOWER - PAGE_HEADER, struct.pack("<H", end))

    def leak_page(self) -> int:
        start = self.leaf.block * PAGE_SIZE
        self.path.write_bytes(self.contents + self.contents[start : start + PAGE_SIZE])
        return len(self.pages)

    def cut_file(self) -> int:
        self.path.write_bytes(self.contents[:-PAGE_SIZE])
        return len(self.pages) - 1


Damage = Callable[[Victim], int]

# Whoever reads the page sees these.
EVIDENT: dict[str, Damage] = {
    "low_fence": lambda it: it.flip(it.leaf, pages.TREE_LOW_FENCE + 15),
    "downlink_to_sibling": lambda it: it.redirect_downlink(it.root.children[4]),
    "downlink_to_itself": lambda it: it.redirect_downlink(it.root.block),
    "downlink_to_metapage": lambda it: it.redirect_downlink(0),
    "downlink_past_the_end": lambda it: it.redirect_downlink(1_000_000),
    "zeroed_leaf": lambda it: it.zero(it.leaf),
    "zeroed_root": lambda it: it.zero(it.root),
    "zeroed_mapping": lambda it: it.zero(it.of_kind(Kind.MAPPING)[0]),
    "zeroed_metapage": lambda it: it.zero(it.pages[0]),
    "scrambled_leaf": lambda it: it.scramble(it.leaf, 0),
    "scrambled_lanes": lambda it: it.scramble(it.leaf, pages.TREE_HEADER),
    "metapage_magic": lambda it: it.flip(it.pages[0], 3),
    "short_file": Victim.cut_file,
}
# These leave every page well formed. To a scan, a raised fence looks like a concurrent merge.
STRUCTURAL: dict[str, Damage] = {
    "high_fence": lambda it: it.flip(it.leaf, pages.TREE_HIGH_FENCE + 15),
    "key_value": lambda it: it.shift_values(0),
    "leaked_page": Victim.leak_page,
}
# These leave a sound index, of other rows than the table's.
ONLY_AGAINST_HEAP: dict[str, Damage] = {
    "included_value": lambda it: it.shift_values(2),
    "lost_entry": Victim.lose_tail,
}
ALL: dict[str, Damage] = {
    **EVIDENT,
    **STRUCTURAL,
    **ONLY_AGAINST_HEAP,
    "future_version": lambda it: it.overwrite(it.pages[0], pages.META_VERSION, b"\x63"),
}


@dataclass
class Wreck:
    server: Server
    blocks: dict[str, int]


@pytest.fixture(scope="module")
def wreck() -> Iterator[Wreck]:
    """A table for each damage. Without checksums the server hands over any page that it reads."""
    with Server({"autovacuum": "off"}, checksums=False) as server:
        paths = {}
        with server.connect() as connection:
            for name in ALL:
                connection.execute(f"""
                    CREATE TABLE {name} AS SELECT hashint4(i) % 9999 AS a, hashint4(-i) % 9999 AS b,
                        i AS c FROM generate_series(1, 8000) i;
                    CREATE INDEX {name}_index ON {name} USING ubtree (a, b) INCLUDE (c);
                    INSERT INTO {name} VALUES (0, 0, 1);
                    DELETE FROM {name} WHERE c % 10 = 0
                """)
                paths[name] = pages.path_of(server, connection, f"{name}_index")
        server.stop()
        blocks = {name: damage(Victim(paths[name])) for name, damage in ALL.items()}
        server.start()
        yield Wreck(server, blocks)
        assert server.trouble() == []


@pytest.fixture
def connection(wreck: Wreck) -> Iterator[Connection]:
    with wreck.server.connect() as connection:
        yield connection


def operations(connection: Connection, table: str) -> list[Callable[[], object]]:
    """Each of these needs every leaf. The conditions keep a scan from skipping its lanes."""
    source = f"FROM {table} WHERE a > -9998 AND b IS NOT NULL"
    same_rows = "SELECT hashint4(i) % 9999, hashint4(-i) % 9999 FROM generate_series(1, 8000) i"
    return [
        lambda: scans.rows(connection, scans.PLAIN, f"SELECT ctid {source}"),
        lambda: scans.rows(connection, scans.BITMAP, f"SELECT ctid {source}"),
        lambda: scans.rows(connection, scans.INDEX_ONLY, f"SELECT a, c {source}"),
        lambda: scans.rows(connection, scans.SORTED, f"SELECT a {source} ORDER BY a"),
        lambda: scans.rows(connection, scans.COUNT, f"SELECT count(*) {source}"),
        lambda: connection.execute(f"VACUUM (INDEX_CLEANUP ON) {table}"),
        lambda: connection.execute(f"INSERT INTO {table} {same_rows}"),
    ]


def assert_fails(operation: Callable[[], object], kind: type[Error], message: str) -> None:
    with pytest.raises(kind, match=message) as raised:
        operation()
    assert "REINDEX" in (raised.value.diag.message_hint or "")


def assert_reindex_repairs(connection: Connection, table: str) -> None:
    connection.execute(f"REINDEX INDEX {table}_index")
    scans.check_index(connection, f"{table}_index")
    scans.assert_scans_agree(connection, table, "a, b, c", "a > 0 AND b < 500")


def check_structure(connection: Connection, table: str) -> None:
    connection.execute(f"SELECT ubtree_check('{table}_index')")


def blames(wreck: Wreck, name: str) -> str:
    return f'index "{name}_index" is damaged at block {wreck.blocks[name]}:'


@pytest.mark.parametrize("name", EVIDENT)
def test_every_operation_reports(wreck: Wreck, connection: Connection, name: str) -> None:
    for operation in (lambda: check_structure(connection, name), *operations(connection, name)):
        assert_fails(operation, IndexCorrupted, blames(wreck, name))
    assert_cancellable(connection)
    assert_reindex_repairs(connection, name)


@pytest.mark.parametrize("name", STRUCTURAL)
def test_check_reports(wreck: Wreck, connection: Connection, name: str) -> None:
    assert_fails(lambda: check_structure(connection, name), IndexCorrupted, blames(wreck, name))
    if name != "key_value":
        scans.assert_scans_agree(connection, name, "a, b, c", "a > -9998")
    for operation in operations(connection, name):
        try:
            operation()
        except IndexCorrupted as error:
            assert "REINDEX" in (error.diag.message_hint or "")
    assert_reindex_repairs(connection, name)


@pytest.mark.parametrize("name", ONLY_AGAINST_HEAP)
def test_heapallindexed_reports(connection: Connection, name: str) -> None:
    check_structure(connection, name)
    lacks = r"lacks the row at heap block \d+, offset \d+"
    assert_fails(lambda: scans.check_index(connection, f"{name}_index"), IndexCorrupted, lacks)
    assert_reindex_repairs(connection, name)


def test_unknown_format_version(connection: Connection) -> None:
    name = "future_version"
    for operation in (lambda: check_structure(connection, name), *operations(connection, name)):
        assert_fails(operation, FeatureNotSupported, "has format version 99")
    assert_reindex_repairs(connection, name)


def test_check_needs_a_grant_and_runs_as_the_owner(db: Connection) -> None:
    db.execute("""
        CREATE ROLE check_owner;
        CREATE ROLE checker;
        CREATE FUNCTION as_owner(i int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS
            $$ BEGIN ASSERT current_user = 'check_owner'; RETURN i; END $$;
        CREATE TABLE t AS SELECT i AS a, -i AS b FROM generate_series(1, 100) i;
        ALTER TABLE t OWNER TO check_owner;
        CREATE INDEX t_index ON t USING ubtree (as_owner(a), b)
    """)
    for role in ("check_owner", "checker"):
        db.execute(f"SET ROLE {role}")
        with pytest.raises(InsufficientPrivilege, match="function ubtree_check"):
            scans.check_index(db, "t_index")
    db.execute("RESET ROLE; GRANT EXECUTE ON FUNCTION ubtree_check TO checker; SET ROLE checker")
    scans.check_index(db, "t_index")
    assert scalar(db, "SELECT current_user") == "checker"
