"""A web analytics dashboard, with and without ubtree, and in DuckDB."""

from collections.abc import Iterator

from benches.race.bench import Bench
from benches.race.comparison import Goal, compare_file, scripts_of_file, with_joins, without_joins
from benches.race.findings import Finding
from benches.race.profiling import Script
from benches.race.whole_schemas import SchemaFile

SCHEMA = "traffic"
QUERIES = tuple(SchemaFile.read(SCHEMA).queries)
_GOALS = (
    Goal("traffic without joins", without_joins(QUERIES), over_server=9, over_duckdb=1.4),
    Goal("traffic with joins", with_joins(QUERIES), over_server=7, over_duckdb=1.1),
)


def run(bench: Bench) -> Iterator[Finding]:
    return compare_file(bench, SCHEMA, _GOALS)


def scripts(bench: Bench) -> Iterator[Script]:
    return scripts_of_file(bench, SCHEMA)
