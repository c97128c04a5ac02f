"""The indexes of ubtree_advise against those chosen by hand, and its time on many tables."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from statistics import geometric_mean

from benches.race import tpch_database, whole_schemas
from benches.race.arrangements import Arrangement, one_index
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.timing import PLANNER, Answers, Contender
from benches.race.whole_schemas import Application
from harness import Connection

_APPLICATIONS = ("warehouse", "traffic", "charts", "tpch")
_MANY_TABLES = "many-tables"
QUERIES = (*(f"advice-{name}" for name in _APPLICATIONS), _MANY_TABLES)

_CREATE_INDEX = re.compile(r"CREATE INDEX CONCURRENTLY ON \w+\.(\w+) USING (.*)")
_MEGABYTE = 1 << 20
# Each of the many tables gets all of these, with its name in place of the braces.
_STATEMENTS_OF_A_TABLE = (
    "SELECT * FROM {} WHERE id = $1",
    "SELECT * FROM {} ORDER BY id DESC LIMIT $1",
    "SELECT count(*) FROM {} WHERE shop = $1 AND day BETWEEN $2 AND $3",
    "SELECT day, sum(total) FROM {} WHERE shop = $1 GROUP BY day",
    "SELECT state, avg(total) FROM {} WHERE day > $1 GROUP BY state",
    "SELECT id, total FROM {} WHERE state = 'open' ORDER BY total DESC LIMIT 10",
    "SELECT count(DISTINCT buyer) FROM {} WHERE total > 800",
    "SELECT s.state, sum(t.total) FROM {} t JOIN shop_0 s ON s.id = t.buyer GROUP BY 1",
    "UPDATE {} SET memo = $1 WHERE id = $2",
    "INSERT INTO {} (id, shop) VALUES ($1, $2)",
)


@dataclass(frozen=True)
class _Advice:
    create_index: str
    estimated_bytes: int

    def arrangement(self, number: int) -> Arrangement:
        found = _CREATE_INDEX.fullmatch(self.create_index)
        if not found:
            raise LookupError(f"no table in {self.create_index}")
        return one_index("advised", found[1], f"advised_{number}", found[2])


def run(bench: Bench) -> Iterator[Finding]:
    for name in _APPLICATIONS:
        if bench.chosen([f"advice-{name}"]):
            with _opened(bench, name) as application:
                yield from _against_hand(bench, name, application)
    if bench.chosen([_MANY_TABLES]):
        yield from _many_tables(bench)


def _opened(bench: Bench, name: str) -> AbstractContextManager[Application]:
    return tpch_database.opened(bench) if name == "tpch" else whole_schemas.opened(bench, name)


def _advise(
    connection: Connection, statements: Sequence[str], hidden: Sequence[str] = ()
) -> tuple[float, list[_Advice]]:
    """The seconds that it takes without the `hidden` indexes, at the default memory."""
    with connection.transaction(force_rollback=True):
        for index in hidden:
            connection.execute(f"DROP INDEX {index}")
        connection.execute("SET LOCAL maintenance_work_mem = '64MB'")
        started = time.perf_counter()
        query = "SELECT create_index, bytes FROM public.ubtree_advise(%s::text[])"
        rows = connection.execute(query, [list(statements)]).fetchall()
        return time.perf_counter() - started, [_Advice(*row) for row in rows]


def _against_hand(bench: Bench, name: str, application: Application) -> Iterator[Finding]:
    database, statements = bench.database, list(application.queries.values())
    by_hand = application.index_names(ubtree=True)
    with step(f"advising on {name}"):
        seconds, advice = _advise(bench.connection, statements, by_hand)
    arrangements = [each.arrangement(number) for number, each in enumerate(advice)]
    advised = tuple(index for each in arrangements for index in each.indexes)
    try:
        database.ready(*arrangements)
        sizes = [database.size([index]) for index in advised]
        _, further = _advise(bench.connection, statements, by_hand)
        ms = {query: _time(bench, application, query, advised) for query in application.queries}
    finally:
        database.execute(*(f"DROP INDEX IF EXISTS {index}" for index in advised))

    indexes: list[dict[str, Cell]] = [
        {
            "advice": each.create_index,
            "estimated MB": each.estimated_bytes / _MEGABYTE,
            "MB": size / _MEGABYTE,
        }
        for each, size in zip(advice, sizes, strict=True)
    ]
    yield Table(f"{name}: the advised indexes", indexes)
    times: list[dict[str, Cell]] = [
        {"query": query, "by hand": hand, "advised": ours} for query, (hand, ours) in ms.items()
    ]
    yield Table(f"{name}: ms", times)
    speed = geometric_mean(hand / ours for hand, ours in ms.values())
    yield Target(f"{name}: mean speed over that of the indexes by hand", speed, "at least", 0.85)
    yield Target(f"{name}: size over theirs", sum(sizes) / database.size(by_hand), "at most", 1.5)
    errors = (
        abs(each.estimated_bytes / size - 1) for each, size in zip(advice, sizes, strict=True)
    )
    worst = 100 * max(errors, default=0.0)
    yield Target(f"{name}: the worst error in a size", worst, "at most", 33, unit="%")
    yield Target(f"{name}: time to advise", seconds, "at most", 30, unit=" s")
    yield Target(f"{name}: indexes advised when asked again", len(further), "at most", 0, unit="")


def _time(
    bench: Bench, application: Application, query: str, advised: Sequence[str]
) -> tuple[float, float]:
    """The milliseconds with the indexes chosen by hand, and with the advised ones."""
    first_table, *other_tables = application.tables
    ways = {"by hand": application.index_names(ubtree=True), "advised": advised}
    contenders = [
        Contender(
            label,
            first_table,
            (*application.index_names(ubtree=False), *indexes),
            PLANNER,
            (application.queries[query],),
            tuple(other_tables),
        )
        for label, indexes in ways.items()
    ]
    with step(query):
        hand, ours = bench.in_turns(contenders, Answers(ordered=application.has_total_orders))
    return hand.ms, ours.ms


def _many_tables(bench: Bench) -> Iterator[Finding]:
    database, tables = bench.database, [f"shop_{number}" for number in range(bench.rows(500))]
    rows = """
        SELECT id, abs(hashint4(id)) % 20 shop, date '2025-01-01' + id / 30 AS day,
            abs(hashint4(id + 1)) % 5000 buyer, abs(hashint4(id + 2)) % 90000 / 100.0 total,
            (ARRAY['open', 'paid', 'void'])[1 + id % 3] state, repeat('x', 60) memo
        FROM generate_series(1, 20000) id"""
    with database.schema("many_tables"):
        try:
            with step(f"loading {len(tables)} tables"):
                for table in tables:
                    database.execute(
                        f"DROP TABLE IF EXISTS {table}",
                        f"CREATE TABLE {table} AS {rows}",
                        f"ALTER TABLE {table} ADD PRIMARY KEY (id)",
                    )
                    database.vacuum(table)
            statements = [each.format(table) for table in tables for each in _STATEMENTS_OF_A_TABLE]
            with step(f"advising on {len(statements):,} statements"):
                seconds, advice = _advise(bench.connection, statements)
        finally:
            database.execute(*(f"DROP TABLE IF EXISTS {table}" for table in tables))
    what = f"{len(statements):,} statements on {len(tables)} tables, {len(advice)} indexes advised"
    yield Target(f"{what}: time", seconds, "at most", 300, unit=" s")
