"""DuckDB as a rival: in this process, with one thread, on its own copy of the tables."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import duckdb

from benches.race.bench import Bench
from benches.race.database import digest
from benches.race.progress import step
from benches.race.queries import Query
from benches.race.timing import PLANNER, Answers, Contender
from benches.race.turns import Entrant, Timer
from benches.race.whole_schemas import Application
from benches.race.workloads import Workload
from harness import scalar

DUCKDB_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "threads": 1,
    "autoinstall_known_extensions": False,
}
# Its averages are floats.
_TOLERANCE = 1e-9
# Without a zone, since the server works in UTC and DuckDB's zoned buckets are far slower.
_FASTER_TYPES = {"timestamp with time zone": "timestamp"}
# Each of the two is the faster for some queries.
_CATALOGS = {"DuckDB, compressed": "compressed", "DuckDB, uncompressed": "memory"}


class DuckDb:
    def __init__(self, connection: duckdb.DuckDBPyConnection, table: str) -> None:
        self._connection = connection
        self._table = table

    def sql(self, query: Query) -> str:
        box = {name: (_as_text(low), _as_text(high)) for name, (low, high) in query.box.items()}
        return replace(query, box=box).sql(self._table)

    def entrants(self, statements: Sequence[str], answers: Answers) -> list[Entrant]:
        """One for each form of the table. A server must have answered before their first turn."""
        # The copy shares the list of known answers.
        nearly = replace(answers, tolerance=_TOLERANCE)
        return [
            Entrant(
                Contender(label, self._table, (), PLANNER, tuple(statements)),
                partial(self._turn, catalog),
                nearly,
            )
            for label, catalog in _CATALOGS.items()
        ]

    def _turn(self, catalog: str) -> nullcontext[Timer]:
        self._connection.execute(f"USE {catalog}")
        return nullcontext(self._timed)

    def _timed(self, statement: str) -> tuple[float, str]:
        started = time.perf_counter()
        rows = self._connection.execute(statement).fetchall()
        elapsed = time.perf_counter() - started
        lines = ("|".join("" if value is None else str(value) for value in row) for row in rows)
        return elapsed * 1000, "\n".join(lines)


def duckdb_copy(bench: Bench, workload: Workload) -> AbstractContextManager[DuckDb]:
    """The server's table, which must be loaded."""
    return _copy(bench, workload.table, workload.source, [workload.table], [])


def duckdb_application(bench: Bench, application: Application) -> AbstractContextManager[DuckDb]:
    """The tables and views of an application, which must be open."""
    return _copy(
        bench, application.schema, application.recipe, application.tables, application.views
    )


@contextmanager
def _copy(
    bench: Bench, name: str, recipe: object, tables: Sequence[str], views: Sequence[str]
) -> Iterator[DuckDb]:
    """Both in a kept file and in memory."""
    file = bench.rivals_folder / f"{name}-{digest((recipe, duckdb.__version__))}.duckdb"
    if not file.exists():
        with step(f"copying {name} to DuckDB"):
            _write_file(bench, tables, views, file)
    with duckdb.connect(config=DUCKDB_SETTINGS) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        connection.execute(f"ATTACH '{file}' AS compressed (READ_ONLY)")
        connection.execute("COPY FROM DATABASE compressed TO memory")
        yield DuckDb(connection, name)


def _write_file(bench: Bench, tables: Sequence[str], views: Sequence[str], file: Path) -> None:
    file.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        csv, unfinished = Path(folder) / "rows.csv", Path(folder) / "rows.duckdb"
        with duckdb.connect(unfinished, config=DUCKDB_SETTINGS) as connection:
            for table in tables:
                connection.execute(f"CREATE TABLE {table} ({_export(bench, table, csv)})")
                connection.execute(f"COPY {table} FROM '{csv}' (HEADER)")
            for view in views:
                connection.execute(view)
        unfinished.rename(file)


def _export(bench: Bench, table: str, csv: Path) -> str:
    """Writes the table's rows, and returns the declarations of its columns for DuckDB."""
    columns = bench.connection.execute(
        "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute"
        " WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum",
        [table],
    ).fetchall()
    # DuckDB would take the padding of a char(n) for a part of its value.
    outputs = ", ".join(
        f'"{name}"::text' if kind.startswith("character(") else f'"{name}"'
        for name, kind in columns
    )
    schema = scalar(bench.connection, "SELECT current_schema")
    export = f"COPY (SELECT {outputs} FROM {schema}.{table}) TO STDOUT (FORMAT csv, HEADER)"
    bench.database.server.run_client("psql", "-X", f"--output={csv}", f"--command={export}")
    return ", ".join(f'"{name}" {_FASTER_TYPES.get(kind, kind)}' for name, kind in columns)


def _as_text(value: object) -> str:
    """A quoted constant takes its column's type. A bare one might be rounded as a decimal."""
    if isinstance(value, datetime):
        return str(value.astimezone(UTC).replace(tzinfo=None))
    return str(value)
