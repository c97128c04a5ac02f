"""
Whole applications, each read from a file in schemas/ and loaded into a schema of its own.

A file is a list of statements, each ending its last line with a semicolon:

- One that follows `-- query: NAME` is timed. A name that begins with `join-` marks a join.
- One that follows `-- in DuckDB:` is the query before it, in DuckDB's dialect.
- `CREATE INDEX name ON table USING ...` is built once the tables are loaded.
- All others load the tables, in order.

`:stride` is 1 at full size. A smaller run skips rows by it, and so keeps the same span of time.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from benches.race.arrangements import UBTREE, Arrangement, sequential
from benches.race.bench import Bench
from benches.race.database import digest
from benches.race.progress import step
from harness import scalar

_FOLDER = Path(__file__).with_name("schemas")
_INDEX = re.compile(r"CREATE INDEX (\w+) ON (\w+) USING (.*)", re.DOTALL)


@dataclass(frozen=True)
class Application:
    """An application's indexes and queries."""

    schema: str
    tables: Sequence[str]
    # The ubtree indexes have the label UBTREE. Primary keys are not listed.
    indexes: Sequence[Arrangement]
    queries: Mapping[str, str]
    # Its repr changes whenever the tables' rows do.
    recipe: object
    # Those of the queries that must be written otherwise for DuckDB.
    duckdb_queries: Mapping[str, str] = field(default_factory=dict)
    views: Sequence[str] = ()
    # False if an ORDER BY leaves ties.
    has_total_orders: bool = True

    def index_names(self, *, ubtree: bool) -> tuple[str, ...]:
        chosen = (each for each in self.indexes if (each.label == UBTREE) == ubtree)
        return tuple(name for each in chosen for name in each.indexes)


@dataclass(frozen=True)
class SchemaFile:
    name: str
    loading: Sequence[str]
    indexes: Sequence[Arrangement]
    queries: Mapping[str, str]
    duckdb_queries: Mapping[str, str]

    @classmethod
    def read(cls, name: str, scale: float = 1) -> Self:
        # With an even stride, `i % 100` would lose most of its values.
        stride = round(1 / scale) | 1
        text = (_FOLDER / f"{name}.sql").read_text().replace(":stride", str(stride))
        loading, indexes = [], []
        queries: dict[str, str] = {}
        duckdb_queries = {}
        for piece in text.split(";\n")[:-1]:
            statement = re.sub(r"(?m)^--.*\n", "", piece).strip()
            if label := re.search(r"(?m)^-- query: (\S+)$", piece):
                queries[label[1]] = statement
            elif "-- in DuckDB:" in piece:
                duckdb_queries[next(reversed(queries))] = statement
            elif index := _INDEX.fullmatch(statement):
                kind = UBTREE if index[3].startswith(UBTREE) else "B-tree"
                indexes.append(Arrangement(kind, index[2], {index[1]: index[3]}))
            else:
                loading.append(statement)
        return cls(name, loading, indexes, queries, duckdb_queries)

    @property
    def tables(self) -> list[str]:
        return re.findall(r"(?m)^CREATE TABLE (\w+)", "\n".join(self.loading))


@contextmanager
def opened(bench: Bench, name: str) -> Iterator[Application]:
    """Works in the schema, with every table and index loaded and in shared buffers."""
    file = SchemaFile.read(name, bench.mode.scale)
    with bench.database.schema(name):
        _load(bench, file)
        bench.database.ready(*map(sequential, file.tables), *file.indexes)
        bench.database.prewarm_primary_keys(file.tables)
        yield Application(
            name,
            file.tables,
            file.indexes,
            file.queries,
            recipe=file.loading,
            duckdb_queries=file.duckdb_queries,
            views=[each for each in file.loading if each.startswith("CREATE VIEW")],
        )


def _load(bench: Bench, file: SchemaFile) -> None:
    """The tables draw on one series of random numbers, so all are loaded or none."""
    database, schema, version = bench.database, file.name, digest(file.loading)
    loaded = "SELECT obj_description(%s::regnamespace, 'pg_namespace')"
    if scalar(bench.connection, loaded, [schema]) == version:
        return
    with step(f"loading {schema}"):
        database.execute(f"DROP SCHEMA {schema} CASCADE", f"CREATE SCHEMA {schema}", *file.loading)
        for table in file.tables:
            database.vacuum(table)
        database.execute(f"COMMENT ON SCHEMA {schema} IS '{version}'")
