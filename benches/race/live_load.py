"""Two pgbench writers and a reader of reports on one table, with autovacuum at its defaults."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import fmean

from benches.race.arrangements import Arrangement
from benches.race.changing_tables import VALUES
from benches.race.database import SETTINGS, Database
from benches.race.queries import Query
from benches.race.timing import PLANNER, Answers, Scan, alone, timed
from benches.race.workloads import DOMAIN, Workload
from harness import ProgramError, scalar, wait_until

# By table, a new row's columns after `row_id`, given its number as `n`.
NEW_ROWS = {
    "uniform4": "n, " + f"random() * {DOMAIN}, " * 4 + "repeat('x', 40)",
    "events": "n, timestamptz '2024-01-01 00:00+00' + n * interval '1 second', 500 * random() ^ 3,"
    " exp(3 + sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())), repeat('x', 40)",
}
_WITHOUT_INDEXES = Scan("sequential scan", ("indexscan", "indexonlyscan", "bitmapscan"))
_AUTOVACUUM_PATIENCE_SECONDS = 600


@contextmanager
def autovacuum_running(database: Database) -> Iterator[None]:
    database.restart({"autovacuum": "on"})
    try:
        yield
    finally:
        database.restart({"autovacuum": SETTINGS["autovacuum"]})


@dataclass
class LiveTable:
    """A copy of `workload`'s table, on which `index` is the only one besides the primary key."""

    database: Database
    workload: Workload
    index: Arrangement
    queries: Sequence[Query]
    reader_ms: list[float] = field(default_factory=list)
    # For each turn, the writers' transactions a second.
    _rates: list[float] = field(default_factory=list)

    @property
    def writes_a_second(self) -> float:
        return fmean(self._rates)

    def prepare(self) -> None:
        table, first = self.index.table, self.database.load(self.workload).table_rows + 1
        self.database.execute(
            f"ALTER TABLE {table} ADD PRIMARY KEY (row_id)",
            f"CREATE SEQUENCE {table}_ids START {first} OWNED BY {table}.row_id",
        )
        self.database.vacuum(table)
        self.database.prewarm([table, f"{table}_pkey", *self.index.indexes])

    def take_turn(self, seconds: int) -> None:
        """Autovacuum may visit the table only meanwhile, or it would slow the other's turn."""
        database, table = self.database, self.index.table
        statements = itertools.cycle([self.index.sql(query) for query in self.queries])
        database.execute(f"ALTER TABLE {table} RESET (autovacuum_enabled)")
        options = ["--client=2", f"--time={seconds}", f"--random-seed={len(self._rates)}"]
        with database.server.pgbench(self._scripts(), *options) as writers:
            while writers.poll() is None:
                self.reader_ms.append(timed(database.connection, next(statements))[0])
            output = writers.communicate()[0]
        rate = re.search(r"^tps = ([\d.]+)", output, re.MULTILINE)
        if writers.returncode != 0 or rate is None:
            raise ProgramError(f"pgbench exited with {writers.returncode}\n{output}")
        self._rates.append(float(rate[1]))
        wait_until(self._is_left_alone, "autovacuum", _AUTOVACUUM_PATIENCE_SECONDS)
        database.execute(f"ALTER TABLE {table} SET (autovacuum_enabled = off)")

    def check_answers(self, answers: Answers) -> None:
        """The two tables have had different writes, so each is checked by scanning itself."""
        connection = self.database.connection
        statements = [self.index.sql(query) for query in self.queries]
        for scan in (_WITHOUT_INDEXES, PLANNER):
            contender = self.index.contender(scan, statements)
            with alone(connection, contender):
                for number, statement in enumerate(statements):
                    answers.check(number, timed(connection, statement)[1], contender)

    def _is_left_alone(self) -> bool:
        workers = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'autovacuum worker'"
        return not scalar(self.database.connection, workers)

    def _scripts(self) -> list[str]:
        table, value = self.index.table, VALUES[self.workload.table]
        draw = "\\set draw random(0, 1000000000)\n"
        any_row = f"row_id = (SELECT 1 + :draw % last_value FROM {table}_ids)"
        new_row = f"SELECT n, {NEW_ROWS[self.workload.table]} FROM nextval('{table}_ids') n"
        return [
            f"INSERT INTO {table} {new_row};",
            f"{draw}UPDATE {table} SET {value} = {value} + 1 WHERE {any_row};",
            f"{draw}DELETE FROM {table} WHERE {any_row};",
        ]
