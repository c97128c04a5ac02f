"""What a suite finds: tables, targets and charts."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from tabulate import tabulate

from benches.race.timing import Timing

_RELATIONS = {
    "at least": operator.ge,
    "at most": operator.le,
    "more than": operator.gt,
    "less than": operator.lt,
}
Cell = str | int | float | Timing


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Mapping[str, Cell]]

    def markdown(self) -> str:
        shown = [{header: show(cell) for header, cell in row.items()} for row in self.rows]
        table = tabulate(shown, headers="keys", tablefmt="github", disable_numparse=True)
        return f"{self.title}\n\n{table}\n"


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    relation: Literal["at least", "at most", "more than", "less than"]
    bound: float
    unit: str = "x"

    @property
    def met(self) -> bool:
        return bool(_RELATIONS[self.relation](self.measured, self.bound))


@dataclass(frozen=True)
class Panel:
    title: str
    labels: Sequence[str]
    # By series, a value for each label.
    series: Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Chart:
    title: str
    kind: Literal["bars", "lines"]
    unit: str
    panels: Sequence[Panel]


Finding = Table | Target | Chart


def targets_table(targets: Sequence[Target]) -> Table:
    rows = [
        {
            "what": target.what,
            "measured": f"{show(target.measured)}{target.unit}",
            "target": f"{target.relation} {target.bound:g}{target.unit}",
            "met": "yes" if target.met else "NO",
        }
        for target in targets
    ]
    return Table("Targets", rows)


def show(cell: Cell) -> str:
    """Text for a cell. A fraction gets three significant digits."""
    if isinstance(cell, Timing):
        return f"{'' if cell.complete else '~'}{show(cell.ms)}"
    if isinstance(cell, float) and cell != 0:
        return f"{cell:,.{max(0, 2 - math.floor(math.log10(abs(cell))))}f}"
    return cell if isinstance(cell, str) else f"{cell:,}"
