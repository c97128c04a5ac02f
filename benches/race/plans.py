"""Reading EXPLAIN's output."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from benches.race.timing import Contender, alone
from harness import Connection, scalar

Node = dict[str, Any]


def explain(connection: Connection, statement: str, options: str = "") -> Node:
    """The top of EXPLAIN's output, whose "Plan" is the plan's root."""
    chosen = ", ".join(filter(None, ["FORMAT JSON", options]))
    output: Node = scalar(connection, f"EXPLAIN ({chosen}) {statement}")[0]
    return output


def executed(connection: Connection, statement: str) -> Node:
    plan: Node = explain(connection, statement, "ANALYZE, BUFFERS, TIMING OFF")["Plan"]
    return plan


def nodes(plan: Node) -> Iterator[Node]:
    yield plan
    for child in plan.get("Plans", []):
        yield from nodes(child)


def indexes_used(plan: Node) -> set[str]:
    return {node["Index Name"] for node in nodes(plan) if "Index Name" in node}


def mean_pages(connection: Connection, contender: Contender) -> float:
    """The pages that a statement touches, whether they are in shared buffers or not."""
    with alone(connection, contender):
        plans = [executed(connection, statement) for statement in contender.statements]
    return fmean(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] for plan in plans)
