"""A random table with one ubtree index, and the writes that give the index a history."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from random import Random
from threading import Event

from harness import Connection, Server
from pg_test.generated.circumstances import LEAVING, SMALL_LIMITS, USUAL, Circumstances
from pg_test.generated.types import DOCUMENTS, INCLUDE_ONLY, TYPES, UBPOINT, Type

# An index may have 64, and an expression adds up to 6.
_MOST_DIMENSIONS = 58
OWNER = "owner"
PARTIAL = "id % 5 <> 0"
TABLE_OPTIONS = "WITH (autovacuum_enabled = off, parallel_workers = 2)"


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    spread: int
    drift: int
    """How far its values move with each batch of rows. Moving ones start new generations."""
    null_share: float
    edge_share: float

    def number(self, rng: Random, batch: int) -> int:
        return rng.randint(-self.spread, self.spread) + self.drift * batch

    def value(self, rng: Random, batch: int) -> str | None:
        if rng.random() < self.null_share:
            return None
        return self.type.value(self.number(rng, batch), rng, self.edge_share)


@dataclass(frozen=True)
class Key:
    """A key of the index. An expression's values resemble those of `column`."""

    sql: str
    type: Type
    column: Column
    coordinates: tuple[Column, ...] = ()


def _column(name: str, column_type: Type, rng: Random) -> Column:
    spread = rng.choice([2, 40, 40, 2000])
    drift = rng.choice([0, 0, 2 * spread, -spread])
    return Column(
        name, column_type, spread, drift, rng.choice([0, 0.05, 0.4]), rng.choice([0, 0.1, 0.1, 0.7])
    )


def owner_column(rng: Random) -> Column:
    """The column by which a policy or a view hides rows."""
    owners = Type("int4", lambda number, _: str(number % 5))
    return Column(OWNER, owners, 40, 0, null_share=rng.choice([0, 0.05]), edge_share=0)


class WrittenTable:
    """The table `t`, whose rows arrive in batches, before or after its index is built."""

    BATCHES = 4
    BATCH_SIZES: tuple[int, ...] = (30, 700, 700, 1200)

    columns: list[Column]
    """All but `id`."""
    definition: str
    index: str
    circumstances: Circumstances
    guard = ""
    """The statements that hid some of its rows."""

    def story(self, *statements: str) -> str:
        """All that a reader needs to understand a failure of these statements, except the rows."""
        return ";\n".join(filter(None, [self.definition, self.index, self.guard, *statements]))

    def insert(self, connection: Connection, rng: Random, batch: int, rows: int) -> None:
        names = ", ".join(column.name for column in self.columns)
        with connection.cursor().copy(f"COPY t ({names}) FROM STDIN") as copy:
            for _ in range(rows):
                copy.write_row([column.value(rng, batch) for column in self.columns])

    def disturb(self, connection: Connection, rng: Random) -> None:
        """Delete some rows, and update others: in place if the index allows, or with a new key."""
        name = rng.choice(self.columns).name
        connection.execute(f"DELETE FROM t WHERE id % 23 = {rng.randrange(23)}")
        connection.execute(f"UPDATE t SET id = id WHERE id % 41 = {rng.randrange(41)}")
        connection.execute(f"UPDATE t SET {name} = NULL WHERE id % 97 = {rng.randrange(97)}")

    def create(self, connection: Connection, rng: Random) -> None:
        connection.execute(f"{LEAVING} DROP TABLE IF EXISTS t CASCADE")
        self._set_limits(connection)
        connection.execute(self.definition)
        built_before = rng.choice([0, 0, 1, self.BATCHES])
        rows = rng.choice(self.BATCH_SIZES)
        for batch in range(self.BATCHES + 1):
            if batch == built_before:
                connection.execute(self.index)
            if batch < self.BATCHES:
                self.insert(connection, rng, batch, rows)
            if rng.random() < 0.3:
                first = rng.randrange(rows * (batch + 1))
                connection.execute(f"DELETE FROM t WHERE id BETWEEN {first} AND {first + rows}")
                connection.execute("VACUUM t")
        connection.execute(rng.choice(["VACUUM ANALYZE t", "VACUUM t", "ANALYZE t"]))
        if rng.random() < 0.5:
            self.disturb(connection, rng)
        self.guard = self.circumstances.guard_table(connection, rng)

    @contextmanager
    def being_written(self, server: Server, database: str, seed: int) -> Iterator[None]:
        """Meanwhile, other connections insert, update, delete and vacuum."""
        done = Event()

        def write() -> None:
            rng = Random(seed)
            with server.connect(database) as connection:
                self._set_limits(connection)
                while not done.wait(0.01):
                    self.insert(connection, rng, rng.randrange(2 * self.BATCHES), 150)
                    self.disturb(connection, rng)

        def vacuum() -> None:
            with server.connect(database) as connection:
                self._set_limits(connection)
                while not done.wait(0.02):
                    connection.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) t")

        with ThreadPoolExecutor() as pool:
            others = [pool.submit(write), pool.submit(vacuum)]
            try:
                yield
            finally:
                done.set()
            for other in others:
                other.result()

    def _set_limits(self, connection: Connection) -> None:
        """For a connection that writes, and so does not take the reader's role."""
        if self.circumstances.has_small_limits:
            connection.execute(SMALL_LIMITS.entering())

    def check_index(self, connection: Connection) -> None:
        connection.execute(
            f"{LEAVING} SELECT ubtree_check(c.oid, heapallindexed => true)"
            " FROM pg_class c JOIN pg_am a ON a.oid = relam"
            " WHERE amname = 'ubtree' AND relkind = 'i'"
        )


