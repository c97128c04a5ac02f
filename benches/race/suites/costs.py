"""The time of each kind of step, against what the planner charges for it."""

from collections.abc import Iterator
from dataclasses import dataclass

from benches.race.arrangements import UBTREE, Arrangement, one_index, sequential
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table, Target
from benches.race.plans import node_name, planned_nodes
from benches.race.progress import step
from benches.race.sources import Select
from benches.race.timing import Answers, Contender, Scan

SCHEMA = "costs"
_TABLE = "steps"
_ROWS = 2_000_000
# A step's time for a unit of its cost may be this far from a sequential scan's, either way.
_TOLERANCE = 3

_COLUMNS = """
    id, floor(random() * 1000)::int AS a, floor(random() * 1000)::int AS b,
    floor(random() * 1000)::int AS c, floor(random() * 50)::int AS few,
    floor(random() * 20000)::int AS many, (random() * 1000)::numeric(9, 2) AS price,
    md5(id::text) AS label, hashint8extended(id, 1) AS payload"""

_NARROW = one_index(UBTREE, _TABLE, "narrow", "ubtree (a, b, c) INCLUDE (few)")
_WIDE = one_index(
    UBTREE, _TABLE, "wide", "ubtree (a, b, c) INCLUDE (few, many, price, label, payload)"
)
_JOINED = Arrangement(
    UBTREE, _TABLE, {"steps_ids": "ubtree (a, b, c) INCLUDE (id)", "steps_by_id": "btree (id)"}
)
_B_TREE = one_index("B-tree", _TABLE, "btree", "btree (a, b, c)")

_ALONE = ("max_parallel_workers_per_gather = 0", "jit = off")
# Everything is cached, so pages are made free, and only the processor's work is compared.
_FREE_PAGES = (*_ALONE, "seq_page_cost = 0", "random_page_cost = 0")
_DISABLED = ("seqscan", "bitmapscan", "hashjoin", "mergejoin", "memoize", "material")
_INDEXED = Scan("by the index", _DISABLED, _FREE_PAGES)
_SORTED = Scan("sorted by the index", (*_DISABLED, "sort"), _FREE_PAGES)
# The server's cost of a table's page includes the processor's work on it.
_FETCHING = Scan("fetching rows", _DISABLED, _ALONE)


@dataclass(frozen=True)
class _Case:
    index: Arrangement
    statement: str
    scan: Scan = _INDEXED


def _rows(columns: str, ending: str) -> str:
    """Reads the rows, and sends none."""
    return f"SELECT {columns} FROM {_TABLE} WHERE {ending} OFFSET {_ROWS}"


def _grouped(columns: str, ending: str = "") -> str:
    return f"SELECT {columns} FROM {_TABLE} {ending} ORDER BY 1"


def _looped(loops: int, condition: str) -> str:
    inner = f"SELECT b FROM {_TABLE} WHERE {condition} OFFSET 0"
    return f"SELECT count(b) FROM generate_series(1, {loops}) i, LATERAL ({inner}) s"


_REFERENCE = _rows("a", "a < 500")
_SLICE = "a = i"
_POINT = "a = i % 1000 AND b = i * 7 % 1000 AND c = i * 13 % 1000"
_CASES = {
    "narrow-regions": _Case(_NARROW, _grouped("count(*)", "WHERE few < 25")),
    "wide-regions": _Case(_WIDE, _grouped("count(*)", "WHERE few < 25")),
    "string-tests": _Case(_WIDE, _grouped("count(*)", "WHERE label < '1'")),
    "sums": _Case(_WIDE, _grouped("sum(few), sum(many), sum(price)")),
    "kernels": _Case(_WIDE, _grouped("sum(a * b + c - few)")),
    "calls": _Case(_WIDE, _grouped("sum(strpos(label, 'a'))", "WHERE a < 250")),
    "few-groups": _Case(_WIDE, _grouped("few, sum(c)", "GROUP BY 1")),
    "many-groups": _Case(_WIDE, _grouped("many, sum(c)", "GROUP BY 1")),
    "code-rows": _Case(_NARROW, _rows("a, b", "a < 500")),
    "string-rows": _Case(_WIDE, _rows("label, price", "a < 500")),
    "heap-rows": _Case(_NARROW, _rows("payload", "a < 100"), _FETCHING),
    "sorted-rows": _Case(_NARROW, _rows("b", "a < 250 ORDER BY b"), _SORTED),
    "scattered-probes": _Case(
        _JOINED, f"SELECT count(*) FROM {_TABLE} s JOIN {_TABLE} t USING (id) WHERE s.a < 250"
    ),
    "narrow-slice-loops": _Case(_NARROW, _looped(100, _SLICE)),
    "wide-slice-loops": _Case(_WIDE, _looped(100, _SLICE)),
    "narrow-point-loops": _Case(_NARROW, _looped(10_000, _POINT)),
    "wide-point-loops": _Case(_WIDE, _looped(10_000, _POINT)),
    "b-tree-slice-loops": _Case(_B_TREE, _looped(100, _SLICE)),
    "b-tree-point-loops": _Case(_B_TREE, _looped(10_000, _POINT)),
}
QUERIES = tuple(_CASES)


def _cost_and_nodes(bench: Bench, contender: Contender) -> tuple[float, str]:
    planned = planned_nodes(bench.connection, contender)
    reading = {node_name(node) for node in planned if node.get("Relation Name") == _TABLE}
    return planned[0]["Total Cost"], ", ".join(sorted(reading))


def run(bench: Bench) -> Iterator[Finding]:
    rows: list[dict[str, Cell]] = []
    targets = []
    with bench.database.schema(SCHEMA):
        ids = f"generate_series(1, {bench.rows(_ROWS)}) id"
        bench.database.table(_TABLE, Select(f"SELECT {_COLUMNS} FROM {ids}"))
        for name in bench.chosen(_CASES):
            case = _CASES[name]
            bench.database.ready(case.index)
            any_scan = Scan("sequential", (), case.scan.settings)
            pair = [
                sequential(_TABLE).contender(any_scan, [_REFERENCE]),
                case.index.contender(case.scan, [case.statement]),
            ]
            with step(name):
                usual, timing = (bench.in_turns([each], Answers())[0] for each in pair)
            (usual_cost, _), (cost, nodes) = (_cost_and_nodes(bench, each) for each in pair)
            ratio = (timing.ms / cost) / (usual.ms / usual_cost)
            rows.append({"step": name, "ms": timing, "cost": cost, "ratio": ratio, "node": nodes})
            if case.index.label == UBTREE:
                what = f"{name}: the factor between its time and its cost"
                targets.append(Target(what, max(ratio, 1 / ratio), "at most", _TOLERANCE))
    yield Table("Time for a unit of cost, over a sequential scan's", rows)
    yield from targets
