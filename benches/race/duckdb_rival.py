"""DuckDB as a rival: in this process, with one thread, on its own copy of a table."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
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
from benches.race.workloads import Workload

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


@contextmanager
def duckdb_copy(bench: Bench, workload: Workload) -> Iterator[DuckDb]:
    """The server's table, which must be loaded, both in a kept file and in memory."""
    table = workload.table
    file = bench.rivals_folder / f"{table}-{digest((workload.source, duckdb.__version__))}.duckdb"
    if not file.exists():
        with step(f"copying {table} to DuckDB"):
            _write_file(bench, table, file)
    with duckdb.connect(config=DUCKDB_SETTINGS) as connection:
        connection.execute(f"ATTACH '{file}' AS compressed (READ_ONLY)")
        connection.execute(f"CREATE TABLE {table} AS FROM compressed.{table}")
        yield DuckDb(connection, table)


def _write_file(bench: Bench, table: str, file: Path) -> None:
    columns = bench.connection.execute(
        "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute"
        " WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum",
        [table],
    )
    declarations = ", ".join(f'"{name}" {_FASTER_TYPES.get(kind, kind)}' for name, kind in columns)
    file.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        csv, unfinished = Path(folder) / "rows.csv", Path(folder) / "rows.duckdb"
        export = f"COPY {table} TO STDOUT (FORMAT csv, HEADER)"
        bench.database.server.run_client("psql", "-X", f"--output={csv}", f"--command={export}")
        with duckdb.connect(unfinished, config=DUCKDB_SETTINGS) as connection:
            connection.execute(f"CREATE TABLE {table} ({declarations})")
            connection.execute(f"COPY {table} FROM '{csv}' (HEADER)")
        unfinished.rename(file)


def _as_text(value: object) -> str:
    """A quoted constant takes its column's type. A bare one might be rounded as a decimal."""
    if isinstance(value, datetime):
        return str(value.astimezone(UTC).replace(tzinfo=None))
    return str(value)
