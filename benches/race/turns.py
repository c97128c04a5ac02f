"""Timing a few contenders in turns, so that a drift in the machine's speed meets them all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from statistics import fmean

from benches.race.timing import Answers, Contender, Timing, alone, timed
from harness import Connection

# Short statements are repeated within a turn, since their first run refills the caches.
_LEAST_TURN_MS = 30
# Turns go on until each entrant's two best are this near, or one entrant has spent the budget.
_SETTLED = 1.05
_BUDGET_MS = 2500
_LEAST_TURNS = 2
_MOST_TURNS = 10
# Two short turns may agree by chance, and more of them cost little.
_LEAST_TOTAL_MS = 120

# Gives a statement's milliseconds and its rows as text.
Timer = Callable[[str], tuple[float, str]]


@dataclass(frozen=True)
class Entrant:
    contender: Contender
    # Prepares the contender's database for one turn.
    turn: Callable[[], AbstractContextManager[Timer]]
    answers: Answers


def on_server(connection: Connection, contender: Contender, answers: Answers) -> Entrant:
    @contextmanager
    def turn() -> Iterator[Timer]:
        with alone(connection, contender):
            yield partial(timed, connection)

    return Entrant(contender, turn, answers)


class _Record:
    """One entrant's times so far."""

    def __init__(self, entrant: Entrant) -> None:
        self.entrant = entrant
        # For each turn, the best time of each statement.
        self.turns: list[list[float]] = []
        self.spent_ms = 0.0

    def take_turn(self) -> None:
        numbers = range(len(self.entrant.contender.statements))
        with self.entrant.turn() as timer:
            self.turns.append([self._best_ms(timer, number) for number in numbers])

    @property
    def is_settled(self) -> bool:
        if len(self.turns) < _LEAST_TURNS or self.spent_ms < _LEAST_TOTAL_MS:
            return False
        best, second_best = sorted(map(sum, self.turns))[:2]
        return second_best <= _SETTLED * best

    def timing(self) -> Timing:
        contender = self.entrant.contender
        ms = fmean(map(min, zip(*self.turns, strict=True)))
        return Timing(contender.label, contender.scan.name, ms, complete=True)

    def _best_ms(self, timer: Timer, number: int) -> float:
        contender = self.entrant.contender
        times: list[float] = []
        while sum(times) < _LEAST_TURN_MS / len(contender.statements):
            elapsed, answer = timer(contender.statements[number])
            self.entrant.answers.check(number, answer, contender)
            times.append(elapsed)
        self.spent_ms += sum(times)
        return min(times)


def in_turns(entrants: Sequence[Entrant]) -> list[Timing]:
    """For each entrant, the mean of its statements' best times. All get as many turns."""
    records = [_Record(entrant) for entrant in entrants]
    for turn in range(_MOST_TURNS):
        for record in reversed(records) if turn % 2 else records:
            record.take_turn()
        is_costly = max(record.spent_ms for record in records) >= _BUDGET_MS
        if all(record.is_settled for record in records) or (is_costly and turn + 1 >= _LEAST_TURNS):
            break
    return [record.timing() for record in records]
