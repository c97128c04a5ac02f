"""Queries that users have reported as slow, with ubtree beside an expert's B-tree."""

from collections.abc import Iterator

from benches.race.bench import Bench
from benches.race.comparison import Goal, compare_file, scripts_of_file
from benches.race.findings import Finding
from benches.race.profiling import Script
from benches.race.whole_schemas import SchemaFile

SCHEMA = "slow"
QUERIES = tuple(SchemaFile.read(SCHEMA).queries)
_GOALS = (Goal(SCHEMA, QUERIES, over_server=3.5),)


def run(bench: Bench) -> Iterator[Finding]:
    return compare_file(bench, SCHEMA, _GOALS)


def scripts(bench: Bench) -> Iterator[Script]:
    return scripts_of_file(bench, SCHEMA)
