"""PostGIS points beside a time and a price: ubtree against GiST, SP-GiST and btree_gist."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from random import Random

from benches.race.arrangements import UBTREE, Arrangement, one_index
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.sources import Select
from benches.race.timing import BITMAP, INDEX, PLANNER, Answers, Timing, finalists, rank

_ROWS = 2_000_000
_PLACES = 8
_BTREE_GIST = "btree_gist"
_SP_GIST = "SP-GiST"
_METRES_IN_A_DEGREE = 111_000

# Cluster number n of 200 has about 1/n of the rows, and lies somewhere in Europe.
_POINTS = """
    SELECT n AS id,
        ST_Point(-9 + cluster * 7919 % 389 / 10.0 + spread * cos(angle),
            37 + cluster * 104729 % 229 / 10.0 + spread * sin(angle), 4326)::{type}(Point, 4326)
            AS place,
        timestamptz '2026-01-01 00:00+00' + random() * interval '365 days' AS at,
        round((random() * 100)::numeric, 2) AS price
    FROM (
        SELECT n, floor(201 ^ random())::int AS cluster, 2 * pi() * random() AS angle,
            0.1 * sqrt(-2 * ln(1 - random())) AS spread
        FROM generate_series(1, {rows}) n
    ) drawn"""

_BOX = "place && ST_MakeEnvelope({x} - 0.1, {y} - 0.1, {x} + 0.1, {y} + 0.1, 4326)::{type}"
_INSIDE = "ST_Intersects(place, '{hexagon}'::{type})"
_NEAR = "ST_DWithin(place, ST_Point({x}, {y}, 4326)::{type}, {radius})"
_PERIOD = "at >= '2026-{month:02}-01 00:00+00' AND at < '2026-{month:02}-28 00:00+00'"
_NEAREST = "ORDER BY place <-> ST_Point({x}, {y}, 4326)::{type} LIMIT 10"
# Every row is fetched from the table, and none is sent.
_ROWS_OF = "SELECT count(*), sum(id) FROM {table} WHERE "


@dataclass(frozen=True)
class _Question:
    statement: str
    target: float


_QUESTIONS = {
    "count": _Question(f"SELECT count(*) FROM {{table}} WHERE {_BOX} AND {_PERIOD}", 10),
    "sum": _Question(f"SELECT sum(price) FROM {{table}} WHERE {_BOX} AND {_PERIOD}", 10),
    "intersects": _Question(f"{_ROWS_OF}{_INSIDE} AND {_PERIOD}", 2),
    "dwithin": _Question(f"{_ROWS_OF}{_NEAR} AND {_PERIOD}", 2),
    "nearest": _Question(f"SELECT id FROM {{table}} WHERE price < 1 {_NEAREST}", 3),
    "count-alone": _Question(f"SELECT count(*) FROM {{table}} WHERE {_BOX}", 0.8),
    "intersects-alone": _Question(f"{_ROWS_OF}{_INSIDE}", 0.8),
    "dwithin-alone": _Question(f"{_ROWS_OF}{_NEAR}", 0.8),
    "nearest-alone": _Question(f"SELECT id FROM {{table}} {_NEAREST}", 0.8),
}
_TYPES = ("geometry", "geography")
QUERIES = tuple(f"{name}-{question}" for name in _TYPES for question in _QUESTIONS)


def run(bench: Bench) -> Iterator[Finding]:
    database = bench.database
    database.execute("CREATE EXTENSION IF NOT EXISTS ubtree_postgis CASCADE")
    rows: list[dict[str, Cell]] = []
    targets = []
    for name in _TYPES:
        chosen = bench.chosen(f"{name}-{question}" for question in _QUESTIONS)
        if not chosen:
            continue
        table = f"space_{name}"
        database.table(table, Select(_POINTS.format(type=name, rows=bench.rows(_ROWS))))
        ours, rivals = _ubtree(table), _rivals(table)
        database.ready(ours, *rivals.values())
        size = database.size(ours.indexes) / database.size(rivals[_BTREE_GIST].indexes)
        targets.append(Target(f"space, {name}: size over btree_gist's", size, "at most", 0.4))
        for query in chosen:
            question = _QUESTIONS[query.removeprefix(f"{name}-")]
            statements = [question.statement.format(**each) for each in _places(bench, name)]
            with step(query):
                own, theirs = _race(bench, ours, rivals.values(), statements)
            speed = theirs.ms / own.ms
            rows.append(
                {
                    "query": query,
                    "ubtree, ms": own.ms,
                    "best rival": f"{theirs.label}, {theirs.scan}",
                    "its ms": theirs.ms,
                    "speed": speed,
                }
            )
            targets.append(Target(f"space: {query}", speed, "at least", question.target))
    yield Table("Space and time: speed against the best rival", rows)
    yield from targets


def _ubtree(table: str) -> Arrangement:
    return one_index(UBTREE, table, "ubtree", "ubtree (place, at, price)")


def _rivals(table: str) -> dict[str, Arrangement]:
    gist = one_index("GiST", table, "gist", "gist (place)")
    b_trees = {f"{table}_{column}": f"btree ({column})" for column in ("at", "price")}
    rivals = [
        one_index(_BTREE_GIST, table, "btree_gist", "gist (place, at, price)"),
        gist,
        one_index(_SP_GIST, table, "spgist", "spgist (place)"),
        Arrangement("GiST beside B-trees", table, {**gist.indexes, **b_trees}),
    ]
    return {rival.label: rival for rival in rivals}


def _race(
    bench: Bench, ours: Arrangement, rivals: Iterable[Arrangement], statements: Sequence[str]
) -> tuple[Timing, Timing]:
    """The times of ubtree, on the planner's choice, and of the best rival on its best scan."""
    scans, answers = (INDEX, BITMAP, PLANNER), Answers()
    entered = [rival.contender(scan, statements) for rival in rivals for scan in scans]
    if "WHERE" not in statements[0]:
        # These could only sort the whole table: PostGIS's SP-GiST classes have no distance.
        entered = [each for each in entered if each.scan != BITMAP and each.label != _SP_GIST]
    others = finalists(bench.connection, entered, answers)
    own, *theirs = bench.in_turns([ours.contender(PLANNER, statements), *others], answers)
    return own, min(theirs, key=rank)


def _places(bench: Bench, name: str) -> Iterator[dict[str, object]]:
    """Near some of the rows, so that busy places are asked about more often."""
    table, rng = f"space_{name}", Random(1)
    query = f"SELECT ST_X(place::geometry), ST_Y(place::geometry) FROM {table} LIMIT {_PLACES}"
    for near_x, near_y in bench.connection.execute(query).fetchall():
        x, y = (round(each + rng.uniform(-0.01, 0.01), 5) for each in (near_x, near_y))
        angles = [0.3 + corner % 6 * math.pi / 3 for corner in range(7)]
        ring = ", ".join(f"{x + 0.04 * math.cos(a)} {y + 0.04 * math.sin(a)}" for a in angles)
        yield {
            "table": table,
            "type": name,
            "x": x,
            "y": y,
            "hexagon": f"SRID=4326;POLYGON(({ring}))",
            "radius": 0.03 * (_METRES_IN_A_DEGREE if name == "geography" else 1),
            "month": rng.randint(1, 12),
        }
