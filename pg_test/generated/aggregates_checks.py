"""Runs batches of aggregate queries in the index, and compares them with a sequential scan's."""

from collections import Counter
from dataclasses import dataclass, field
from random import Random

from harness import Connection, Settings, scalar
from pg_test.generated.aggregates import Queries, Query
from pg_test.generated.aggregates_answers import difference
from pg_test.generated.aggregates_tables import AggregatedTable
from pg_test.generated.predicates import with_literals, with_parameters
from pg_test.generated.types import ZONES
from pg_test.support.answers import Answer, ask
from pg_test.support.scans import AGGREGATE, IN_PARALLEL, SEQUENTIAL

BATCH = 25

_SOME_ROW_RAISES = """
CREATE OR REPLACE FUNCTION some_row_raises(error text, expressions text[], condition text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE one_row t; expression text;
BEGIN
    FOR one_row IN EXECUTE 'SELECT * FROM t WHERE ' || condition LOOP
        FOREACH expression IN ARRAY expressions LOOP
            BEGIN
                EXECUTE format('SELECT %s FROM unnest($1)', expression) USING ARRAY[one_row];
            EXCEPTION WHEN OTHERS THEN
                IF SQLSTATE || ' ' || SQLERRM = error THEN RETURN true; END IF;
            END;
        END LOOP;
    END LOOP;
    RETURN false;
END $$"""


@dataclass
class Tally:
    """By feature, and as "all": the queries asked, and those that the index's own node ran."""

    asked: Counter[str] = field(default_factory=Counter)
    in_index: Counter[str] = field(default_factory=Counter)

    def share(self, feature: str) -> float:
        return self.in_index[feature] / self.asked[feature]

    def __str__(self) -> str:
        return "\n".join(
            f"{feature}: {self.in_index[feature]:,} of {count:,} in the index"
            for feature, count in sorted(self.asked.items())
        )


class AggregateChecker:
    def __init__(
        self, connection: Connection, table: AggregatedTable, rng: Random, tally: Tally
    ) -> None:
        self.connection = connection
        self.table = table
        self.rng = rng
        self.tally = tally
        self.queries = Queries(table, rng)
        connection.execute(_SOME_ROW_RAISES)

    def check_batch(self) -> None:
        """All of its queries share their settings and one snapshot."""
        rng = self.rng
        session = {
            "timezone": rng.choice(ZONES),
            "work_mem": rng.choice(["64kB", "4MB"]),
            "plan_cache_mode": "force_generic_plan",
        }
        # Rarely, since starting workers takes as long as ten queries.
        workers = IN_PARALLEL if rng.random() < 0.04 else {}
        batch = [(self.queries.query(), rng.random() < 0.25) for _ in range(BATCH)]
        self.connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        try:
            entering = self.table.circumstances.entering()
            self.connection.execute(entering)
            self._set({**session, **SEQUENTIAL.settings})
            expected = [
                self._ask(_statement(query.sql(with_magnitudes=True), is_prepared))
                for query, is_prepared in batch
            ]
            settings = self._set({**session, **AGGREGATE.settings, **workers})
            for (query, is_prepared), right in zip(batch, expected, strict=True):
                try:
                    self._check(query, is_prepared, right)
                except Exception as error:
                    statement = _statement(query.sql(), is_prepared)
                    error.add_note(self.table.story(entering + settings, statement))
                    raise
        finally:
            if not self.connection.broken:
                self.connection.execute("ROLLBACK")

    def _set(self, settings: Settings) -> str:
        statements = "; ".join(f"SET {name} = '{value}'" for name, value in settings.items())
        self.connection.execute(f"{statements}; SAVEPOINT settled")
        return statements

    def _ask(self, statements: str) -> Answer:
        answer = ask(self.connection, statements)
        if answer.error:
            self.connection.execute("ROLLBACK TO settled")
        return answer

    def _check(self, query: Query, is_prepared: bool, expected: Answer) -> None:
        plan = self._ask(_statement(query.sql(), is_prepared, "EXPLAIN (COSTS OFF) "))
        plan_text = "\n".join(str(line) for (line,) in plan.rows)
        found = self._ask(_statement(query.sql(), is_prepared))
        if found.error and expected.error and found.error != expected.error:
            is_possible = self._some_row_raises(query, found.error)
            assert is_possible, f"{found.error}, not {expected.error}\n{plan_text}"
        else:
            assert found.error == expected.error, plan_text
        wrong = difference(query, found, expected)
        assert not wrong, f"{wrong}\n{plan_text}"
        self._count(query, is_prepared, found, plan_text)

    def _some_row_raises(self, query: Query, error: str) -> bool:
        """Of several failing rows, a plan may meet any first."""
        expressions = [with_literals(each.sql) for each in query.evaluated if each.can_fail]
        arguments = [error, expressions, with_literals(query.where)]
        return bool(scalar(self.connection, "SELECT some_row_raises(%s, %s, %s)", arguments))

    def _count(self, query: Query, is_prepared: bool, answer: Answer, plan: str) -> None:
        circumstances = {
            "all": True,
            "prepared": is_prepared,
            "error": bool(answer.error),
            "parallel": "Gather" in plan,
            "partitions": "Append" in plan,
            "batches sent on": "UbtreeFinalize" in plan,
            "best groups": "Best Groups By" in plan,
        }
        features = [*query.features, *(name for name, holds in circumstances.items() if holds)]
        if "unsupported" in features:
            features = ["all", "unsupported"]
        self.tally.asked.update(features)
        # A barrier view stands between the scan and the aggregates.
        wanted = "(Ubtree" if self.table.circumstances.guard == "view" else AGGREGATE.shown_as
        if wanted in plan:
            self.tally.in_index.update(features)


def _statement(marked: str, is_prepared: bool, prefix: str = "") -> str:
    if not is_prepared:
        return prefix + with_literals(marked)
    body, arguments = with_parameters(marked)
    listed = f"({', '.join(arguments)})" if arguments else ""
    return f"DEALLOCATE ALL; PREPARE query AS {body}; {prefix}EXECUTE query{listed}"
