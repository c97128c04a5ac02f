"""What every suite is given."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benches.race.arrangements import Arrangement
from benches.race.database import Database
from benches.race.plans import print_plan
from benches.race.queries import Query
from benches.race.timing import Answers, Contender, Timing, heat
from benches.race.turns import Entrant, in_turns, on_server
from benches.race.workloads import Workload, standard_workloads
from harness import Connection


@dataclass(frozen=True)
class Mode:
    name: str
    # The share of their full size that tables have.
    scale: float
    boxes: int
    # How long even a hopeless rival may run, so that its time is a fair estimate.
    patience_ms: float


FULL = Mode("full", scale=1, boxes=30, patience_ms=250)
QUICK = Mode("quick", scale=0.02, boxes=6, patience_ms=0)


@dataclass(frozen=True)
class Bench:
    database: Database
    mode: Mode
    # Those that the user picked. A suite that is about one table ignores the choice.
    workloads: Sequence[Workload]
    # Where the rivals' times, and DuckDB's tables, are kept between runs.
    rivals_folder: Path
    ubtree_only: bool
    # The names that the user picked from the suites' QUERIES; empty for all.
    queries: Sequence[str]
    prints_plans: bool
    # These two apply to the suites that time whole applications.
    races_duckdb: bool
    page_costs: Sequence[float]

    @property
    def connection(self) -> Connection:
        return self.database.connection

    def standard(self, name: str) -> Workload:
        workload = standard_workloads(self.mode.scale)[name]
        self.database.load(workload)
        return workload

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.queries or name in self.queries]

    def rows(self, at_full_size: int) -> int:
        return round(at_full_size * self.mode.scale)

    def race(
        self, arrangements: Sequence[Arrangement], queries: Sequence[Query], answers: Answers
    ) -> dict[str, Timing]:
        """By label, each arrangement's time with its fastest scan type."""
        contenders = [each for way in arrangements for each in way.contenders(queries)]
        return heat(self.connection, contenders, answers, self.mode.patience_ms)

    def in_turns(
        self, contenders: Sequence[Contender], answers: Answers, others: Sequence[Entrant] = ()
    ) -> list[Timing]:
        """The time of each contender, and then of each of the `others`, which are not servers."""
        entrants = [on_server(self.connection, contender, answers) for contender in contenders]
        timings = in_turns([*entrants, *others])
        if self.prints_plans:
            for contender in contenders:
                print_plan(self.connection, contender)
        return timings
