"""The rivals' side of the race, stored so that ubtree can run again alone."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from benches.race.arrangements import Arrangement, built_in_rivals
from benches.race.bench import Bench
from benches.race.database import SETTINGS, digest
from benches.race.first_visits import first_visits
from benches.race.progress import step
from benches.race.queries import CLASSES, Query
from benches.race.relational import relational_ubtree
from benches.race.timing import Answers, Timing, finalists, rank
from benches.race.workloads import Workload

FIRST_VISIT = "fetch, first visit"


@dataclass(frozen=True)
class RivalResults:
    # By class, then by label.
    timings: dict[str, dict[str, Timing]]
    # By class.
    answers: dict[str, Answers]
    # Bytes, by label.
    sizes: dict[str, int]


def race_rivals(bench: Bench, workload: Workload) -> RivalResults:
    database = bench.database
    sample = database.load(workload)
    built_in = built_in_rivals(workload)
    relational = relational_ubtree(database, workload)
    database.ready(*built_in, relational)
    sizes = {rival.label: database.size(rival.indexes) for rival in [*built_in, relational]}
    results = RivalResults({}, {}, sizes)
    for query_class in CLASSES:
        queries = query_class.queries(sample, bench.mode.boxes)
        answers = results.answers[query_class.name] = Answers()
        with step(f"{query_class.name}: rivals"):
            # In heats of their own, so that the best of each kind runs every box.
            results.timings[query_class.name] = {
                **bench.race(built_in, queries, answers),
                **bench.race([relational], queries, answers),
            }
        if query_class.asks == "fetch":
            known = results.timings[query_class.name]
            results.timings[FIRST_VISIT] = _first_visits(bench, built_in, known, queries, answers)
    bench.rivals_folder.mkdir(exist_ok=True)
    _file(bench, workload).write_text(json.dumps(asdict(results)))
    return results


def _first_visits(
    bench: Bench,
    rivals: Sequence[Arrangement],
    known: Mapping[str, Timing],
    queries: Sequence[Query],
    answers: Answers,
) -> dict[str, Timing]:
    """A first visit is slower than a later one, so a rival that is behind already is left out."""
    contenders = [each for way in rivals for each in way.contenders(queries)]
    timings: dict[str, Timing] = {}
    with step(f"{FIRST_VISIT}: rivals"):
        for way in sorted(rivals, key=lambda way: rank(known[way.label])):
            if timings and known[way.label].ms > min(each.ms for each in timings.values()):
                break
            own = [each for each in contenders if each.label == way.label]
            near = finalists(bench.connection, own, answers)
            timings[way.label] = min(first_visits(bench.database.server, near, answers), key=rank)
    return timings


def stored_rival_results(bench: Bench, workload: Workload) -> RivalResults:
    file = _file(bench, workload)
    if not file.exists():
        sys.exit(f"The rivals have not run these queries on {workload.table}: run the whole race.")
    stored = json.loads(file.read_text())
    return RivalResults(
        {
            class_name: {label: Timing(**timing) for label, timing in timings.items()}
            for class_name, timings in stored["timings"].items()
        },
        {class_name: Answers(**answers) for class_name, answers in stored["answers"].items()},
        stored["sizes"],
    )


def _file(bench: Bench, workload: Workload) -> Path:
    """Named after all that the times depend on, so that a change to any of it hides them."""
    sample = bench.database.load(workload)
    queries = [query_class.queries(sample, bench.mode.boxes) for query_class in CLASSES]
    recipe = (workload, built_in_rivals(workload), queries, FIRST_VISIT, SETTINGS)
    return bench.rivals_folder / f"{workload.table}-{digest(recipe)}.json"
