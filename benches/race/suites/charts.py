"""The SQL of reporting tools on invoices, with and without ubtree, and in DuckDB."""

from collections.abc import Iterator

from benches.race.bench import Bench
from benches.race.comparison import Goal, compare_file, scripts_of_file, with_joins, without_joins
from benches.race.findings import Finding
from benches.race.profiling import Script
from benches.race.whole_schemas import SchemaFile

SCHEMA = "charts"
QUERIES = tuple(SchemaFile.read(SCHEMA).queries)
_GOALS = (
    Goal("charts without joins", without_joins(QUERIES), over_server=14, over_duckdb=4),
    Goal("charts with joins", with_joins(QUERIES), over_server=6),
)


def run(bench: Bench) -> Iterator[Finding]:
    return compare_file(bench, SCHEMA, _GOALS)


def scripts(bench: Bench) -> Iterator[Script]:
    return scripts_of_file(bench, SCHEMA)
