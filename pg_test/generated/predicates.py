"""Random conditions and orders on a table's keys.

Constants are marked in the SQL, so that it can be run with literals or with parameters.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from pg_test.generated import time_functions
from pg_test.generated.filters import Filters
from pg_test.generated.tables import Column, Key, Table
from pg_test.generated.types import FLOAT8, TYPES, Type, box, point

_CONSTANT = re.compile("⟦(.*?)⟧", re.DOTALL)
_TYPED_CONSTANT = re.compile(r'⟦[^⟧]*⟧::(?:"char"|\w+)(?:\[\])?')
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


def _filter(sql: str) -> Predicate:
    return Predicate(sql, is_plain=False, is_exact=False)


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
        self.filters = Filters(table.columns, rng)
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
        if rng.random() < 0.45:
            if rng.random() < 0.4:
                parts.clear()
            parts += [self._filter() for _ in range(rng.choice([1, 1, 2, 4]))]
        if self.filters.is_guarded and rng.random() < 0.6:
            parts.append(_filter(self.filters.leaky()))
        if rng.random() < 0.1:
            parts.append(_filter("id % 3 > 0"))
        rng.shuffle(parts)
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

    def _filter(self) -> Predicate:
        """One from `filters`, or one that would be a search if its column were a key."""
        columns = [each for each in self.table.included if each.type.kind != "unordered"]
        if columns and self.rng.random() < 0.5:
            column = self.rng.choice(columns)
            return _filter(self._on_key(Key(column.name, column.type, column)).sql)
        return _filter(self.filters.any())

    def _simple(self) -> Predicate:
        return self._on_key(self.rng.choice(self.table.keys))

    def _on_key(self, key: Key) -> Predicate:
        rng = self.rng
        if rng.random() < 0.08:
            return self._optional(self._simple())
        if rng.random() < 0.08 and (distance := self.distance()):
            return self._radius(distance)
        if key.type.kind in ("scalar", "range") and key.type.name != "bool":
            if rng.random() < 0.2:
                return self._negation(key)
            # The functions fail at the ends of time.
            if key.type.family == "time" and not key.column.edge_share and rng.random() < 0.5:
                return self._time_function(key)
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

    def _optional(self, inner: Predicate) -> Predicate:
        given = self.rng.choice(["⟦NULL⟧::int4", "⟦1⟧::int4", "⟦1⟧::int4"])
        form = self.rng.choice(
            [
                "({given} IS NULL OR {inner})",
                "({inner} OR {given} IS NULL)",
                "({given} IS NOT NULL AND {inner} OR {given} IS NULL)",
                "CASE WHEN {given} IS NULL THEN true ELSE {inner} END",
            ]
        )
        return _special(form.format(given=given, inner=inner.sql), inner.is_exact)

    def _radius(self, distance: str) -> Predicate:
        radius = self.rng.choice([0, 1, 5, 30, 1000, -1, 1e-200, 1e100, "Infinity", "NaN"])
        form = self.rng.choice(["{0} < {1}", "{0} <= {1}", "{1} > {0}", "{1} >= {0}"])
        return _special(form.format(f"({distance})", self._marked(str(radius), "float8")))

    def _negation(self, key: Key) -> Predicate:
        other = self._comparable(key)

        def constant(of: Type = other) -> str:
            return self._constant(key.column, of)

        forms = [
            f"{key.sql} <> {constant()}",
            f"{constant()} <> {key.sql}",
            f"{key.sql} IS DISTINCT FROM {constant()}",
            f"{key.sql} IS NOT DISTINCT FROM {constant()}",
            f"{constant()} IS NOT DISTINCT FROM {key.sql}",
        ]
        if not other.name.endswith("[]"):
            forms.append(f"{key.sql} NOT IN ({', '.join(constant(key.type) for _ in range(4))})")
            forms.append(f"NOT {key.sql} = {self._any(constant, other.name)}")
        if key.type.kind == "scalar":
            forms.append(f"{key.sql} NOT BETWEEN {constant()} AND {constant()}")
            given = self.rng.choice([constant(key.type), f"⟦NULL⟧::{key.type.name}"])
            operator = self.rng.choice(_COMPARISONS)
            forms.append(f"{key.sql} {operator} COALESCE({given}, {key.sql})")
        return _special(self.rng.choice(forms))

    def _time_function(self, key: Key) -> Predicate:
        def constant(of: Type) -> str:
            return self._constant(key.column, of)

        rng, name = self.rng, key.type.name
        others = [each for each in self.scalars if each.type.name == name] + [key]
        if rng.random() < 0.25:
            end = rng.choice([each for each in others if not each.column.edge_share])
            of = time_functions.TYPE_NAMED["timestamptz" if name == "date" else name]
            periods = [f"({key.sql}, {end.sql})", f"({constant(of)}, {constant(of)})"]
            return _special(" OVERLAPS ".join(rng.sample(periods, 2)))
        return _special(time_functions.condition(key.sql, name, rng, constant, self._marked))

    def _row_comparison(self, key: Key) -> Predicate:
        keys = [key, *self.rng.choices(self.scalars or [key], k=self.rng.choice([0, 1, 1, 2]))]
        fields = [(each.sql, self._constant(each.column, self._comparable(each))) for each in keys]
        is_exact = len(keys) > 1 and self.rng.random() < 0.7
        if not is_exact:
            fields.insert(self.rng.randint(1, len(fields)), ("id", "900"))
        rows = [f"({', '.join(side)})" for side in zip(*fields, strict=True)]
        operator = self.rng.choice([" < ", " <= ", " >= ", " > "])
        return _special(operator.join(self.rng.sample(rows, 2)), is_exact)

    def _prefix(self, key: Key) -> Predicate:
        rng = self.rng
        value = key.type.value(self._number(key.column), rng, 0.1)
        prefix, rest = value[: rng.choice([1, 2, 32])], rng.choice(["%", "%%", "_%", "%1", ""])
        if key.type.name != "bpchar" and rng.random() < 0.3:
            return _special(f"starts_with({key.sql}, {self._marked(prefix, 'text')})")
        pattern = (prefix or "a").replace("%", "\\%") + rest
        if rng.random() < 0.5:
            return _special(f"{key.sql} LIKE {self._marked(pattern, 'text')}", is_exact=False)
        is_exact = key.type.name != "bpchar" and rest in ("%", "%%", "")
        return Predicate(f"{key.sql} LIKE '{pattern}'", is_special=True, is_exact=is_exact)

    def _scalar(self, key: Key) -> Predicate:
        rng, other = self.rng, self._comparable(key)

        def constant() -> str:
            return self._constant(key.column, other)

        draw = rng.random()
        if key.type.name == "bool":
            # PostgreSQL 15 matches none of these to an index that is not built in.
            forms = ["{}", "NOT {}", "{} IS TRUE", "{} IS FALSE", "{} = true"]
            if draw < 0.15:
                return _special(f"{key.sql} IS NOT {rng.choice(['TRUE', 'FALSE'])}")
            if draw < 0.6:
                return Predicate(rng.choice(forms).format(key.sql), is_plain=False)
            return Predicate(f"{key.sql} {rng.choice(['<', '<=', '>=', '>'])} {constant()}")
        if key.type.has_prefixes and draw < 0.25:
            return self._prefix(key)
        if draw < 0.4:
            return Predicate(f"{key.sql} BETWEEN {constant()} AND {constant()}")
        if draw < 0.5 and not other.name.endswith("[]"):
            # IN casts its list to a common type, which a date may overflow.
            other = key.type if key.type.family == "time" else other
            return Predicate(f"{key.sql} IN ({', '.join(constant() for _ in range(5))})")
        if draw < 0.54 and key.column in self.filters.listable:
            return Predicate(f"{key.sql} = ANY ({self.filters.long_list(key.column)})")
        if draw < 0.62:
            return self._row_comparison(key)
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
                ("=", "=", key.type),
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
