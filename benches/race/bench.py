"""What every suite is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benches.race.arrangements import Arrangement
from benches.race.database import Database
from benches.race.queries import Query
from benches.race.timing import Answers, Timing, heat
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
    # Where the rivals' times are kept between runs.
    stored_times: Path
    ubtree_only: bool

    @property
    def connection(self) -> Connection:
        return self.database.connection

    def standard(self, name: str) -> Workload:
        workload = standard_workloads(self.mode.scale)[name]
        self.database.load(workload)
        return workload

    def rows(self, at_full_size: int) -> int:
        return round(at_full_size * self.mode.scale)

    def race(
        self, arrangements: Sequence[Arrangement], queries: Sequence[Query], answers: Answers
    ) -> dict[str, Timing]:
        """By label, each arrangement's time with its fastest scan type."""
        contenders = [each for way in arrangements for each in way.contenders(queries)]
        return heat(self.connection, contenders, answers, self.mode.patience_ms)
