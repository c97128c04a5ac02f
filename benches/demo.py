"""Shows ubtree answering box queries and reports on real flights, in a scratch server."""

import argparse
import sys
import textwrap
from collections.abc import Sequence

from benches.race.arrangements import UBTREE, Arrangement, compound, each_column, sequential, ubtree
from benches.race.database import SETTINGS, Database
from benches.race.findings import Cell, Table, show
from benches.race.plans import mean_pages
from benches.race.progress import say, step
from benches.race.prompt import open_psql
from benches.race.queries import COUNT_ALL, Query
from benches.race.reporting import covering_b_trees, covering_ubtree
from benches.race.sources import FlightsLookup
from benches.race.timing import PLANNER, Answers, best, timed
from benches.race.workloads import FLIGHTS
from harness import Server, scalar
from harness.paths import CHECKOUT, RESULTS

_BOXES = 30
_INDEX = ubtree(FLIGHTS)
_RIVALS = (compound(FLIGHTS), each_column(FLIGHTS), sequential(FLIGHTS.table))
_REPORTED = ("carrier", "dest", "arr_delay")
_COVERING_INDEX = covering_ubtree(FLIGHTS, "covering", *_REPORTED)
_REPORT_RIVALS = (*covering_b_trees(FLIGHTS, "covering", *_REPORTED), sequential(FLIGHTS.table))
_PICTURE = RESULTS / "flights.svg"
_PICTURE_BOX = "distance BETWEEN 700 AND 1500 AND dep_delay BETWEEN 10 AND 60"
_EXAMPLE = """\
SELECT count(*) FROM flights
WHERE time_hour BETWEEN '2013-07-01' AND '2013-08-01' AND dep_delay > 60
  AND distance BETWEEN 1000 AND 1500 AND air_time < 150;"""
_SORTED_EXAMPLE = """\
SELECT carrier, flight, dest, dep_delay FROM flights
WHERE time_hour >= '2013-12-01' AND distance > 2000 AND dep_delay > 0
ORDER BY dep_delay DESC LIMIT 10;"""
_REPORT = """\
SELECT carrier, count(*) AS flights, round(avg(arr_delay), 1) AS mean_delay,
       count(*) FILTER (WHERE arr_delay > 60) AS an_hour_late
FROM flights WHERE time_hour BETWEEN '2013-06-01' AND '2013-09-01' AND distance > 1000
GROUP BY carrier ORDER BY flights DESC, carrier LIMIT 5;"""
_JOINED_REPORT = """\
SELECT l.name AS airline, p.name AS airport, count(*) AS flights,
       round(avg(arr_delay), 1) AS mean_delay
FROM flights JOIN airlines l USING (carrier) JOIN airports p ON p.faa = dest
WHERE p.tzone = 'America/Chicago' AND time_hour >= '2013-06-01'
GROUP BY 1, 2 ORDER BY flights DESC, 1, 2 LIMIT 5;"""


def load_lookups(database: Database) -> None:
    for name in ("airlines", "airports"):
        database.table(name, FlightsLookup(name))


def show_plan(database: Database) -> None:
    _, plan = timed(database.connection, f"EXPLAIN (ANALYZE, BUFFERS, COSTS OFF) {_EXAMPLE}")
    say("The planner's choice, with the B-trees there too")
    print(f"\n{_indented(_EXAMPLE)}\n\n{_indented(plan)}\n", flush=True)


def show_reports(database: Database) -> None:
    say(f"Indexing again, to include {', '.join(_REPORTED)}")
    database.ready(_COVERING_INDEX, *_REPORT_RIVALS)
    say("A report on the summer's long flights")
    show_report(database, _REPORT)
    say("A report that joins the flights to their airlines and airports")
    load_lookups(database)
    show_report(database, _JOINED_REPORT)


