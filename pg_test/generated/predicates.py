"""Random conditions and orders on a table's keys.

Constants are marked in the SQL, so that it can be run with literals or with parameters.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from pg_test.generated.tables import Column, Key, Table
from pg_test.generated.types import FLOAT8, TYPES, Type, box, point

_CONSTANT = re.compile("⟦(.*?)⟧", re.DOTALL)
_TYPED_CONSTANT = re.compile(r'⟦[^⟧]*⟧::(?:"char"|\w+(?:\[\])?)')
_COMPARISONS = ["<", "<=", "=", ">=", ">"]


def with_literals(sql: str) -> str:
    return _CONSTANT.sub(r"\1", sql)


def with_parameters(sql: str) -> tuple[str, list[str]]:
    numbers = iter(range(1, len(sql)))
    return _CONSTANT.sub(lambda _: f"${next(numbers)}", sql), _CONSTANT.findall(sql)


def as_join(sql: str) -> str | None:
    """A FROM list that takes a condition's constants from outer rows, of which one is all NULL."""
    constants = _TYPED_CONSTANT.findall(sql)
    if not constants:
        return None
    numbers = iter(range(1, len(sql)))
    condition = _TYPED_CONSTANT.sub(lambda _: f"column{next(numbers)}", sql)
    values, nulls = ", ".join(constants), ", ".join(["NULL"] * len(constants))
    return f"(VALUES ({values}), ({nulls}), ({values})) AS given LEFT JOIN t ON {condition}"


@dataclass(frozen=True)
class Predicate:
    sql: str
    is_plain: bool = True
    """An ordinary index scan can test some of it."""
    is_special: bool = False
    """Some of it needs the extension's own scan."""
    is_exact: bool = True
    """The index can test all of it."""


def _special(sql: str, is_exact: bool = True) -> Predicate:
    return Predicate(sql, is_plain=False, is_special=True, is_exact=is_exact)


def _all(parts: list[Predicate]) -> Predicate:
    return Predicate(
        " AND ".join(part.sql for part in parts),
        any(part.is_plain for part in parts),
        any(part.is_special for part in parts),
        all(part.is_exact for part in parts),
    )


