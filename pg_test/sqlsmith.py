"""Random queries from sqlsmith, on small tables with ubtree indexes of every type.

A crash, a leak, or an internal error from the extension, the planner or the executor fails the
run. Other errors are expected, since most of the queries make no sense.

sqlsmith writes no GROUP BY, so each table has views that aggregate inside an index. It joins,
filters and nests those.
"""

import argparse
import re
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from random import Random, randrange

from psycopg.errors import InvalidTableDefinition, UndefinedFunction

from harness import Connection, Server, Settings, scalar
from harness.paths import RESULTS
from pg_test.generated.tables import Table
from pg_test.generated.types import DEFINITIONS, TYPES

ROLE = "smith"
ROWS = 60
PLANS_LOGGED = 0.05
SETTINGS: Settings = {
    "enable_seqscan": "off",
    "enable_sort": "off",
    "jit": "off",
    "temp_file_limit": "200MB",
    "log_error_verbosity": "verbose",
    # The plans of some queries are logged, to show that aggregates ran in an index.
    "shared_preload_libraries": "auto_explain",
    "auto_explain.log_min_duration": 0,
    "auto_explain.sample_rate": PLANS_LOGGED,
}
_ERROR = re.compile(r"ERROR:  (\w{5}): ([^\n]*).*?LOCATION:  (?:[^\n]*, )?(\S+):\d+", re.DOTALL)
# Some of the server's own functions raise internal errors for senseless arguments.
_SUSPECT_FILE = re.compile(r"\.rs$|^(exec|node|setrefs|createplan|pathnode|indexam|bufmgr)")


def create_tables(server: Server, rng: Random) -> None:
    server.psql(f"{DEFINITIONS} CREATE ROLE {ROLE} LOGIN IN ROLE pg_read_all_data;")
    with server.connect() as db:
        for number, first in enumerate(TYPES):
            table = Table(rng, first)
            db.execute(f"CREATE SCHEMA s{number}; SET search_path = s{number}, public")
            db.execute(f"{table.definition}; {table.index}; CREATE INDEX ON t USING ubtree (id)")
            table.insert(db, rng, 0, ROWS)
            db.execute(f"GRANT ALL ON t, t_id_seq TO {ROLE}")
            create_reports(db, table)
        db.execute("VACUUM ANALYZE")


def create_reports(db: Connection, table: Table) -> None:
    name = table.columns[0].name
    db.execute(f"CREATE INDEX ON t USING ubtree (id) INCLUDE ({name})")
    totals = f"count(*) AS n, count({name}) AS m, sum(id * 2), avg(id) FILTER (WHERE id > 9)"
    reports = [
        f"SELECT {totals} FROM t WHERE id > 3",
        f"SELECT id % 7 AS k, {totals}, stddev(id::numeric) FROM t GROUP BY 1 HAVING min(id) > 1",
        f"SELECT {name}, {totals} FROM t GROUP BY 1",
        f"SELECT min({name}), max({name}), count(DISTINCT {name}) FROM t",
    ]
    for number, report in enumerate(reports):
        # Some types cannot be grouped or ordered, or have extremes of a pseudo-type.
        with suppress(UndefinedFunction, InvalidTableDefinition):
            db.execute(f"CREATE VIEW report{number} AS {report}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m pg_test.sqlsmith", description=__doc__)
    parser.add_argument("seconds", type=int)
    parser.add_argument("--seed", type=int, default=randrange(2**31))
    arguments = parser.parse_args()
    print(f"Seed {arguments.seed}", flush=True)
    with Server(SETTINGS) as server:
        create_tables(server, Random(arguments.seed))
        target = f"--target={server.conninfo(user=ROLE)}"
        command = ["sqlsmith", target, f"--seed={arguments.seed}", "--exclude-catalog"]
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(command, timeout=arguments.seconds, check=False)
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / "sqlsmith.log").write_text(log := server.log())
        errors = _ERROR.findall(log)
        faults = server.trouble() + [
            f"{file}: {message}"
            for state, message, file in errors
            if state.startswith("XX") and _SUSPECT_FILE.search(file)
        ]
        for fault, times in Counter(faults).items():
            print(f"{times} times: {fault}")
        if faults:
            print(f"The queries are in {RESULTS / 'sqlsmith.log'}.")
            return 1
        with server.connect() as db:
            queries = scalar(db, "SELECT sum(xact_rollback) FROM pg_stat_database")
            scans = scalar(db, "SELECT sum(idx_scan) FROM pg_stat_user_indexes")
            db.execute(
                "SELECT ubtree_check(indexrelid, heapallindexed => true) FROM pg_stat_user_indexes"
            )
    print(f"{queries} queries, of which {len(errors)} failed harmlessly; {scans} ubtree scans.")
    aggregates = log.count("(UbtreeAggregate)")
    print(f"{aggregates} UbtreeAggregate nodes in {PLANS_LOGGED:.0%} of the plans.")
    return 0 if scans and aggregates else 1


if __name__ == "__main__":
    sys.exit(main())
