"""Races ubtree against PostgreSQL's other indexes, and checks that all answers agree."""

import argparse
import os
import sys
import textwrap
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb
import psycopg

from benches.race import report
from benches.race.bench import FULL, QUICK, Bench
from benches.race.database import SETTINGS, Database
from benches.race.findings import Target, targets_table
from benches.race.profiling import race_scripts, write_scripts
from benches.race.progress import say
from benches.race.prompt import open_psql
from benches.race.suites import DEFAULT_SUITES, SUITES
from benches.race.timing import WrongAnswerError
from benches.race.workloads import standard_workloads
from harness import Installation, ProgramError, Server, scalar
from harness.paths import RESULTS, server_cache

# Enough for the largest table with all of its indexes.
_FULL_SIZE_BUFFERS_MB = 5 * 1024
_LEAST_BUFFERS_MB = 512


def _queries_of(suite: str) -> Sequence[str]:
    return getattr(SUITES[suite], "QUERIES", ())


def _describe(suite: str) -> Iterator[str]:
    yield f"  {suite:14}{SUITES[suite].__doc__}"
    if queries := " ".join(_queries_of(suite)):
        indent = " " * 16
        yield textwrap.indent(textwrap.fill(f"Queries: {queries}", break_on_hyphens=False), indent)


def parse_arguments() -> argparse.Namespace:
    suites = [line for name in SUITES for line in _describe(name)]
    parser = argparse.ArgumentParser(
        prog="python -m benches.race",
        description=__doc__,
        epilog="\n".join(["suites:", *suites]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    option = parser.add_argument
    workloads = list(standard_workloads(FULL.scale))
    option("--suites", nargs="+", choices=["all", *SUITES], metavar="SUITE")
    option("--workloads", nargs="+", choices=workloads, default=workloads)
    queries = {name for suite in SUITES for name in _queries_of(suite)}
    option("--queries", nargs="+", choices=sorted(queries), default=[], metavar="QUERY")
    option("--plans", action="store_true", help="print the plans of suites that have queries")
    option("--no-duckdb", action="store_true", help="leave DuckDB out of the whole applications")
    option(
        "--page-costs",
        nargs="+",
        type=float,
        default=[1.1, 4],
        metavar="COST",
        help="the values of random_page_cost for the whole applications",
    )
    option("--quick", action="store_true", help="small tables and few boxes, to see that it works")
    option("--ubtree-only", action="store_true", help="race against the rivals' stored times")
    option("--psql", action="store_true", help="open a prompt on the first suite's data")
    option("--keep-indexes", action="store_true", help="reuse the last run's ubtree indexes")
    option("--data", type=Path, help="the folder that keeps tables and rival indexes")
    arguments = parser.parse_args()
    if not arguments.suites and arguments.queries:
        arguments.suites = ["all"]
    if not arguments.suites:
        arguments.suites = ["race"] if arguments.ubtree_only else DEFAULT_SUITES
    if "all" in arguments.suites:
        arguments.suites = list(SUITES)
    if arguments.queries:
        picked = set(arguments.queries)
        arguments.suites = [name for name in arguments.suites if picked & set(_queries_of(name))]
        if not arguments.suites:
            parser.error("none of the suites has any of these queries")
    return arguments


@contextmanager
def open_bench(arguments: argparse.Namespace) -> Iterator[Bench]:
    mode = QUICK if arguments.quick else FULL
    version = Installation.default().major_version
    folder = (arguments.data or server_cache() / "bench").resolve() / f"pg{version}-{mode.name}"
    memory_mb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") >> 20
    buffers_mb = max(
        _LEAST_BUFFERS_MB, min(int(_FULL_SIZE_BUFFERS_MB * mode.scale), memory_mb // 3)
    )
    settings = {**SETTINGS, "shared_buffers": f"{buffers_mb}MB"}
    with Server(settings, extension=False, kept_data=folder / "data") as server:
        database = Database(server)
        if not arguments.keep_indexes:
            # Nothing that an earlier build of the extension made may be measured.
            database.execute("DROP EXTENSION IF EXISTS ubtree CASCADE")
        database.execute(
            "CREATE EXTENSION IF NOT EXISTS ubtree",
            "CREATE EXTENSION IF NOT EXISTS btree_gist",
            "CREATE EXTENSION IF NOT EXISTS cube",
        )
        standard = standard_workloads(mode.scale)
        workloads = [standard[name] for name in arguments.workloads]
        yield Bench(
            database,
            mode,
            workloads,
            rivals_folder=folder / "rivals",
            ubtree_only=arguments.ubtree_only,
            queries=arguments.queries,
            prints_plans=arguments.plans,
            races_duckdb=not arguments.no_duckdb,
            page_costs=arguments.page_costs,
        )


def run_suites(bench: Bench, names: list[str], folder: Path) -> None:
    version = scalar(bench.connection, "SHOW server_version")
    conditions = (
        f"PostgreSQL {version} on {report.hardware()}, {bench.mode.name} size. Times are the"
        " client's, planning included. A time marked ~ is the mean of only the first boxes: that"
        " contender was stopped once it could no longer win."
    )
    targets: list[Target] = []
    failed = []
    for name in names:
        say(f"{name}: {SUITES[name].__doc__}")
        try:
            targets += report.publish(name, SUITES[name].run(bench), conditions, folder)
        except (psycopg.Error, duckdb.Error, LookupError, WrongAnswerError):
            if bench.connection.broken:
                raise
            # One suite's failure should not cost the others' results.
            traceback.print_exc()
            failed.append(name)
    if targets:
        print(f"\n{targets_table(targets).markdown()}")
    say(f"The tables and charts are in {folder}")
    if failed:
        sys.exit(f"These suites failed: {', '.join(failed)}")


def main() -> None:
    arguments = parse_arguments()
    folder = RESULTS / ("bench-quick" if arguments.quick else "bench")
    with open_bench(arguments) as bench:
        if arguments.psql:
            suite = SUITES[arguments.suites[0]]
            write_scripts(getattr(suite, "scripts", race_scripts)(bench), folder / "queries")
            say(f"The queries are in {folder / 'queries'}, for \\i or pgbench --file")
            open_psql(bench.database.server, getattr(suite, "SCHEMA", "public"))
        else:
            results = folder / "ubtree-only" if arguments.ubtree_only else folder
            run_suites(bench, arguments.suites, results)


if __name__ == "__main__":
    try:
        main()
    except ProgramError as error:
        sys.exit("\n".join([str(error), *getattr(error, "__notes__", [])]))
    except KeyboardInterrupt:
        sys.exit("Interrupted. Finished tables and indexes are kept.")
