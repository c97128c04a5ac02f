"""What a report adds up, and groups by, on each table; and the covering indexes for that."""

import random
from dataclasses import dataclass

from benches.race.arrangements import COMPOUND, SKIP_SCAN, UBTREE, Arrangement, one_index
from benches.race.queries import Query, Sample
from benches.race.workloads import Workload

BOX_VOLUME = 0.05
REPORT_CLASSES = ("totals", "groups", "filters", "buckets")


@dataclass(frozen=True)
class Subject:
    value: str
    group: str
    bucket: str

    def outputs_and_ending(self, report_class: str) -> tuple[str, str]:
        value, group = self.value, self.group
        filtered = (
            f"count(*) FILTER (WHERE {value} > 100),"
            f" sum(CASE WHEN {value} > 1000 THEN 1 ELSE 0 END), count(DISTINCT {group})"
        )
        return {
            "totals": (totals(value), ""),
            "groups": (f"{group}, count(*), sum({value})", "GROUP BY 1"),
            "filters": (filtered, ""),
            "buckets": (f"{self.bucket}::date, count(*), avg({value})", "GROUP BY 1"),
        }[report_class]


SUBJECTS = {
    "flights": Subject("arr_delay", "carrier", "date_trunc('week', time_hour)"),
    "events": Subject("amount", "account", "date_trunc('day', happened_at)"),
    "lineitem": Subject("l_extendedprice", "l_returnflag", "date_trunc('month', l_shipdate)"),
}


def totals(value: str) -> str:
    return f"count(*), sum({value}), avg({value}), min({value}), max({value})"


def float_tolerance(workload: Workload) -> float:
    """Only events has floats, whose sums vary with the order of addition."""
    return 1e-9 if "amount" in workload.names else 0


def report_queries(sample: Sample, report_class: str, count: int) -> list[Query]:
    """Each over a box on two of the key columns."""
    workload = sample.workload
    outputs, ending = SUBJECTS[workload.table].outputs_and_ending(report_class)
    generator = random.Random(f"{workload.table} {report_class}")
    queries = []
    for _ in range(count):
        names = sorted(generator.sample(workload.names, 2), key=workload.names.index)
        queries.append(Query(outputs, sample.box(generator, names, BOX_VOLUME), ending))
    return queries


def covering_ubtree(workload: Workload, suffix: str, *needed: str) -> Arrangement:
    definition = f"ubtree {_columns(workload.names, needed)}"
    return one_index(UBTREE, workload.table, f"{suffix}_ubtree", definition)


def covering_b_trees(workload: Workload, suffix: str, *needed: str) -> list[Arrangement]:
    """In the listed order of the columns, and with the fewest distinct values first."""
    orders = [(COMPOUND, "compound", workload.names)]
    if workload.skip_scan_order:
        orders.append((SKIP_SCAN, "skip", list(workload.skip_scan_order)))
    return [
        one_index(label, workload.table, f"{suffix}_{name}", f"btree {_columns(keys, needed)}")
        for label, name, keys in orders
    ]


def _columns(keys: list[str], needed: tuple[str, ...]) -> str:
    included = ", ".join(name for name in needed if name not in keys)
    return f"({', '.join(keys)})" + (f" INCLUDE ({included})" if included else "")
