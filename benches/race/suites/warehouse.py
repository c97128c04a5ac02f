"""A star schema of six million sales, with and without ubtree, and in DuckDB."""

from collections.abc import Iterator

from benches.race.bench import Bench
from benches.race.comparison import Goal, compare_file, scripts_of_file
from benches.race.findings import Finding
from benches.race.profiling import Script
from benches.race.whole_schemas import SchemaFile

SCHEMA = "warehouse"
QUERIES = tuple(SchemaFile.read(SCHEMA).queries)
_GOALS = (Goal(SCHEMA, QUERIES, over_server=20, over_duckdb=3),)


def run(bench: Bench) -> Iterator[Finding]:
    return compare_file(bench, SCHEMA, _GOALS)


def scripts(bench: Bench) -> Iterator[Script]:
    return scripts_of_file(bench, SCHEMA)
