"""Asking ubtree_advise, and taking its advice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from psycopg.errors import Diagnostic

from harness import Connection, scalar

# Rows as wide as an application's, so that an index of a few columns is far smaller than its table.
ORDER_ROWS = """
    SELECT id, abs(hashint4(id)) % 20 shop, date '2025-01-01' + abs(hashint4(id + 1)) % 700 AS day,
        abs(hashint4(id + 2)) % 5000 buyer, (ARRAY['open', 'paid', 'void'])[1 + id % 3] state,
        (abs(hashint4(id + 3)) % 90000 / 100.0)::numeric(9, 2) total, repeat(md5(id::text), 4) memo
    FROM generate_series(1, 240000, 4) id
"""
REPORTS = [
    "SELECT state, sum(total) FROM orders WHERE day >= '2026-06-01' GROUP BY 1 ORDER BY 1",
    "SELECT count(*) FROM orders WHERE shop = 3 AND day < '2025-04-01'",
    "SELECT shop, max(total) FROM orders WHERE shop IN (1, 2) GROUP BY 1 ORDER BY 1",
]


@dataclass(frozen=True)
class Advice:
    table_name: str
    create_index: str
    bytes: int
    speedup: float
    helps: list[str]
    notes: list[str]

    def notes_with(self, words: str) -> list[str]:
        return [note for note in self.notes if words in note]


def create_orders(db: Connection, name: str = "orders") -> None:
    db.execute(f"CREATE TABLE {name} AS {ORDER_ROWS}")
    db.execute(f"ALTER TABLE {name} ADD PRIMARY KEY (id)")
    db.execute(f"VACUUM ANALYZE {name}")


def advise(db: Connection, statements: Sequence[str] | None = None) -> list[Advice]:
    """Without statements, it advises on those of pg_stat_statements."""
    if statements is None:
        return [Advice(*row) for row in db.execute("SELECT * FROM ubtree_advise()")]
    query = "SELECT * FROM ubtree_advise(%s::text[])"
    return [Advice(*row) for row in db.execute(query, [list(statements)])]


def take(db: Connection, advice: Advice) -> str:
    """Creates the index, checks the estimate of its size, and returns its name."""
    db.execute(advice.create_index)
    newest = """
        SELECT oid::regclass::text FROM pg_class
        WHERE relkind IN ('i', 'I') AND NOT relispartition ORDER BY pg_class.oid DESC LIMIT 1"""
    name = str(scalar(db, newest))
    size = """
        SELECT sum(pg_relation_size(oid))::float8 FROM pg_class
        WHERE oid = %(name)s::regclass OR pg_partition_root(oid) = %(name)s::regclass"""
    assert 2 / 3 < advice.bytes / scalar(db, size, {"name": name}) < 4 / 3
    return name


def plan_of(db: Connection, statement: str) -> str:
    return "\n".join(line for (line,) in db.execute(f"EXPLAIN {statement}"))


@contextmanager
def notices(db: Connection, *, of_progress: bool = False) -> Iterator[list[str]]:
    """Each with its detail. A busy machine can make any call long enough to report progress."""
    found: list[str] = []

    def keep(notice: Diagnostic) -> None:
        if (notice.message_primary or "").startswith("ubtree_advise has ") == of_progress:
            found.append(f"{notice.message_primary} {notice.message_detail or ''}".strip())

    db.add_notice_handler(keep)
    try:
        yield found
    finally:
        db.remove_notice_handler(keep)
