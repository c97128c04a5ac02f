"""Timing statements with one arrangement of indexes visible, and checking their answers."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import fmean

from psycopg import errors, pq

from harness import Connection

# A contender drops out once it has used this many times the leader's total time.
_HOPELESS = 1.5
_FIRST_BUDGET_MS = 100.0
_BUDGET_GROWTH = 1.5
# Those near the lead run again, and each statement keeps its best time, to shed noise.
_NEAR_THE_LEAD = 3
_REPEATS = 2


@dataclass(frozen=True)
class Scan:
    """A scan type, forced by turning off the planner's other methods."""

    name: str
    disabled: tuple[str, ...]
    # Other settings, each as it follows SET.
    settings: tuple[str, ...] = ()


INDEX = Scan("index scan", ("seqscan", "bitmapscan"))
BITMAP = Scan("bitmap scan", ("seqscan", "indexscan", "indexonlyscan"))
ORDERED = Scan("ordered scan", ("seqscan", "bitmapscan", "sort"))
PLANNER = Scan("planner's choice", ())


@dataclass(frozen=True)
class Contender:
    label: str
    table: str
    indexes: tuple[str, ...]
    scan: Scan
    statements: tuple[str, ...]
    # Tables besides `table` on which only `indexes` and the primary key are visible.
    joined_tables: tuple[str, ...] = ()


@dataclass(frozen=True)
class Timing:
    label: str
    scan: str
    ms: float
    # False if it dropped out, and `ms` is the mean of only the first statements.
    complete: bool


class WrongAnswerError(RuntimeError):
    """Two ways to ask one question gave different answers."""


@dataclass
class Answers:
    """The first answer to each statement of a list, which every later one must equal."""

    known: list[str] = field(default_factory=list)
    # False where the statements leave the order of some rows open.
    ordered: bool = True
    # The share by which two numbers may differ, as float sums do in another order. With a
    # tolerance, the way in which a value is written does not count either.
    tolerance: float = 0

    def check(self, number: int, answer: str, contender: Contender) -> None:
        if number == len(self.known):
            self.known.append(answer)
        elif not self._agree(answer, self.known[number]):
            raise WrongAnswerError(
                f"{contender.label} ({contender.scan.name}) answered {answer!r} where an earlier"
                f" run gave {self.known[number]!r}, to:\n{contender.statements[number]}"
            )

    def _agree(self, answer: str, known: str) -> bool:
        if answer == known:
            return True
        found, expected = self._values(answer), self._values(known)
        return len(found) == len(expected) and all(map(self._is_close, found, expected))

    def _values(self, answer: str) -> list[str]:
        rows = answer.split("\n")
        return "|".join(rows if self.ordered else sorted(rows)).split("|")

    def _is_close(self, value: str, known: str) -> bool:
        if value == known or not self.tolerance:
            return value == known
        try:
            return math.isclose(float(value), float(known), rel_tol=self.tolerance)
        except ValueError:
            return _plainly_written(value) == _plainly_written(known)


def _plainly_written(value: str) -> str:
    """Without the padding of a char(n), the offset of UTC, or a time's needless zeros."""
    bare = value.rstrip().removesuffix("+00")
    return re.sub(r"(:\d\d\.\d*?)0+$", r"\1", bare).removesuffix(" 00:00:00")


def timed(connection: Connection, statement: str) -> tuple[float, str]:
    """A statement's milliseconds and its rows as text, straight through libpq."""
    command = statement.encode()
    started = time.perf_counter()
    result = connection.pgconn.exec_(command)
    elapsed = time.perf_counter() - started
    if result.status == pq.ExecStatus.FATAL_ERROR:
        error = errors.error_from_result(result)
        error.add_note(statement)
        raise error
    rows = (
        b"|".join(result.get_value(row, column) or b"" for column in range(result.nfields))
        for row in range(result.ntuples)
    )
    return elapsed * 1000, b"\n".join(rows).decode()


def isolating_statements(connection: Connection, contender: Contender) -> list[str]:
    """What hides the other indexes and scan types, in a transaction that will be rolled back."""
    present = connection.execute(
        "SELECT indexrelid::regclass::text FROM pg_index"
        " WHERE indrelid = ANY (%s::text[]::regclass[]) AND NOT indisprimary",
        [[contender.table, *contender.joined_tables]],
    )
    return [
        *(f"DROP INDEX {name}" for (name,) in present if name not in contender.indexes),
        *(f"SET LOCAL enable_{method} = off" for method in contender.scan.disabled),
        *(f"SET LOCAL {setting}" for setting in contender.scan.settings),
    ]


