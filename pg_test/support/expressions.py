"""Comparing an expression's result for each row `k` of a table `t` with a sequential scan's."""

from harness import Connection
from pg_test.support import scans
from pg_test.support.answers import Answer, agreed_answer

# Even with a group for each row, the node is then cheaper than a scan.
EACH_ROW = scans.Scan({**scans.AGGREGATE.settings, "cpu_operator_cost": 0}, "(UbtreeAggregate)")


def by_row(expression: str, where: str = "true") -> str:
    return f"SELECT k, {expression}, count(*) FROM t WHERE {where} GROUP BY 1, 2"


def assert_same_results(db: Connection, expression: str, where: str = "true") -> Answer:
    return agreed_answer(db, EACH_ROW, by_row(expression, where))


def calls_in(db: Connection, query: str, scan: scans.Scan = EACH_ROW) -> int:
    """How often the server evaluates an expression for the node that aggregates."""
    with scans.forcing(db, scan):
        tree = scans.plan_tree(db, query, "ANALYZE, VERBOSE, TIMING OFF")
    return int(
        next(each for each in scans.nodes(tree) if "Index Name" in each or "Lookups" in each)[
            "Expression Calls"
        ]
    )


def calls_for(db: Connection, expression: str) -> int:
    return calls_in(db, by_row(expression))
