"""Orders by several columns, and queries that need one row of each group."""

from typing import Any

from pg_test.generated import plans
from pg_test.generated.checks import Checker
from pg_test.generated.plans import Way
from pg_test.generated.predicates import with_literals
from pg_test.generated.tables import Key
from pg_test.support.scans import plan_tree

_DIRECTIONS = ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]
_HAVE_EXTREMES = {"int2", "int4", "int8", "float4", "float8", "numeric", "date", "timestamp"}
_HAVE_EXTREMES |= {"timestamptz", "time", "text", "bpchar", "money", "interval", "mood"}

# Dear rows make skipping worth it on any table.
SKIP = Way(
    "skip",
    "indexscan indexonlyscan box_sets leaf_filter tetris sort",
    {"First Row of Each": ...},
    extra="SET cpu_tuple_cost = 1000;",
)


class OrderChecker(Checker):
    def check_one_order(self) -> None:
        rng, scalars = self.rng, self.predicates.scalars
        self.start_session()
        keys = rng.sample(scalars, rng.randint(1, min(len(scalars), 4)))
        order = [f"{key.sql} {rng.choice(_DIRECTIONS)}" for key in keys]
        condition = self.predicates.where().sql if rng.random() < 0.5 else self.table.predicate
        source = f"FROM t WHERE {with_literals(condition or 'true')}"
        outputs = [key.sql for key in keys] + ["id"] * (rng.random() < 0.5)
        row, grouped = f"ROW({', '.join(outputs)})::text", rng.randint(1, len(keys))
        self._check_sorted(row, source, order)
        self._check_first_rows(row, source, keys[:grouped], order)
        self._check_extremes(source, keys[:grouped])

    def _check_sorted(self, row: str, source: str, order: list[str]) -> None:
        """Equal keys may come in any order, so rows are compared by their ranks."""
        clause, limit = f"ORDER BY {', '.join(order)}", self.rng.choice([None, 1, 10, 200])
        ranked = self._run(f"SELECT {row}, rank() OVER ({clause}) {source}", plans.SEQUENTIAL)[0]
        ranks = dict(ranked)
        way = plans.TETRIS[0 if "id" in f"{row} {source}" else 1]
        rows, story = self._run(f"SELECT {row} {source} {clause} LIMIT {limit or 'ALL'}", way)
        expected = sorted(rank for _, rank in ranked)[:limit]
        assert [ranks.get(text) for (text,) in rows] == expected, story

    def _skipping(self, query: str) -> tuple[list[tuple[Any, ...]], str]:
        setup = self.session + SKIP.settings()
        self.connection.execute(setup)
        self.usage.count(SKIP, plan_tree(self.connection, query))
        story = self.table.story(setup + query)
        return self.connection.execute(query).fetchall(), story

    def _check_first_rows(self, row: str, source: str, group: list[Key], order: list[str]) -> None:
        columns, clause = ", ".join(key.sql for key in group), f"ORDER BY {', '.join(order)}"
        ranks = (
            f"dense_rank() OVER (ORDER BY {', '.join(order[: len(group)])}),"
            f" rank() OVER (PARTITION BY {columns} {clause})"
        )
        ranked = self._run(f"SELECT {row}, {ranks} {source}", plans.SEQUENTIAL)[0]
        firsts = {text: number for text, number, rank in ranked if rank == 1}
        rows, story = self._skipping(f"SELECT DISTINCT ON ({columns}) {row} {source} {clause}")
        assert [firsts.get(text) for (text,) in rows] == sorted(set(firsts.values())), story

    def _check_extremes(self, source: str, group: list[Key]) -> None:
        """Equal values may be spelt differently, so the server compares them."""
        values = [key.sql for key in self.predicates.scalars if key.type.name in _HAVE_EXTREMES]
        chosen = self.rng.choices(values, k=self.rng.choice([0, 1, 1, 2])) if values else []
        calls = [f"{self.rng.choice(['min', 'max'])}({value})" for value in chosen]
        columns = [key.sql for key in group]
        outputs = ", ".join(f"{each} AS c{at}" for at, each in enumerate(columns + calls))
        query = f"SELECT {outputs} {source} GROUP BY {', '.join(columns)}"
        self.connection.execute(
            f"{self.session}{plans.SEQUENTIAL.settings()}"
            f"DROP TABLE IF EXISTS expected; CREATE TEMPORARY TABLE expected AS {query}"
        )
        rows, story = self._skipping(
            f"WITH found AS MATERIALIZED ({query}) SELECT each::text FROM"
            " ((TABLE found EXCEPT ALL TABLE expected)"
            " UNION ALL (TABLE expected EXCEPT ALL TABLE found)) AS each"
        )
        assert not rows, f"{rows[:5]}\n{story}"
