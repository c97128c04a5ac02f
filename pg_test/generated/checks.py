"""Runs a query in each way that suits it, and compares the answers with a sequential scan's."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from random import Random
from typing import Any

from harness import Connection
from pg_test.generated import plans
from pg_test.generated.plans import Way
from pg_test.generated.predicates import (
    Predicate,
    Predicates,
    as_join,
    with_literals,
    with_parameters,
)
from pg_test.generated.tables import Table
from pg_test.generated.types import ZONES
from pg_test.support.scans import Plan, nodes, plan_tree


@dataclass
class Usage:
    """By way: how many queries were meant to take it, and how many did."""

    asked: Counter[str] = field(default_factory=Counter)
    taken: Counter[str] = field(default_factory=Counter)

    def count(self, way: Way, plan: Plan) -> bool:
        """Returns whether the plan takes the way."""
        is_taken = way.is_taken_by(plan)
        if way is not plans.SEQUENTIAL:
            self.asked[way.name] += 1
            self.taken[way.name] += is_taken
        return is_taken

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(self.asked + other.asked, self.taken + other.taken)

    @property
    def share(self) -> float:
        return self.taken.total() / self.asked.total()


class Checker:
    def __init__(self, connection: Connection, table: Table, rng: Random) -> None:
        self.connection = connection
        self.table = table
        self.rng = rng
        self.predicates = Predicates(table, rng)
        self.usage = Usage()
        self.session = ""

    def start_session(self) -> None:
        """Picks the settings that the next queries share."""
        self.session = (
            self.table.circumstances.entering() + f"SET timezone = '{self.rng.choice(ZONES)}';"
            f"SET work_mem = '{self.rng.choice(['64kB', '4MB'])}';"
            "SET plan_cache_mode = force_generic_plan;"
        )

    def check_one_predicate(self) -> None:
        rng, where = self.rng, self.predicates.where()
        self.start_session()
        columns = rng.sample(self.table.columns, rng.randint(1, len(self.table.columns)))
        row = f"ROW({', '.join(column.name for column in columns)})::text"
        self._check_rows(row, where)
        for order, ways in [
            (self.predicates.order(), plans.TETRIS),
            (self.predicates.distance(), plans.NEAREST),
        ]:
            if order:
                condition = where.sql if rng.random() < 0.8 else self.table.predicate or "true"
                way = rng.choice(ways) if self._is_covered(f"{condition} {order}") else ways[0]
                self._check_order(row, condition, order, way)

    def _is_covered(self, sql: str) -> bool:
        """Whether the index holds all that the SQL needs. It lacks only `id`."""
        return not re.search(r"\bid\b", sql.replace(self.table.predicate, ""))

    def _check_rows(self, row: str, where: Predicate) -> None:
        is_covered = self._is_covered(where.sql)
        ways = []
        if where.is_plain:
            ways += [plans.INDEX, plans.BITMAP]
            ways += [plans.INDEX_ONLY, plans.SERVER_INDEX_ONLY] * is_covered
            if self.rng.random() < 0.1:
                ways += [plans.PARALLEL] + [plans.PARALLEL_ONLY] * is_covered
        if where.is_special:
            ways += [plans.BOX_SET] + [plans.BOX_SET_ONLY] * is_covered
        if is_covered and not where.is_exact:
            ways.append(plans.FILTERED)
        total = self._compare(f"SELECT {row} FROM t WHERE {where.sql}", ways)
        if is_covered:
            rows, story = self._run(f"SELECT count(*) FROM t WHERE {where.sql}", plans.COUNT)
            assert rows == [(total,)], f"{rows}, not {total}\n{story}"
        if ways and self.rng.random() < 0.3 and (join := as_join(where.sql)):
            self._compare(f"SELECT {row} FROM {join}", [plans.JOIN])

    def _compare(self, query: str, ways: list[Way]) -> int:
        """Returns the number of rows."""
        expected = Counter(self._run(query, plans.SEQUENTIAL)[0])
        for way in ways:
            rows, story = self._run(query, way)
            found = Counter(rows)
            if found != expected:
                missing, extra = list(expected - found)[:5], list(found - expected)[:5]
                raise AssertionError(f"missing {missing}, extra {extra}\n{story}")
        return expected.total()

    def _check_order(self, row: str, condition: str, order: str, way: Way) -> None:
        """Equal keys may come in any order, so rows are compared by their keys' ranks."""
        key = order.removesuffix("NULLS FIRST").removesuffix("NULLS LAST").strip()
        outputs = f"{row}, ({key.removesuffix('DESC')})::text AS key"
        ranked = f"SELECT {outputs}, rank() OVER (ORDER BY {order}) FROM t WHERE {condition}"
        expected = self._run(ranked, plans.SEQUENTIAL)[0]
        ranks = {each[:2]: each[2] for each in expected}
        limit = self.rng.choice([None, None, 1, 10, 200])
        query = f"SELECT {outputs} FROM t WHERE {condition} ORDER BY {order} LIMIT {limit or 'ALL'}"
        rows, story = self._run(query, way)
        extra = Counter(rows) - Counter(each[:2] for each in expected)
        assert not extra, f"extra {list(extra)[:5]}\n{story}"
        wanted = sorted(expected, key=lambda each: each[2])[:limit]
        assert len(rows) == len(wanted), f"{len(rows)} rows, not {len(wanted)}\n{story}"
        for at, (found, right) in enumerate(zip(rows, wanted, strict=True)):
            assert ranks[found] == right[2], f"row {at} is {found}, not {right}\n{story}"

    def _run(self, marked: str, way: Way) -> tuple[list[tuple[Any, ...]], str]:
        """The rows, and the statements that gave them."""
        setup, query = self.session + way.settings(), with_literals(marked)
        if way is not plans.SEQUENTIAL and self.rng.random() < 0.4:
            body, arguments = with_parameters(marked)
            setup += f"DEALLOCATE ALL; PREPARE query AS {body};"
            query = "EXECUTE query" + (f"({', '.join(arguments)})" if arguments else "")
        story = self.table.story(setup + query)
        try:
            self.connection.execute(setup)
            plan = plan_tree(self.connection, query)
            rows = self.connection.execute(query).fetchall()
        except Exception as error:
            error.add_note(story)
            raise
        # A guard keeps from the index every condition that might leak, and a view hides its order.
        if not self.usage.count(way, plan) and not self.table.guard:
            # The planner may prefer to read all of a partial index, and filter.
            has_rivals = way.has_rivals or bool(self.table.predicate)
            is_excused = _is_excused(plan, marked, has_rivals)
            assert is_excused, f"not {way.name}: {json.dumps(plan)}\n{story}"
        return rows, story


def _is_excused(plan: Plan, query: str, has_rivals: bool) -> bool:
    """Whether the planner had good reason for another plan than the way's own."""
    types = {node["Node Type"] for node in nodes(plan)}
    if not any("Scan" in each for each in types - {"Values Scan"}):
        return True
    # A NULL constant takes its whole condition, or order, out of the query.
    if "⟦NULL⟧" in query:
        return True
    if "Seq Scan" in types or "Sort" in types:
        return False
    # With no Sort and no sorted scan, an equality has made the order needless.
    return has_rivals or "ORDER BY" in query
