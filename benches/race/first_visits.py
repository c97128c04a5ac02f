"""Timing statements on connections that have not touched their pages yet.

The pages are in shared buffers, but the new backend must map them, and remembers none of them.
"""

from collections.abc import Iterable
from statistics import fmean

from benches.race.timing import Answers, Contender, Timing, alone, timed
from harness import Server

_CONNECTIONS = 3


def first_visits(server: Server, contenders: Iterable[Contender], answers: Answers) -> list[Timing]:
    """Each connection runs every statement once, and each statement keeps its best time."""
    runs: dict[Contender, list[list[float]]] = {contender: [] for contender in contenders}
    for _ in range(_CONNECTIONS):
        for contender, times in runs.items():
            times.append(_run(server, contender, answers))
    return [
        Timing(each.label, each.scan.name, fmean(map(min, zip(*times, strict=True))), complete=True)
        for each, times in runs.items()
    ]


def _run(server: Server, contender: Contender, answers: Answers) -> list[float]:
    times = []
    with server.connect() as connection, alone(connection, contender):
        for number, statement in enumerate(contender.statements):
            elapsed, answer = timed(connection, statement)
            answers.check(number, answer, contender)
            times.append(elapsed)
    return times
