"""
The suites: modules with a one-line description, and a `run(bench)` that yields findings.

One may also have QUERIES, the names by which to run a part of it; and for psql, a SCHEMA and a
`scripts(bench)` that loads its data and yields named lists of statements.
"""

from benches.race.suites import (
    application,
    build,
    changing,
    charts,
    cluster,
    cold,
    costs,
    diagonal,
    everyday,
    growth,
    inserts,
    large,
    nearest,
    planner,
    points,
    race,
    reports,
    scaling,
    slow,
    small,
    space,
    star,
    tetris,
    tpch,
    traffic,
    unpruned,
    warehouse,
)

_IN_ORDER = (
    race,
    application,
    warehouse,
    traffic,
    charts,
    slow,
    everyday,
    reports,
    changing,
    unpruned,
    small,
    space,
    points,
    build,
    inserts,
    large,
    tpch,
    growth,
    diagonal,
    tetris,
    nearest,
    planner,
    cluster,
    star,
    cold,
    costs,
    scaling,
)
SUITES = {module.__name__.rpartition(".")[2]: module for module in _IN_ORDER}
DEFAULT_SUITES = [
    "race",
    "application",
    "warehouse",
    "traffic",
    "charts",
    "slow",
    "everyday",
    "reports",
]
