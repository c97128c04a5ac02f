"""Ten nearest neighbours with a 5% filter on a third column, against GiST."""

import random
from collections.abc import Iterator

from benches.race.arrangements import one_index
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import mean_pages
from benches.race.sources import Select
from benches.race.timing import ORDERED, Answers, best
from benches.race.workloads import DOMAIN

_ROWS = 2_000_000
_FILTER_WIDTH = DOMAIN // 20
_GIST = "GiST (location, price)"
# By label: the index's suffix, its definition, and the distance that it orders by.
_INDEXES = {
    _GIST: ("gist", "gist (location, price)", "location <-> point{}"),
    "ubtree (location, price)": ("point", "ubtree (location, price)", "location <-> point{}"),
    "ubtree (x, y, price)": ("plain", "ubtree (x, y, price)", "ubpoint(x, y) <-> ubpoint{}"),
}


def run(bench: Bench) -> Iterator[Finding]:
    places = f"""
        SELECT *, point(x, y) AS location FROM (
            SELECT id, random() * {DOMAIN} AS x, random() * {DOMAIN} AS y,
                (random() * {DOMAIN})::int AS price
            FROM generate_series(1, {bench.rows(_ROWS)}) id) places"""
    bench.database.table("places", Select(places))
    generator = random.Random("places")
    origins = [
        (generator.randrange(DOMAIN), generator.randrange(DOMAIN)) for _ in range(bench.mode.boxes)
    ]
    prices = [generator.randrange(DOMAIN - _FILTER_WIDTH) for _ in origins]
    rows: list[dict[str, Cell]] = []
    answers, times = Answers(), {}
    for label, (suffix, definition, distance) in _INDEXES.items():
        index = one_index(label, "places", suffix, definition)
        bench.database.ready(index)
        statements = [
            f"SELECT id FROM places WHERE price BETWEEN {price} AND {price + _FILTER_WIDTH}"
            f" ORDER BY {distance.format(origin)} LIMIT 10"
            for origin, price in zip(origins, prices, strict=True)
        ]
        contender = index.contender(ORDERED, statements)
        times[label] = best(bench.connection, [contender], answers).ms
        pages = mean_pages(bench.connection, contender)
        rows.append({"": label, "ms": times[label], "pages": pages})
        if label != _GIST:
            speed_up = times[_GIST] / times[label]
            yield Target(f"nearest, {label}: speed over GiST", speed_up, "at least", 2)
    yield Table("Ten nearest neighbours", rows)
