"""TPC-H Q6, and Q3's input by a Tetris scan, on covering indexes."""

from collections.abc import Iterator
from dataclasses import replace

from benches.race.arrangements import SEQUENTIAL, UBTREE, one_index, sequential
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.progress import step
from benches.race.timing import ORDERED, Answers, Scan, best

_Q6 = """
    SELECT sum(l_extendedprice * l_discount) FROM lineitem
    WHERE l_shipdate >= date '{year}-01-01' AND l_shipdate < date '{year}-01-01' + interval '1 year'
        AND l_discount BETWEEN {discount} - 0.01 AND {discount} + 0.01
        AND l_quantity < {quantity}"""
# The specification's validation parameters, then two more sets from its ranges.
_Q6_PARAMETERS = ((1994, 0.06, 24), (1993, 0.03, 25), (1997, 0.08, 24))
_Q3_INPUT = """
    SELECT l_orderkey, sum(l_extendedprice * (1 - l_discount)) AS revenue FROM lineitem
    WHERE l_shipdate > date '1995-03-15' GROUP BY l_orderkey ORDER BY l_orderkey"""
_Q3_FORMS = {
    "first rows": f"{_Q3_INPUT} LIMIT 10",
    # Summed up, so that sending the rows is not timed.
    "all rows": f"SELECT count(*), sum(revenue) FROM ({_Q3_INPUT} OFFSET 0) input",
}
_SCAN_AND_SORT = "scan and sort"


def run(bench: Bench) -> Iterator[Finding]:
    bench.standard("lineitem")
    yield from _q6(bench)
    yield from _q3_input(bench)


def _q6(bench: Bench) -> Iterator[Finding]:
    by_date = "(l_shipdate, l_discount, l_quantity) INCLUDE (l_extendedprice)"
    by_discount = "(l_discount, l_quantity, l_shipdate) INCLUDE (l_extendedprice)"
    b_trees = [
        one_index("B-tree, date first", "lineitem", "q6_date", f"btree {by_date}"),
        one_index("B-tree, date last", "lineitem", "q6_discount", f"btree {by_discount}"),
    ]
    ours = one_index(UBTREE, "lineitem", "q6_ubtree", f"ubtree {by_date}")
    statements = [
        _Q6.format(year=year, discount=discount, quantity=quantity)
        for year, discount, quantity in _Q6_PARAMETERS
    ]
    answers, times = Answers(), {}
    for way in (ours, *b_trees, sequential("lineitem")):
        bench.database.ready(way)
        with step(f"Q6: {way.label}"):
            times[way.label] = best(bench.connection, way.contenders_for(statements), answers).ms
    yield Table("TPC-H Q6", [{"": label, "ms": ms} for label, ms in times.items()])
    best_b_tree = min(times[way.label] for way in b_trees)
    yield Target("Q6: speed over a scan", times[SEQUENTIAL] / times[UBTREE], "at least", 20)
    yield Target("Q6: speed over the best B-tree", best_b_tree / times[UBTREE], "at least", 1)


def _q3_input(bench: Bench) -> Iterator[Finding]:
    columns = "(l_orderkey, l_shipdate) INCLUDE (l_extendedprice, l_discount)"
    ways = [
        (one_index(UBTREE, "lineitem", "q3_ubtree", f"ubtree {columns}"), ORDERED),
        (one_index("B-tree, order key first", "lineitem", "q3", f"btree {columns}"), ORDERED),
        (replace(sequential("lineitem"), label=_SCAN_AND_SORT), Scan("sort", ("hashagg",))),
    ]
    answers = {form: Answers() for form in _Q3_FORMS}
    times: dict[str, dict[str, float]] = {}
    for way, scan in ways:
        bench.database.ready(way)
        with step(f"Q3's input: {way.label}"):
            times[way.label] = {
                form: best(bench.connection, [way.contender(scan, [statement])], answers[form]).ms
                for form, statement in _Q3_FORMS.items()
            }
    rows: list[dict[str, Cell]] = [{"": label, **by_form} for label, by_form in times.items()]
    yield Table("TPC-H Q3's input, in order-key order: ms", rows)
    for form, bound in (("first rows", 100), ("all rows", 2)):
        speed_up = times[_SCAN_AND_SORT][form] / times[UBTREE][form]
        yield Target(f"Q3's input, {form}: speed over scan and sort", speed_up, "at least", bound)
