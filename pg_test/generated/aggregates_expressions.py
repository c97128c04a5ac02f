"""Random arguments, grouping keys and conditions over an AggregatedTable.

Constants are marked as in `predicates`, so that they can become parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from pg_test.generated.aggregates_tables import INDEXED_EXPRESSION, AggregatedTable
from pg_test.generated.filters import Filters, marked
from pg_test.generated.tables import OWNER, Column
from pg_test.generated.time_buckets import TimeBuckets
from pg_test.generated.types import ZONES

NUMBERS = ("integer", "numeric", "float")
_COMPARISONS = ["<", "<=", "=", "<>", ">=", ">"]
_CONSTANTS = {
    "integer": ["0", "1", "1", "2", "-1", "7", "100", "-1000", "65536", "2147483647"],
    "numeric": ["0", "1", "1", "1.00", "0.5", "-0.125", "100", "12345.678", "1e-10", "1e18"],
    "float": ["0", "1", "0.5", "-0.1", "1000"],
}
_CONSTANT_TYPES = {"integer": ["int4", "int4", "int8"], "numeric": ["numeric"], "float": ["float8"]}
_CASTS = {"integer": ["int2", "int4", "int8"], "numeric": ["numeric", "numeric(14, 1)"]}


@dataclass(frozen=True)
class Expression:
    sql: str
    family: str
    can_fail: bool = False
    spelling: str = ""
    """If equal values may print differently: the type whose rules say which are equal."""


def _spelling_of(column: Column) -> str:
    declared = column.type.column_type
    return declared if declared in SPELLINGS else ""


def _without_trailing_zeros(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number


# For each type, what gives equal values one text.
SPELLINGS: dict[str, Callable[[str], str]] = {
    "numeric": _without_trailing_zeros,
    "float4": lambda text: "0" if text == "-0" else text,
    "float8": lambda text: "0" if text == "-0" else text,
    "bpchar": lambda text: text.rstrip(" "),
    "text COLLATE caseless": lambda text: text.lower().replace("é", "e"),
}
_FAMILY_SPELLINGS = {"integer": "", "numeric": "numeric", "float": "float8"}
# Only counted, since equal values have too many spellings.
_UNSPELT = ("jsonb", "interval")


class Expressions:
    def __init__(self, table: AggregatedTable, rng: Random) -> None:
        self.table = table
        self.rng = rng
        self.filters = Filters(table.columns, rng)

    def column(self, *families: str) -> Expression:
        """Any column of these families, or of any."""
        if "integer" in families and self.table.has_expression and self.rng.random() < 0.2:
            return Expression(INDEXED_EXPRESSION, "integer")
        return self._reference(self._pick(*families))

    def printable_column(self) -> Expression:
        columns = [
            each
            for each in self.table.columns
            if each.type.name not in _UNSPELT or each.type.is_document
        ]
        return self._reference(self.rng.choice(columns))

    def ordered_column(self) -> Expression:
        """One that has min and max."""
        others = ("time", "text", "bpchar", "float4", "float8", "int4[]", "text[]")
        columns = [
            each
            for each in self.table.columns
            if self.table.families[each.name] not in ("bool", "document", "other")
            or each.type.name in others
        ]
        return self._reference(self.rng.choice(columns))

    def number(self, family: str, depth: int) -> Expression:
        rng = self.rng
        if depth == 0:
            return self.column(family)
        make = rng.choice(
            [self._arithmetic] * 4
            + [self._case, self._coalesce, self._cast]
            + [self._rounding] * (family != "integer")
            + [self._of_times] * (family == "numeric")
        )
        return make(family, depth - 1)

    def money(self) -> Expression:
        if "money" not in self.table.families.values():
            return Expression(f"({self.column('integer').sql} % 1000)::money", "money")
        sql = self.column("money").sql
        return Expression(self.rng.choice([sql, sql, f"({sql} * 3)", f"({sql} + {sql})"]), "money")

    def key(self) -> Expression:
        makers = [self.printable_column] * 4 + [self._time_bucket] * 3
        makers += [self._number_bucket, self._of_one_column, self._of_document]
        return self.rng.choice(makers + [self._leaky_key] * self.filters.is_guarded)()

    def condition(self, depth: int = 1) -> str:
        """It never fails, so the order in which conditions are tested cannot matter."""
        rng, draw = self.rng, self.rng.random()
        if depth > 0 and draw < 0.25:
            first, second = self.condition(depth - 1), self.condition(depth - 1)
            form = rng.choice(["({} AND {})", "({} OR {})", "(NOT ({} OR {}))"])
            return form.format(first, second)
        if draw < 0.55:
            return self.comparison(self._pick())
        if draw < 0.75:
            return self.filters.any()
        integer, text, flag = (self.column(each).sql for each in ("integer", "text", "bool"))
        numbers = [self.column("integer", "numeric").sql for _ in range(2)]
        times = [self.column("time").sql for _ in range(2)]
        return rng.choice(
            [
                f"{self.column().sql} IS {rng.choice(['', 'NOT '])}NULL",
                rng.choice(["{}", "(NOT {})", "{} IS NOT TRUE", "{} IS UNKNOWN"]).format(flag),
                f" {rng.choice(_COMPARISONS)} ".join(numbers),
                f" {rng.choice(_COMPARISONS)} ".join(times),
                f"{integer} % 3 = {marked(rng.choice('012'), 'int4')}",
                f"{text} LIKE {marked(rng.choice(['%1%', 'a%', '_2%', '%']), 'text')}",
                f"length({text}) > {marked(rng.choice('123'), 'int4')}",
            ]
        )

    def comparison(self, column: Column) -> str:
        rng, name, draw = self.rng, column.name, self.rng.random()
        if draw < 0.15:
            return f"{name} BETWEEN SYMMETRIC {self._value(column)} AND {self._value(column)}"
        if draw < 0.3:
            values = ", ".join(self._value(column) for _ in range(rng.choice([1, 3, 8])))
            return f"{name} {rng.choice(['IN', 'IN', 'NOT IN'])} ({values})"
        return f"{name} {rng.choice(_COMPARISONS)} {self._value(column)}"

    def _pick(self, *families: str) -> Column:
        known = self.table.families
        return self.rng.choice(
            [each for each in self.table.columns if not families or known[each.name] in families]
        )

    def _reference(self, column: Column) -> Expression:
        family = self.table.families[column.name]
        return Expression(column.name, family, spelling=_spelling_of(column))

    def _value(self, column: Column) -> str:
        rng, of = self.rng, column.type
        if rng.random() < 0.01:
            return f"⟦NULL⟧::{of.name}"
        number = column.number(rng, rng.randrange(self.table.BATCHES))
        return marked(of.value(number, rng, max(column.edge_share, 0.05)), of.name)

    def _constant(self, family: str) -> Expression:
        text, type_name = (self.rng.choice(each[family]) for each in (_CONSTANTS, _CONSTANT_TYPES))
        return Expression(marked(text, type_name), family)

    def _operand(self, family: str, depth: int) -> Expression:
        if self.rng.random() < 0.4:
            return self._constant(family)
        return self.number(family, self.rng.randint(0, depth))

    def _arithmetic(self, family: str, depth: int) -> Expression:
        rng = self.rng
        first = self.number(family, rng.randint(0, depth))
        if rng.random() < 0.08:
            sql = rng.choice(["(- {})", "abs({})"]).format(first.sql)
            return Expression(sql, family, can_fail=True, spelling=first.spelling)
        # The server casts an integer to the other operand's type.
        second = self._operand(rng.choice([family, family, "integer"]), depth)
        operator = rng.choice("++--***/" + "%" * (family != "float"))
        sql = f" {operator} ".join(rng.sample([first.sql, second.sql], 2))
        has_one_scale = operator != "/" and not first.spelling and not second.spelling
        spelling = "" if family == "numeric" and has_one_scale else _FAMILY_SPELLINGS[family]
        return Expression(f"({sql})", family, can_fail=True, spelling=spelling)

    def _case(self, family: str, depth: int) -> Expression:
        rng = self.rng
        taken, otherwise = self._operand(family, depth), self._operand(family, depth)
        if rng.random() < 0.25:
            # The arm that is not taken would fail.
            divisor = self.column("integer").sql
            arms = f"WHEN {divisor} <> 0 THEN {self.column(family).sql} / {divisor}"
        elif rng.random() < 0.2:
            arms = f"{self.column('integer').sql} WHEN 1 THEN {taken.sql} WHEN 0 THEN NULL"
        else:
            arms = f"WHEN {self.condition()} THEN {taken.sql}"
        ending = rng.choice([f"ELSE {otherwise.sql} END"] * 3 + ["END"])
        return Expression(f"(CASE {arms} {ending})", family, True, _FAMILY_SPELLINGS[family])

    def _coalesce(self, family: str, depth: int) -> Expression:
        first, second = self.number(family, depth), self._operand(family, depth)
        function = self.rng.choice(["coalesce", "coalesce", "nullif", "greatest", "least"])
        can_fail = first.can_fail or second.can_fail
        sql = f"{function}({first.sql}, {second.sql})"
        return Expression(sql, family, can_fail, _FAMILY_SPELLINGS[family])

    def _rounding(self, family: str, depth: int) -> Expression:
        rng, value = self.rng, self.number(family, depth).sql
        if rng.random() < 0.5:
            value = f"{value} / {self._operand(family, 0).sql}"
        forms = ["floor({})", "ceil({})", "round({})", "trunc({})"]
        if family == "numeric":
            digits = marked(rng.choice([-2, 0, 1, 2, 20]), "int4")
            forms += [f"round({{}}, {digits})", f"trunc({{}}, {digits})"]
        sql = rng.choice(forms).format(value)
        return Expression(sql, family, can_fail=True, spelling=_FAMILY_SPELLINGS[family])

    def _of_times(self, family: str, _depth: int) -> Expression:
        later, earlier = (f"{self.column('time').sql}::timestamptz" for _ in range(2))
        measured = self.rng.choice([self.column("time").sql, f"{later} - {earlier}"])
        return Expression(f"extract(epoch FROM {measured})", family, True, "numeric")

    def _cast(self, family: str, depth: int) -> Expression:
        rng = self.rng
        if family == "integer" and rng.random() < 0.2:
            return Expression(f"{self.column('bool').sql}::int4", family)
        source = self.number(rng.choice(NUMBERS), rng.randint(0, depth))
        sql = f"{source.sql}::{rng.choice(_CASTS.get(family, ['float8']))}"
        return Expression(sql, family, can_fail=True, spelling=_FAMILY_SPELLINGS[family])

    def _time_bucket(self) -> Expression:
        column = self._pick("time")
        sql, spelling = TimeBuckets(self.rng, ZONES).any(column.name, column.type.name)
        return Expression(sql, "time", can_fail=True, spelling=spelling)

    def _number_bucket(self) -> Expression:
        rng = self.rng
        integer, number = self.column("integer").sql, self.column(*NUMBERS).sql
        width = marked(rng.choice(["1", "3", "10", "-7", "1000"]), "int4")
        low, high = rng.choice([(0, 100), (-40, 40), (1000, -1000)])
        sql = rng.choice(
            [
                f"({integer} / {width})",
                f"({integer} / {width} * 10)",
                f"({integer} % {width})",
                f"width_bucket({number}, {low}, {high}, {marked(rng.choice('1258'), 'int4')})",
                self.number("integer", 1).sql,
            ]
        )
        return Expression(sql, "integer", can_fail=True)

    def _leaky_key(self) -> Expression:
        return Expression(f"peek({OWNER}, {self.column().sql})", "bool")

    def _of_document(self) -> Expression:
        column = self._pick("document")
        forms = {
            "int4[]": ["{}::int8[]", "{}::text[]", "{}[1]", "{}[1:2]", "cardinality({})"],
            "text[]": ["{}::varchar[]", "{}[2]", "array_to_string({}, '+')"],
            "jsonb": ["({} ->> 'k')", "({} -> 'tags')", "{}['tags'][0]", "jsonb_typeof({})"],
        }[column.type.name]
        keys = [form.format(column.name) for form in forms]
        return Expression(self.rng.choice([*keys, self.filters.on_document(column)]), "other")

    def _of_one_column(self) -> Expression:
        text, numeric = self.column("text").sql, self.column("numeric").sql
        sql, spelling = self.rng.choice(
            [
                (f"lower({text})", ""),
                (f"left({text}, 1)", ""),
                (f"({text} LIKE '%1%')", ""),
                (f"({text} || '!')", ""),
                (f"md5({self.column().sql}::text)", ""),
                (f"({self.column().sql} IS NULL)", ""),
                (f"coalesce({self.column().sql}::text COLLATE \"C\", 'none')", ""),
                (f"to_char({self.column('time').sql}, 'YYYY-MM')", ""),
                (f"(to_jsonb({self.column().sql}) ->> 'k')", ""),
                (f"round({numeric}, -1)", "numeric"),
                (f"scale({numeric})", ""),
                (f"floor({self.column('float').sql})", "float8"),
                (f"({self.condition(0)})", ""),
            ]
        )
        return Expression(sql, "other", can_fail=True, spelling=spelling)
