"""The ways to read a ubtree index: the settings that force each, and how its plan looks."""

from collections.abc import Mapping
from dataclasses import dataclass

from pg_test.support.scans import Plan, nodes, only

_IN_PARALLEL = """
SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
SET min_parallel_index_scan_size = 0; SET cpu_tuple_cost = 1000;
"""


@dataclass(frozen=True)
class Way:
    name: str
    enabled: str
    node: Mapping[str, object]
    """The properties of the node that reads the table. `...` stands for any value."""
    has_rivals: bool = False
    """Whether no setting rules out the index's other plans, so that the planner may prefer one."""
    extra: str = ""

    def settings(self) -> str:
        switches = only(*self.enabled.split()).items()
        return "".join(f"SET {name} = {value};" for name, value in switches) + self.extra

    def is_taken_by(self, plan: Plan) -> bool:
        return any(
            all(name in node and value in (..., node[name]) for name, value in self.node.items())
            for node in nodes(plan)
        )


def _scan(node_type: str, is_parallel: bool = False) -> Plan:
    return {"Node Type": node_type, "Index Cond": ..., "Parallel Aware": is_parallel}


def _own(is_index_only: bool, needs: str) -> Plan:
    return {"Custom Plan Provider": "UbtreeScan", "Index Only": is_index_only, needs: ...}


SEQUENTIAL = Way("sequential", "seqscan sort", {"Node Type": "Seq Scan"})
INDEX = Way("index", "indexscan", _scan("Index Scan"))
INDEX_ONLY = Way(
    "index-only", "indexscan indexonlyscan index_only leaf_filter", _own(True, "Index Cond"), True
)
# For a condition that may prune nothing.
FILTERED = Way("filtered", f"{INDEX_ONLY.enabled} box_sets", _own(True, "Index Name"), True)
SERVER_INDEX_ONLY = Way(
    "the server's index-only", "indexscan indexonlyscan", _scan("Index Only Scan"), True
)
BITMAP = Way("bitmap", "bitmapscan", _scan("Bitmap Index Scan"))
PARALLEL = Way("parallel", "indexscan", _scan("Index Scan", True), True, _IN_PARALLEL)
PARALLEL_ONLY = Way(
    "parallel index-only",
    INDEX_ONLY.enabled,
    {**INDEX_ONLY.node, "Parallel Aware": True},
    True,
    _IN_PARALLEL,
)
BOX_SET = Way("box set", "indexscan box_sets leaf_filter", _own(False, "Index Cond"), True)
BOX_SET_ONLY = Way(
    "box set index-only", "indexscan indexonlyscan box_sets", _own(True, "Index Cond"), True
)
COUNT = Way(
    "count",
    "indexscan indexonlyscan box_sets aggregate count",
    {"Custom Plan Provider": "UbtreeAggregate"},
    True,
)
_NESTED = "SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off;"
JOIN = Way("join", f"{INDEX_ONLY.enabled} box_sets", {"Index Cond": ...}, True, _NESTED)


def _ordered(name: str) -> list[Way]:
    enabled = f"indexscan box_sets {name}"
    return [
        Way(name, enabled, _own(False, "Sort Column")),
        Way(
            f"{name} index-only", f"{enabled} indexonlyscan leaf_filter", _own(True, "Sort Column")
        ),
    ]


TETRIS = _ordered("tetris")
NEAREST = _ordered("nearest")
