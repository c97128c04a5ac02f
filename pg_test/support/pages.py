"""Reading an index's file, to see what a test has brought about or to damage it."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from harness import Connection, Server, scalar

PAGE_SIZE = 8192
PAGE_HEADER = 24
PD_LOWER = 12
# Offsets in a page's body, as core/src/page lays it out.
META_VERSION = 8
TREE_LOW_FENCE = 10
TREE_HIGH_FENCE = 32
TREE_HEADER = 54
KEY_SIZE = 22
CHILD_SIZE = KEY_SIZE + 4
LANE_HEADER = 27


class Kind(IntEnum):
    FREE = 0
    META = 1
    ARRIVALS = 2
    MAPPING = 3
    TREE = 4


# A leaf of format 2 is a tree page with a first byte of its own.
LEAF_KIND = 5


@dataclass(frozen=True)
class Page:
    block: int
    body: bytes

    def number(self, form: str, offset: int) -> int:
        return int(struct.unpack_from(f"<{form}", self.body, offset)[0])

    @property
    def kind(self) -> Kind:
        if not self.body:
            return Kind.FREE
        return Kind.TREE if self.body[0] == LEAF_KIND else Kind(self.body[0])

    @property
    def level(self) -> int | None:
        return self.body[1] if self.kind is Kind.TREE else None

    @property
    def generation(self) -> int:
        return self.number("I", 6 if self.kind is Kind.TREE else 3)

    @property
    def packed(self) -> int:
        return self.number("H", 2)

    @property
    def tail(self) -> bytes:
        return self.body[TREE_HEADER + self.number("H", 4) :]

    @property
    def children(self) -> list[int]:
        starts = range(TREE_HEADER, len(self.body), CHILD_SIZE)
        return [self.number("I", start + KEY_SIZE) for start in starts]


class IndexFile:
    """An index's pages as they were when this was made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.contents = path.read_bytes()
        self.pages = []
        for block, start in enumerate(range(0, len(self.contents), PAGE_SIZE)):
            (lower,) = struct.unpack_from("<H", self.contents, start + PD_LOWER)
            self.pages.append(Page(block, self.contents[start + PAGE_HEADER : start + lower]))

    def of_kind(self, kind: Kind) -> list[Page]:
        return [page for page in self.pages if page.kind is kind]

    def at_level(self, level: int) -> list[Page]:
        return [page for page in self.pages if page.level == level]

    @property
    def generations(self) -> set[int]:
        return {page.generation for page in self.of_kind(Kind.TREE)}

    @property
    def height(self) -> int:
        return 1 + max(page.level or 0 for page in self.pages)


def path_of(server: Server, connection: Connection, relation: str) -> Path:
    return server.data / str(scalar(connection, "SELECT pg_relation_filepath(%s)", [relation]))


def read_index(server: Server, connection: Connection, index: str) -> IndexFile:
    connection.execute("CHECKPOINT")
    return IndexFile(path_of(server, connection, index))


def size_in_pages(connection: Connection, relation: str) -> int:
    return int(scalar(connection, "SELECT pg_relation_size(%s)", [relation])) // PAGE_SIZE
