"""The suites: modules with a one-line description, and a `run(bench)` that yields findings."""

from benches.race.suites import (
    build,
    cluster,
    cold,
    diagonal,
    growth,
    inserts,
    nearest,
    planner,
    points,
    race,
    scaling,
    star,
    tetris,
    tpch,
)

_IN_ORDER = (
    race,
    points,
    build,
    inserts,
    tpch,
    growth,
    diagonal,
    tetris,
    nearest,
    planner,
    cluster,
    star,
    cold,
    scaling,
)
SUITES = {module.__name__.rpartition(".")[2]: module for module in _IN_ORDER}
