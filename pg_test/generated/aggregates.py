"""Random aggregate queries over an AggregatedTable."""

from dataclasses import dataclass, field, replace
from random import Random
from typing import Literal

from pg_test.generated.aggregates_expressions import NUMBERS, Expression, Expressions
from pg_test.generated.aggregates_tables import AggregatedTable
from pg_test.generated.filters import marked
from pg_test.generated.predicates import with_literals

_SPREADS = ["stddev", "stddev_pop", "stddev_samp", "variance", "var_pop", "var_samp"]
_SUMS = ["sum", "sum", "sum", "avg", "avg"]
_FRACTIONS = ["0", "0.25", "0.5", "0.5", "0.9", "0.99", "0.3333", "1"]
_DIRECTIONS = ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"]
_OUTER_ROWS = "(VALUES (0), (NULL), (-3), (50), (1)) AS outer_rows (least_value)"


@dataclass(frozen=True)
class Output:
    sql: str
    spelling: str = ""
    """As an Expression's."""
    rounding: Literal["", "sum", "stddev", "variance"] = ""
    """How the result depends on floats that are added in no fixed order."""
    magnitude: str = ""
    """With `rounding`: the aggregate that adds up the floats' absolute values."""


@dataclass
class Query:
    outputs: list[Output]
    where: str
    evaluated: list[Expression]
    """Its keys and arguments."""
    distinct: str = ""
    """What follows SELECT."""
    ending: str = ""
    source: str = "t"
    is_ordered: bool = False
    is_correlated: bool = False
    features: set[str] = field(default_factory=set)

    @property
    def columns(self) -> list[Output]:
        return [Output("least_value")] * self.is_correlated + self.outputs

    def sql(self, *, with_magnitudes: bool = False) -> str:
        outputs = [output.sql for output in self.outputs]
        if with_magnitudes:
            outputs += [output.magnitude for output in self.outputs if output.rounding]
        select = f"SELECT {self.distinct}{', '.join(outputs)} FROM {self.source}"
        if not self.is_correlated:
            return f"{select} WHERE {self.where}{self.ending}"
        inner = f"{select} WHERE {self.where} AND c0 >= least_value{self.ending}"
        return f"SELECT * FROM {_OUTER_ROWS}, LATERAL ({inner} OFFSET 0) AS each_row"


