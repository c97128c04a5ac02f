"""Random conditions that prune no leaves, but that a scan may test on the index's entries.

None fails on a row that the user may see, so the order in which they are tested cannot matter.
Constants are marked as in `predicates`.
"""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from pg_test.generated.tables import OWNER, Column, WrittenTable
from pg_test.generated.types import TYPES

# An array of boxes has another delimiter, and these types have no equality or no array type.
_WITHOUT_LISTS = ("point", "box", "ubpoint", "json", "int4[]", "text[]")


def marked(text: object, type_name: str) -> str:
    return f"⟦$q${text}$q$⟧::{type_name}"


class Filters:
    def __init__(self, columns: Sequence[Column], rng: Random) -> None:
        self.columns = columns
        self.rng = rng
        self.listable = [each for each in columns if each.type.name not in _WITHOUT_LISTS]
        self.documents = [each for each in columns if each.type.is_document]
        self.is_guarded = any(each.name == OWNER for each in columns)

    def any(self) -> str:
        makers = [self._on_text] * 4 + [self._null_tests]
        makers += [self._in_list, self._in_list, self._in_pairs] * bool(self.listable)
        makers += [self._on_any_document] * 5 * bool(self.documents)
        return self.rng.choice(makers)()

    def leaky(self) -> str:
        """It fails on a hidden row. The table must be guarded."""
        other = self.rng.choice(self.columns).name
        return self.rng.choice(
            [
                f"peek({OWNER}, {other})",
                f"peek({OWNER}, 0)",
                f"(peek({OWNER}, {other}) OR {other} IS NULL)",
                f"(12 / (({OWNER} - 3) * ({OWNER} + 1)) < 0)",
            ]
        )

    def long_list(self, column: Column) -> str:
        """An array of up to thousands of values like the column's, maybe of a kindred type."""
        rng = self.rng
        kindred = [each for each in TYPES if each.family and each.family == column.type.family]
        if kindred and rng.random() < 0.4:
            column = replace(column, type=rng.choice(kindred))
        values = [self._value(column) for _ in range(rng.choice([9, 40, 40, 300, 2500]))]
        elements = ['"' + each.replace("\\", "\\\\").replace('"', '\\"') + '"' for each in values]
        elements += ["NULL"] * (rng.random() < 0.15)
        return marked("{" + ",".join(elements) + "}", f"{column.type.name}[]")

    def on_document(self, column: Column) -> str:
        name, number = column.name, self._number(column)
        whole = marked(self._value(column), column.type.name)
        word = marked(f"t{number % 7}", "text")
        if column.type.name == "tsvector":
            return f"({name} @@ {marked(f't{number % 7} | w{number}', 'tsquery')})"
        if column.type.name in ("json", "jsonb"):
            forms = [
                f"{name} ->> 'k' <> {marked(number, 'text')}",
                f"({name} ->> 'k')::int8 < {marked(number, 'int8')}",
                f"{name} #>> '{{tags,0}}' = {word}",
                f"{name}::jsonb -> 'tags' ? {word}",
                f"{name}::jsonb @> jsonb_build_object('tags', ARRAY[{word}])",
                f"{name}::jsonb @> {whole}::jsonb",
            ]
        else:
            is_text = column.type.name == "text[]"
            element = word if is_text else marked(number % 7, "int4")
            other_array = "varchar[]" if is_text else self.rng.choice(["int8[]", "numeric[]"])
            other_column = f'{self.rng.choice(self.columns).name}::text COLLATE "C"'
            forms = [
                f"{element} = ANY ({name})",
                f"{element} {self.rng.choice(['<>', '<'])} ALL ({name})",
                f"{element} = ANY ({name}::{other_array})",
                f"{other_column} = ANY ({name}::text[])",
                f"{name} {self.rng.choice(['@>', '<@', '&&'])} {whole}",
                f"{name}::{other_array} && {whole}::{other_array}",
                f"{name}[1] >= {element}",
                f"cardinality({name}) > {marked(number % 3, 'int4')}",
            ]
        return f"({self.rng.choice(forms)})"

    def _on_any_document(self) -> str:
        return self.on_document(self.rng.choice(self.documents))

    def _number(self, column: Column) -> int:
        return column.number(self.rng, self.rng.randrange(WrittenTable.BATCHES))

    def _value(self, column: Column) -> str:
        return column.type.value(self._number(column), self.rng, 0.02)

    def _on_text(self) -> str:
        """Cheap and dear calls, which tell apart equal values that are spelt differently."""
        first, second = (
            f'{each.name}::text COLLATE "C"' for each in self.rng.choices(self.columns, k=2)
        )
        return self.rng.choice(
            [
                f"(hashtext({first}) % 4 <> {marked(0, 'int4')})",
                f"dear_test({first})",
                f"dear_test({first} || {second})",
                f"({first} NOT LIKE {marked('%1%', 'text')})",
                f"({marked('', 'text')} <> ALL (string_to_array({first}, '1')))",
                f"({first} <= {second})",
            ]
        )

    def _null_tests(self) -> str:
        """True, and however long it is, the planner counts it as free and sorts it first."""
        names = [each.name for each in self.rng.choices(self.columns, k=self.rng.choice([3, 600]))]
        tests = [f"{name} IS NULL" for name in names]
        return f"({' OR '.join(tests)} OR NOT {tests[0]})"

    def _in_list(self) -> str:
        column = self.rng.choice(self.listable)
        operator = self.rng.choice(["= ANY"] * 4 + ["<> ALL"] * 2 + ["< ANY", ">= ALL", "<> ANY"])
        return f"({column.name} {operator} ({self.long_list(column)}))"

    def _in_pairs(self) -> str:
        """The server turns this into an OR of ANDs, so a long list makes a long program."""
        columns = self.rng.choices(self.listable, k=2)
        rows = (
            ", ".join(f"$q${self._value(each)}$q$::{each.type.name}" for each in columns)
            for _ in range(self.rng.choice([2, 20, 20, 200]))
        )
        names = ", ".join(each.name for each in columns)
        negation = self.rng.choice(["", "NOT "])
        return f"(({names}) {negation}IN ({', '.join(f'({row})' for row in rows)}))"