class Table(WrittenTable):
    def __init__(self, rng: Random, first: Type, circumstances: Circumstances = USUAL) -> None:
        """The first key is of the given type, and the others are picked at random."""
        self.circumstances = circumstances
        numbers = [each for each in TYPES if each.is_coordinate]
        pool = numbers if first.is_coordinate and rng.random() < 0.7 else TYPES
        types = [first]
        for each in rng.choices(pool, k=rng.choice([0, 1, 2, 2, 3, 5])):
            if sum(chosen.dimensions for chosen in [*types, each]) <= _MOST_DIMENSIONS:
                types.append(each)
        keyed = [_column(f"k{at}", each, rng) for at, each in enumerate(types)]
        types = rng.choices(TYPES, k=rng.choice([0, 0, 1, 2, 3]))
        types += rng.choices(DOCUMENTS + INCLUDE_ONLY, k=rng.choice([0, 1, 1, 2]))
        included = [_column(f"i{at}", each, rng) for at, each in enumerate(types)]
        if circumstances.guard:
            rng.choice([keyed, included, included]).append(owner_column(rng))
        self.columns = keyed + included
        self.included = included
        self.keys = [Key(column.name, column.type, column) for column in keyed]
        if rng.random() < 0.3:
            self._add_expression(rng, keyed)
        rng.shuffle(self.keys)
        self.predicate = PARTIAL if rng.random() < 0.15 else ""
        self.index = (
            f"CREATE INDEX t_index ON t USING ubtree ({', '.join(key.sql for key in self.keys)})"
            + (f" INCLUDE ({', '.join(column.name for column in included)})" if included else "")
            + f" WITH (fillfactor = {rng.choice([10, 30, 90, 100])})"
            + (f" WHERE {self.predicate}" if self.predicate else "")
        )
        declarations = ", ".join(f"{each.name} {each.type.column_type}" for each in self.columns)
        self.definition = f"CREATE TABLE t (id serial, {declarations})"
        if rng.random() < 0.15:
            self.definition += " PARTITION BY HASH (id)" + "".join(
                f"; CREATE TABLE t{at} PARTITION OF t"
                f" FOR VALUES WITH (MODULUS 2, REMAINDER {at}) {TABLE_OPTIONS}"
                for at in range(2)
            )
        else:
            self.definition += f" {TABLE_OPTIONS}"

    def _add_expression(self, rng: Random, keyed: list[Column]) -> None:
        numbers = tuple(column for column in keyed if column.type.is_coordinate)
        column = rng.choice(keyed)
        if numbers:
            sql = f"ubpoint({', '.join(each.name for each in numbers)})"
            self.keys.append(Key(sql, UBPOINT, numbers[0], numbers))
        elif column.type.kind != "ubpoint":
            sql = f"(CASE WHEN id % 7 > 0 THEN {column.name} END)"
            self.keys.append(Key(sql, column.type, column))