@contextmanager
def alone(connection: Connection, contender: Contender) -> Iterator[None]:
    with connection.transaction(force_rollback=True):
        for statement in isolating_statements(connection, contender):
            connection.execute(statement)
        # Dropping an index empties the table's caches; no timed statement should refill them.
        connection.execute(f"EXPLAIN {contender.statements[0]}")
        yield


class _Runner:
    """One contender's progress through its statements."""

    def __init__(self, connection: Connection, contender: Contender, answers: Answers) -> None:
        self.connection = connection
        self.contender = contender
        self.answers = answers
        self.times: list[float] = []

    @property
    def complete(self) -> bool:
        return len(self.times) == len(self.contender.statements)

    def advance(self, budget_ms: float) -> None:
        if self.complete or sum(self.times) >= budget_ms:
            return
        with alone(self.connection, self.contender):
            while not self.complete and sum(self.times) < budget_ms:
                self.times.append(self._time(len(self.times)))

    def repeat(self) -> None:
        with alone(self.connection, self.contender):
            self.times = [min(best, self._time(number)) for number, best in enumerate(self.times)]

    def timing(self) -> Timing:
        contender = self.contender
        return Timing(contender.label, contender.scan.name, fmean(self.times), self.complete)

    def _time(self, number: int) -> float:
        elapsed, answer = timed(self.connection, self.contender.statements[number])
        self.answers.check(number, answer, self.contender)
        return elapsed


def _run_once(
    connection: Connection,
    contenders: Sequence[Contender],
    answers: Answers,
    patience_ms: float = 0,
    to_beat: Timing | None = None,
) -> list[_Runner]:
    """
    All advance under a growing time budget, so one drops out only when it has had `patience_ms`
    and can no longer win, whatever its remaining times.
    """
    runners = [_Runner(connection, each, answers) for each in distinct(connection, contenders)]
    budget = max(_FIRST_BUDGET_MS, patience_ms)
    limit = _HOPELESS * to_beat.ms * len(contenders[0].statements) if to_beat else math.inf
    while True:
        for runner in runners:
            runner.advance(min(budget, limit))
            if runner.complete:
                limit = min(limit, max(patience_ms, _HOPELESS * sum(runner.times)))
        if budget >= limit:
            return runners
        budget *= _BUDGET_GROWTH


def finalists(
    connection: Connection, contenders: Sequence[Contender], answers: Answers
) -> list[Contender]:
    """Those that one run of the statements leaves with a chance to be the fastest."""
    finishers = [each for each in _run_once(connection, contenders, answers) if each.complete]
    limit = _HOPELESS * min(sum(each.times) for each in finishers)
    return [each.contender for each in finishers if sum(each.times) <= limit]


def heat(
    connection: Connection,
    contenders: Sequence[Contender],
    answers: Answers,
    patience_ms: float = 0,
    to_beat: Timing | None = None,
) -> dict[str, Timing]:
    """By label, the fastest scan type. A hopeless one drops out after `patience_ms`."""
    runners = _run_once(connection, contenders, answers, patience_ms, to_beat)
    finishers = sorted((each for each in runners if each.complete), key=lambda r: sum(r.times))
    for _ in range(_REPEATS):
        for runner in finishers:
            if sum(runner.times) <= _NEAR_THE_LEAD * sum(finishers[0].times):
                runner.repeat()
    fastest: dict[str, Timing] = {}
    for timing in sorted((runner.timing() for runner in runners), key=rank):
        fastest.setdefault(timing.label, timing)
    return fastest


def rank(timing: Timing) -> tuple[bool, float]:
    """Sorts the fastest first. One that dropped out is slower than any that finished."""
    return not timing.complete, timing.ms


def best(
    connection: Connection,
    contenders: Sequence[Contender],
    answers: Answers,
    to_beat: Timing | None = None,
) -> Timing:
    """The fastest of these. It has run every statement, unless it is no match for `to_beat`."""
    return min(heat(connection, contenders, answers, to_beat=to_beat).values(), key=rank)


def distinct(connection: Connection, contenders: Sequence[Contender]) -> list[Contender]:
    """These contenders, without any that gets the same plans as an earlier one of its label."""
    by_plans: dict[tuple[str, ...], Contender] = {}
    for contender in contenders:
        by_plans.setdefault(label_and_plans(connection, contender), contender)
    return list(by_plans.values())


def label_and_plans(connection: Connection, contender: Contender) -> tuple[str, ...]:
    """Equal for two contenders when timing one of them is enough."""
    with alone(connection, contender):
        explained = (f"EXPLAIN (COSTS OFF) {each}" for each in contender.statements)
        return contender.label, *(timed(connection, statement)[1] for statement in explained)