class Predicates:
    def __init__(self, table: Table, rng: Random) -> None:
        self.table = table
        self.rng = rng
        self.scalars = [key for key in table.keys if key.type.kind == "scalar"]
        self.numbers = [
            key.column
            for key in self.scalars
            if key.type.is_coordinate and key.sql == key.column.name
        ]

    def where(self) -> Predicate:
        rng = self.rng
        parts = [
            self._alternatives() if rng.random() < 0.25 else self._simple()
            for _ in range(rng.choice([1, 1, 1, 2, 2, 3]))
        ]
        if rng.random() < 0.1:
            parts.append(Predicate("id % 3 > 0", is_plain=False, is_exact=False))
        if self.table.predicate:
            parts.append(Predicate(self.table.predicate, is_plain=False))
        return _all(parts)

    def order(self) -> str | None:
        if not self.scalars:
            return None
        direction = self.rng.choice(["", "DESC", "NULLS FIRST", "DESC NULLS LAST"])
        return f"{self.rng.choice(self.scalars).sql} {direction}"

    def distance(self) -> str | None:
        sides = [
            [key.sql, self._shape(point, key, key.type.name)]
            for key in self.table.keys
            if key.type.kind in ("point", "ubpoint") and not key.coordinates
        ]
        sides += [
            [key.sql, self._corner(key.coordinates)] for key in self.table.keys if key.coordinates
        ]
        if self.numbers:
            sql, columns = self._plain_point()
            sides.append([sql, self._corner(columns)])
        return " <-> ".join(self.rng.sample(self.rng.choice(sides), 2)) if sides else None

    def _number(self, column: Column) -> int:
        return column.number(self.rng, self.rng.randrange(Table.BATCHES))

    def _marked(self, text: str, type_name: str) -> str:
        return f"⟦{'NULL' if self.rng.random() < 0.01 else f'$q${text}$q$'}⟧::{type_name}"

    def _constant(self, column: Column, of: Type) -> str:
        edge_share = max(column.edge_share, 0.15)
        return self._marked(of.value(self._number(column), self.rng, edge_share), of.name)

    def _shape(self, make: Callable[[int, Random], str], key: Key, type_name: str) -> str:
        return self._marked(make(self._number(key.column), self.rng), type_name)

    def _comparable(self, key: Key) -> Type:
        family = [each for each in TYPES if each.family and each.family == key.type.family]
        return self.rng.choice(family or [key.type])

    def _any(self, make: Callable[[], str], type_name: str) -> str:
        elements = [make() for _ in range(self.rng.choice([0, 1, 2, 3, 8, 30]))]
        return f"ANY (ARRAY[{', '.join(elements)}]::{type_name}[])"

    def _operator(
        self, key: Key, operator: str, commuted: str | None, make: Callable[[], str], name: str
    ) -> Predicate:
        draw = self.rng.random()
        if draw < 0.25 and not name.endswith("[]"):
            return Predicate(f"{key.sql} {operator} {self._any(make, name)}")
        if draw < 0.4 and commuted:
            return Predicate(f"{make()} {commuted} {key.sql}")
        return Predicate(f"{key.sql} {operator} {make()}")

    def _alternatives(self) -> Predicate:
        rng = self.rng
        arms = [
            _all([self._simple() for _ in range(rng.choice([1, 2, 2, 3]))])
            for _ in range(rng.choice([2, 2, 3, 7]))
        ]
        sql = " OR ".join(f"({arm.sql})" for arm in arms)
        return _special(f"({sql})", all(arm.is_exact for arm in arms))

    def _simple(self) -> Predicate:
        rng = self.rng
        key = rng.choice(self.table.keys)
        if self.numbers and rng.random() < 0.25:
            sql, columns = self._plain_point()
            return _special(self._in_ubbox(sql, lambda: self._ubbox(columns)))
        # IS NULL asks about a composite value's fields, which no index can answer.
        if rng.random() < 0.12 and key.type.name != "pair":
            return Predicate(f"{key.sql} IS {rng.choice(['', 'NOT '])}NULL")
        return {
            "scalar": self._scalar,
            "point": self._point,
            "box": self._box,
            "range": self._range,
            "ubpoint": self._ubpoint,
        }[key.type.kind](key)

    def _scalar(self, key: Key) -> Predicate:
        rng, other = self.rng, self._comparable(key)

        def constant() -> str:
            return self._constant(key.column, other)

        draw = rng.random()
        if key.type.name == "bool":
            # PostgreSQL 15 matches none of these to an index that is not built in.
            forms = ["{}", "NOT {}", "{} IS TRUE", "{} IS FALSE", "{} = true"]
            if draw < 0.6:
                return Predicate(rng.choice(forms).format(key.sql), is_plain=False)
            return Predicate(f"{key.sql} {rng.choice(['<', '<=', '>=', '>'])} {constant()}")
        if key.type.has_prefixes and draw < 0.25:
            prefix = key.type.ordinary(self._number(key.column), rng)[: rng.choice([1, 2, 32])]
            pattern = prefix + rng.choice(["%", "_%", "%1", ""])
            return Predicate(f"{key.sql} LIKE '{pattern}'", is_exact=False)
        if draw < 0.4:
            return Predicate(f"{key.sql} BETWEEN {constant()} AND {constant()}")
        if draw < 0.5 and not other.name.endswith("[]"):
            # IN casts its list to a common type, which a date may overflow.
            other = key.type if key.type.family == "time" else other
            return Predicate(f"{key.sql} IN ({', '.join(constant() for _ in range(5))})")
        if draw < 0.58:
            operator = rng.choice(["<", "<=", ">=", ">"])
            return _special(f"({key.sql}, id) {operator} ({constant()}, 900)", is_exact=False)
        at = rng.randrange(len(_COMPARISONS))
        return self._operator(key, _COMPARISONS[at], _COMPARISONS[-1 - at], constant, other.name)

    def _point(self, key: Key) -> Predicate:
        def circle(number: int, rng: Random) -> str:
            radius = rng.choice([0, 1, 5, key.column.spread, "Infinity", "NaN"])
            return f"<{point(number, rng)},{radius}>"

        def polygon(_number: int, rng: Random) -> str:
            corners = range(rng.choice([1, 2, 3, 4, 9]))
            return f"({','.join(point(self._number(key.column), rng) for _ in corners)})"

        make = self.rng.choice([box, circle, polygon])
        name = make.__name__
        return self._operator(key, "<@", "@>", lambda: self._shape(make, key, name), name)

    def _box(self, key: Key) -> Predicate:
        operator, commuted, make = self.rng.choice(
            [("&&", "&&", box), ("@>", "<@", box), ("<@", "@>", box), ("@>", "<@", point)]
        )
        name = make.__name__
        return self._operator(key, operator, commuted, lambda: self._shape(make, key, name), name)

    def _range(self, key: Key) -> Predicate:
        assert key.type.element
        operator, commuted, other = self.rng.choice(
            [
                ("&&", "&&", key.type),
                ("@>", "<@", key.type),
                ("<@", "@>", key.type),
                ("@>", "<@", key.type.element),
            ]
        )
        return self._operator(
            key, operator, commuted, lambda: self._constant(key.column, other), other.name
        )

    def _ubpoint(self, key: Key) -> Predicate:
        def bounds() -> str:
            if key.coordinates:
                return self._ubbox(key.coordinates)
            return self._shape(box, key, "ubbox")

        return Predicate(self._in_ubbox(key.sql, bounds))

    def _plain_point(self) -> tuple[str, tuple[Column, ...]]:
        columns = tuple(self.rng.choices(self.numbers, k=self.rng.choice([1, 2, 2, 3])))
        return f"ubpoint({', '.join(column.name for column in columns)})", columns

    def _corner(self, columns: tuple[Column, ...]) -> str:
        return f"ubpoint({', '.join(self._constant(column, FLOAT8) for column in columns)})"

    def _ubbox(self, columns: tuple[Column, ...]) -> str:
        return f"ubbox({self._corner(columns)}, {self._corner(columns)})"

    def _in_ubbox(self, sql: str, bounds: Callable[[], str]) -> str:
        draw = self.rng.random()
        if draw < 0.3:
            return f"{sql} <@ {self._any(bounds, 'ubbox')}"
        return f"{bounds()} @> {sql}" if draw < 0.45 else f"{sql} <@ {bounds()}"