class Queries:
    def __init__(self, table: AggregatedTable, rng: Random) -> None:
        self.table = table
        self.rng = rng
        self.expressions = Expressions(table, rng)

    def query(self) -> Query:
        rng = self.rng
        if rng.random() < 0.04:
            return self._page_with_totals()
        keys = [self.expressions.key() for _ in range(rng.choice([0, 0, 0, 1, 1, 1, 1, 2, 2, 3]))]
        draw = rng.random() if keys else 1
        if 0.16 <= draw < 0.28:
            # As parameters, the constants of a key would differ from those in GROUPING.
            keys = [replace(key, sql=with_literals(key.sql)) for key in keys]
            # GROUPING cannot tell two equal keys apart.
            keys = list({key.sql: key for key in keys}.values())
        query = Query([Output(key.sql, key.spelling) for key in keys], self._where(), list(keys))
        query.features.add(["no key", "one key"][len(keys)] if len(keys) < 2 else "several keys")
        positions = [str(at + 1) for at in range(len(keys))]
        # Otherwise nothing tells which rounded result is to be compared with which.
        keys_tell_rows_apart = not 0.28 <= draw < 0.36
        if draw < 0.08:
            query.distinct = "DISTINCT "
            query.features.add("SELECT DISTINCT")
        elif draw < 0.16:
            self._add_first_row(query, positions)
            return query
        elif draw < 0.28:
            self._add_grouping_sets(query, positions)
        elif not keys_tell_rows_apart:
            del query.outputs[-1]
            query.ending = f" GROUP BY {', '.join([*positions[:-1], keys[-1].sql])}"
            query.features.add("unselected key")
        elif keys:
            query.ending = f" GROUP BY {', '.join(positions)}"
        key_count = len(query.outputs)
        if not query.distinct:
            for _ in range(rng.choice([1, 1, 2, 3, 5])):
                if rng.random() < 0.12:
                    self._add_ordered_set(query)
                else:
                    self._add_aggregate(query, may_round=keys_tell_rows_apart)
            if rng.random() < 0.05:
                self._add_pivot(query, may_round=keys_tell_rows_apart)
            if rng.random() < 0.15:
                self._add_having(query)
        # The server drops a sort key that equals another, though a grouping set can make it NULL.
        may_order = keys_tell_rows_apart and "grouping sets" not in query.features
        if rng.random() < 0.06:
            query.is_correlated = True
            query.features.add("correlated")
        elif keys and may_order and rng.random() < 0.4:
            order = rng.sample(range(key_count), key_count)
            if not query.outputs[leading := rng.randrange(len(query.outputs))].rounding:
                order.insert(0, leading)
            self._add_order(query, order)
        return query

    def _page_with_totals(self) -> Query:
        """The order takes in every column of the page, so that it leaves no choice of a row."""
        rng = self.rng
        columns = [self.expressions.printable_column() for _ in range(rng.choice([1, 2]))]
        query = Query([Output(each.sql, each.spelling) for each in columns], self._where(), [])
        query.features.add("page with totals")
        query.outputs.append(Output("count(*) OVER ()"))
        for function, argument in (self._call(may_round=False) for _ in range(rng.randrange(3))):
            if "DISTINCT" not in function and function != "bit_xor(":
                condition = f" FILTER (WHERE {self.expressions.condition()})" * (rng.random() < 0.2)
                query.outputs.append(_output(function, argument, f"{condition} OVER ()"))
                query.evaluated.append(argument)
        order = ", ".join(f"{at + 1}{rng.choice(_DIRECTIONS)}" for at in range(len(columns)))
        query.ending = f" ORDER BY {order} LIMIT {marked(rng.choice(['1', '5', '40']), 'int8')}"
        query.is_ordered = True
        # An empty page needs no totals, and so meets none of their errors.
        if not any(each.can_fail for each in query.evaluated):
            query.ending += rng.choice(["", " OFFSET 30"])
        return query

    def _add_first_row(self, query: Query, positions: list[str]) -> None:
        """The order takes in every column, so that it leaves no choice of a row."""
        rng, keys = self.rng, len(positions)
        for _ in range(rng.choice([0, 1, 1, 2, 3])):
            column = self.expressions.printable_column()
            query.outputs.append(Output(column.sql, column.spelling))
        query.distinct = f"DISTINCT ON ({', '.join(positions)}) "
        query.features.add("DISTINCT ON")
        self._add_order(query, [*rng.sample(range(keys), keys), *range(keys, len(query.outputs))])

    def _add_grouping_sets(self, query: Query, positions: list[str]) -> None:
        rng = self.rng
        sets = [
            f"({', '.join(rng.sample(positions, size))})"
            for size in [
                len(positions),
                *rng.choices(range(len(positions) + 1), k=rng.randint(1, 3)),
            ]
        ]
        forms = [
            f"ROLLUP ({', '.join(positions)})",
            f"CUBE ({', '.join(positions)})",
            f"GROUPING SETS ({', '.join(sets)})",
            ", ".join([*positions[:-1], f"ROLLUP ({positions[-1]})"]),
        ]
        query.ending = f" GROUP BY {rng.choice(['', '', 'DISTINCT '])}{rng.choice(forms)}"
        keys = [output.sql for output in query.outputs]
        query.outputs.append(Output(f"grouping({', '.join(rng.sample(keys, len(keys)))})"))
        # The planner wraps the columns of a subquery in placeholders.
        query.source = rng.choice(["t", "(SELECT * FROM t) t"])
        query.features.add("grouping sets")

    def _where(self) -> str:
        rng, expressions = self.rng, self.expressions
        keys = rng.choices(self.table.keys, k=rng.choice([0, 1, 1, 1, 2]))
        parts = [expressions.comparison(key) for key in keys]
        parts += [expressions.condition() for _ in range(rng.choice([0, 0, 0, 0, 0, 1, 1, 3]))]
        if expressions.filters.is_guarded and rng.random() < 0.5:
            parts.append(expressions.filters.leaky())
        rng.shuffle(parts)
        if self.table.predicate and rng.random() < 0.9:
            parts.append(self.table.predicate)
        return " AND ".join(parts) or "true"

    def _add_aggregate(self, query: Query, may_round: bool) -> None:
        rng = self.rng
        function, argument = self._call(may_round)
        query.evaluated.append(argument)
        query.features.add(f"{function.replace('(', ' ').strip()} of {argument.family}")
        condition = ""
        if rng.random() < 0.2:
            condition = f" FILTER (WHERE {self.expressions.condition()})"
            query.features.add("FILTER")
        output = _output(function, argument, condition)
        is_exact_number = argument.family in ("integer", "numeric") and not output.spelling
        if is_exact_number and rng.random() < 0.1:
            output = Output(rng.choice(["{} + count(*)", "coalesce({}, -1)"]).format(output.sql))
            query.features.add("expression above")
        if function == "bit_xor(":
            query.features.add("unsupported")
        query.outputs.append(output)

    def _add_ordered_set(self, query: Query) -> None:
        """One or several of the same values, which the index keeps only once."""
        rng, expressions = self.rng, self.expressions
        is_number = rng.random() < 0.6
        value = (
            expressions.number(rng.choice(NUMBERS), rng.choice([0, 0, 1]))
            if is_number
            else expressions.printable_column()
        )
        query.evaluated.append(value)
        condition = f" FILTER (WHERE {expressions.condition()})" * (rng.random() < 0.2)
        functions = ["mode", "percentile_disc", *["percentile_cont"] * (2 * is_number)]
        for function in rng.choices(functions, k=rng.choice([1, 1, 2, 3])):
            fractions = [marked(each, "float8") for each in rng.sample(_FRACTIONS, 3)]
            is_array = function != "mode" and rng.random() < 0.3
            given = f"ARRAY[{', '.join(fractions)}, NULL]" if is_array else fractions[0]
            sql = (
                f"{function}({given * (function != 'mode')})"
                f" WITHIN GROUP (ORDER BY {value.sql}{rng.choice(_DIRECTIONS)}){condition}"
            )
            spelling = "float8" if function == "percentile_cont" else value.spelling
            if is_array and value.family == "document":
                # There is no type for an array of arrays.
                continue
            if is_array and spelling:
                sql = f"({sql})[{rng.randint(1, 4)}]"
            query.outputs.append(Output(sql, spelling))
            query.features.add(function)
        query.outputs.append(Output(f"count({value.sql}){condition}"))

    def _add_pivot(self, query: Query, may_round: bool) -> None:
        """
        One aggregate for each slice of the rows, and then another for each. The server keeps one
        state for both of a slice, however many others stand between them.
        """
        rng = self.rng
        family = rng.choice(NUMBERS if may_round else NUMBERS[:2])
        slices = rng.choice([2, 2, 5, 5, 12, 12, 30, 260])
        argument = self.expressions.number(family, rng.choice([0, 1]) if slices < 30 else 0)
        # As parameters, the constants of two arguments would differ.
        argument = replace(argument, sql=with_literals(argument.sql))
        query.evaluated.append(argument)
        query.features.add("shared states")
        for function in rng.sample(["avg", rng.choice(["sum", *_SPREADS])], 2):
            query.outputs += [
                _output(f"{function}(", argument, f" FILTER (WHERE c0 % {slices} = {at})")
                for at in range(slices)
            ]

    def _call(self, may_round: bool) -> tuple[str, Expression]:
        """The text before an aggregate's argument, and the argument."""
        rng, expressions, draw = self.rng, self.expressions, self.rng.random()
        depth = rng.choice([0, 0, 1, 1, 2])
        if draw < 0.1:
            return "count(", Expression("*", "rows")
        if draw < 0.25:
            counted = expressions.key() if rng.random() < 0.3 else expressions.column()
            return rng.choice(["count(", "count(DISTINCT ", "count(DISTINCT "]), counted
        if draw < 0.4:
            function = rng.choice(["min(", "max("])
            if depth == 0 or rng.random() < 0.3:
                return function, expressions.ordered_column()
            return function, expressions.number(rng.choice(NUMBERS), depth)
        if draw < 0.46:
            flag = expressions.condition() if depth else expressions.column("bool").sql
            return rng.choice(["bool_and(", "bool_or(", "every("]), Expression(flag, "bool")
        if draw < 0.49:
            return "sum(", expressions.money()
        if draw < 0.5:
            return "bit_xor(", expressions.column("integer")
        if draw < 0.55:
            value = expressions.number(rng.choice(NUMBERS[:2]), depth)
            # A quotient's digits depend on the scale of the value that stands for its equals.
            functions = ["sum", "max", *["avg", "var_pop"] * (not value.spelling)]
            return f"{rng.choice(functions)}(DISTINCT ", value
        family = rng.choice(NUMBERS if may_round else NUMBERS[:2])
        function = rng.choice(_SPREADS if draw < 0.66 else _SUMS)
        return f"{function}(", expressions.number(family, depth)

    def _add_having(self, query: Query) -> None:
        argument = self.expressions.column("integer", "numeric").sql
        forms = ["count(*) > 2", "sum({}) > 0", "min({}) IS NULL", "count(DISTINCT {}) <> 1"]
        forms += [
            "mode() WITHIN GROUP (ORDER BY {}) > 0",
            "count({}) NOT IN (SELECT 1 UNION SELECT 3)",
        ]
        query.ending += f" HAVING {self.rng.choice(forms).format(argument)}"
        query.features.add("HAVING")

    def _add_order(self, query: Query, outputs: list[int]) -> None:
        rng = self.rng
        order = [f"{at + 1}{rng.choice(_DIRECTIONS)}" for at in outputs]
        query.ending += f" ORDER BY {', '.join(order)}"
        query.is_ordered = True
        query.features.add("ORDER BY")
        # Under a LIMIT, whether a failing row is reached depends on the plan.
        if not any(each.can_fail for each in query.evaluated):
            limit = marked(rng.choice(["1", "3", "3", "20"]), "int8")
            query.ending += f" LIMIT {limit}{rng.choice(['', '', ' OFFSET 2'])}"
            query.features.add("LIMIT")


def _output(function: str, argument: Expression, condition: str) -> Output:
    sql = f"{function}{argument.sql}){condition}"
    if function in ("min(", "max(", "max(DISTINCT ", "sum(DISTINCT "):
        return Output(sql, argument.spelling)
    if argument.family == "float" and not function.startswith("count"):
        magnitude = f"sum(abs({argument.sql}::float8)){condition}"
        return Output(sql, rounding=_rounding_of(function), magnitude=magnitude)
    return Output(sql)


def _rounding_of(function: str) -> Literal["sum", "stddev", "variance"]:
    if function.startswith("stddev"):
        return "stddev"
    return "variance" if function.startswith("var") else "sum"
