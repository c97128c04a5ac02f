"""Reading EXPLAIN's output."""

from collections.abc import Collection, Iterator
from statistics import fmean
from typing import Any

from benches.race.timing import Contender, alone, timed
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


def planned_nodes(connection: Connection, contender: Contender) -> list[Node]:
    """The nodes of all its statements' plans."""
    with alone(connection, contender):
        plans = [explain(connection, statement)["Plan"] for statement in contender.statements]
    return [node for plan in plans for node in nodes(plan)]


def node_name(node: Node) -> str:
    return str(node.get("Custom Plan Provider", node["Node Type"]))


def nodes_reading(connection: Connection, contender: Contender, indexes: Collection[str]) -> str:
    """The kinds of node by which its plans read these indexes."""
    planned = planned_nodes(connection, contender)
    names = {node_name(node) for node in planned if node.get("Index Name") in indexes}
    return ", ".join(sorted(names)) or "none"


def print_plan(connection: Connection, contender: Contender) -> None:
    """Runs its first statement under EXPLAIN ANALYZE."""
    statement = contender.statements[0]
    with alone(connection, contender):
        _, plan = timed(connection, f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF) {statement}")
    heading = ", ".join([contender.label, contender.scan.name, *contender.scan.settings])
    print(f"\n-- {heading}\n{' '.join(statement.split())};\n{plan}", flush=True)


def pages_touched(connection: Connection, contender: Contender) -> list[int]:
    """By each statement, whether they are in shared buffers or not."""
    with alone(connection, contender):
        plans = [executed(connection, statement) for statement in contender.statements]
    return [plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] for plan in plans]


def mean_pages(connection: Connection, contender: Contender) -> float:
    return fmean(pages_touched(connection, contender))