def show_report(database: Database, report: str) -> None:
    cursor = database.connection.execute(report)
    names = [column.name for column in cursor.description or []]
    rows = [dict(zip(names, map(str, row), strict=True)) for row in cursor]
    _, plan = timed(database.connection, f"EXPLAIN (COSTS OFF) {report}")
    print(f"\n{Table(_indented(report), rows).markdown()}\n{_indented(plan)}\n", flush=True)
    times = compare(database, _COVERING_INDEX, _REPORT_RIVALS, [report])
    print(f"\n{Table('The report, on one core. All answers agree.', times).markdown()}", flush=True)


def show_counts(database: Database, queries: Sequence[Query]) -> None:
    say("Counting the flights in random boxes over all four columns")
    times = compare(database, _INDEX, _RIVALS, [query.sql(FLIGHTS.table) for query in queries])
    title = f"The mean of {len(queries)} queries, on one core. All answers agree."
    print(f"\n{Table(title, times).markdown()}", flush=True)


def compare(
    database: Database, ours: Arrangement, rivals: Sequence[Arrangement], statements: Sequence[str]
) -> list[dict[str, Cell]]:
    """ubtree as the planner uses it, against each rival's fastest scan type."""
    connection = database.connection
    answers = Answers()
    rows: list[dict[str, Cell]] = []
    times = {}
    for way in (ours, *rivals):
        contenders = {each.scan.name: each for each in way.contenders_for(statements)}
        allowed = [contenders[PLANNER.name]] if way is ours else list(contenders.values())
        with step(way.label):
            timing = best(connection, allowed, answers)
            pages = mean_pages(connection, contenders[timing.scan])
        times[way.label] = timing.ms
        rows.append(
            {
                "": way.label,
                "ms": timing,
                "time over ubtree's": f"{show(timing.ms / times[UBTREE])}x",
                "pages": round(pages),
                "size, MB": database.size(way.indexes) / 2**20 or "",
            }
        )
    return rows


def draw_regions(database: Database) -> None:
    # Regions tile the plane only when the index has no third column.
    with database.connection.transaction(force_rollback=True):
        database.execute("CREATE INDEX flights_plane ON flights USING ubtree (distance, dep_delay)")
        picture = f"SELECT ubtree_svg('flights_plane', 'distance', 'dep_delay', '{_PICTURE_BOX}')"
        RESULTS.mkdir(exist_ok=True)
        _PICTURE.write_text(scalar(database.connection, picture))


def demonstrate() -> None:
    say("Starting a scratch PostgreSQL")
    with Server({**SETTINGS, "shared_buffers": "256MB"}) as server:
        database = Database(server)
        sample = database.load(FLIGHTS)
        say(f"Indexing {', '.join(FLIGHTS.names)} of {sample.table_rows:,} flights")
        database.ready(_INDEX, *_RIVALS)
        show_plan(database)
        show_counts(database, COUNT_ALL.queries(sample, _BOXES))
        show_reports(database)
        draw_regions(database)
    say(f"A picture of an index's regions is in {_PICTURE.relative_to(CHECKOUT)}")
    say("The scratch server is gone. For a prompt on the same data: make psql")


def explore() -> None:
    say("Starting a scratch PostgreSQL, which is removed when you quit")
    with Server() as server:
        database = Database(server)
        database.table(FLIGHTS.table, FLIGHTS.source)
        load_lookups(database)
        database.build(_COVERING_INDEX)
        keys, included = ", ".join(FLIGHTS.names), ", ".join(_REPORTED)
        say(f"The table flights has a ubtree index on {keys}, which includes {included}. Try:")
        for example in (_EXAMPLE, _SORTED_EXAMPLE, _REPORT, _JOINED_REPORT):
            print(f"\n{_indented(example)}")
        print(flush=True)
        open_psql(server)


def _indented(text: str) -> str:
    return textwrap.indent(text, "    ")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.demo", description=__doc__)
    parser.add_argument("--psql", action="store_true", help="open a prompt on the data instead")
    if parser.parse_args().psql:
        explore()
    else:
        demonstrate()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
