"""Random joins of the table `t`, which has a ubtree index, to three smaller tables."""

from dataclasses import dataclass, field
from random import Random

from harness import Connection, scalar
from pg_test.generated.circumstances import READER, Circumstances
from pg_test.generated.tables import PARTIAL, Column, WrittenTable, owner_column
from pg_test.generated.types import INT4, TYPES, Type

_BY_DECLARATION = {each.column_type: each for each in TYPES}
_CASELESS = Type(
    "text", lambda n, rng: f"{rng.choice('eEé')}{abs(n)}", declared="text COLLATE caseless"
)
_SCALES = Type("numeric", lambda n, rng: f"{n}{rng.choice(['', '.0', '.00'])}", ["NaN", "1e30"])
_CENTS = Type("numeric", lambda n, _: f"{n}e-2", ["NaN"], declared="numeric(12, 2)")
_KEY_TYPES = [
    *(_BY_DECLARATION[name] for name in ("int2", "int8", "quantity", "date", "timestamptz")),
    *(_BY_DECLARATION[name] for name in ("uuid", "text", "varchar", "label", "bytea", "mood")),
    *(_BY_DECLARATION[name] for name in ("float4", "float8", "bool", "bpchar", "interval")),
    *(_BY_DECLARATION[name] for name in ("timestamp", "time", "text COLLATE other")),
    _CASELESS,
    _SCALES,
    _CENTS,
]
# A side's column may be of another type that compares with the table's.
_OTHER_TYPES = {
    "int2": "int8",
    "int4": "int8",
    "date": "timestamptz",
    "timestamp": "date",
    "varchar": "text",
    "float4": "float8",
    "numeric(12, 2)": "numeric",
}
_OF_TWO_TIMES = ("date", "timestamp")
# Equal values of these types print alike, so either may stand for its group.
_GROUPED = ("int2", "int4", "int8", "date", "timestamptz", "uuid", "text", "varchar", "mood")
_RANGED = ("int2", "int4", "int8", "date", "timestamp", "timestamptz")
_PARTITIONS = {
    "HASH (id)": [f"FOR VALUES WITH (MODULUS 3, REMAINDER {at})" for at in range(3)],
    "RANGE (c0)": ["FOR VALUES FROM (MINVALUE) TO (0)", "FOR VALUES FROM (0) TO (30)", "DEFAULT"],
}
SIDES = ("s1", "s2", "s3")
# The most rows that a query's joins may give for one row of `t`.
_MOST_GROWTH = 40


def _column(name: str, column_type: Type, rng: Random) -> Column:
    return Column(
        name,
        column_type,
        spread=rng.choice([2, 40, 40, 300, 2000]),
        drift=0,
        null_share=rng.choice([0, 0, 0.05, 0.4]),
        edge_share=rng.choice([0, 0, 0.003, 0.1]),
    )


class JoinedTable(WrittenTable):
    """Its first two columns are integers. Each side has all its columns, and some of its values."""

    BATCH_SIZES = (4, 60, 200, 200)

    def __init__(self, rng: Random, circumstances: Circumstances) -> None:
        self.circumstances = circumstances
        types = [INT4, INT4, *rng.sample(_KEY_TYPES, 4)]
        self.columns = [_column(f"c{at}", each, rng) for at, each in enumerate(types)]
        self.keys = list(self.columns)
        if circumstances.guard:
            self.columns.append(owner_column(rng))
        declared = ", ".join(f"{each.name} {each.type.column_type}" for each in self.columns)
        self.definition = f"CREATE TABLE t (id serial, {declared})"
        indexed = ["t"]
        if rng.random() < 0.3:
            method, bounds = rng.choice(list(_PARTITIONS.items()))
            self.definition += f" PARTITION BY {method}" + "".join(
                f"; CREATE TABLE t{at} PARTITION OF t {each}" for at, each in enumerate(bounds)
            )
            indexed = rng.choice([["t"], ["t"], ["t0", "t1"], ["t0", "t1", "t2"]])
        self.predicate = PARTIAL if rng.random() < 0.1 else ""
        self.index = "; ".join(self._index(table, rng, self.predicate) for table in indexed)
        # For each side and column, the most rows that have one value.
        self.repeats: dict[tuple[str, str], int] = {}

    def _index(self, table: str, rng: Random, predicate: str = "") -> str:
        keys = ["c0", *(each.name for each in rng.sample(self.keys[1:], rng.randint(0, 3)))]
        others = [each.name for each in self.columns if each.name not in keys]
        included = ["id", *(name for name in others if rng.random() < 0.95)]
        return (
            f"CREATE INDEX ON {table} USING ubtree ({', '.join(keys)})"
            f" INCLUDE ({', '.join(included)}) WITH (fillfactor = {rng.choice([10, 100])})"
            + (f" WHERE {predicate}" if predicate else "")
        )

    def _create_side(self, connection: Connection, rng: Random, side: str) -> str:
        share, names = rng.choice([3, 10, 40]), ", ".join(each.name for each in self.columns)
        copying = (
            f"CREATE TABLE {side} AS SELECT id, {names} FROM public.t"
            f" WHERE id % {share} = {rng.randrange(3)}"
        )
        connection.execute(f"DROP TABLE IF EXISTS {side}; {copying}")
        with connection.cursor().copy(f"COPY {side} (id, {names}) FROM STDIN") as copy:
            for number in range(rng.choice([0, 5, 60])):
                copy.write_row([-1 - number, *(each.value(rng, 0) for each in self.columns)])
        statements = [f"GRANT SELECT ON {side} TO {READER}"]
        for column in self.columns:
            if (other := _OTHER_TYPES.get(column.type.column_type)) and rng.random() < 0.4:
                name = column.name
                # The last dates are beyond all timestamps.
                value = f"CASE WHEN {name} < '9999-01-01' THEN {name} END"
                using = f" USING {value}" if other == "timestamptz" else ""
                statements.append(f"ALTER TABLE {side} ALTER {name} TYPE {other}{using}")
        if rng.random() < 0.4:
            statements.append(self._index(side, rng))
        connection.execute("; ".join(statements))
        connection.execute(rng.choice([f"VACUUM ANALYZE {side}", f"ANALYZE {side}"]))
        for name in ["id", *(each.name for each in self.keys)]:
            counts = f"SELECT count({name}) AS n FROM {side} GROUP BY {name}"
            most = scalar(connection, f"SELECT coalesce(max(n), 0) FROM ({counts}) c")
            self.repeats[side, name] = max(1, most)
        return "; ".join([copying, *statements])

    def create(self, connection: Connection, rng: Random) -> None:
        super().create(connection, rng)
        self.definition += "".join(f";\n{self._create_side(connection, rng, s)}" for s in SIDES)


@dataclass
class JoinQuery:
    text: str = ""
    features: set[str] = field(default_factory=set)


class _Writer:
    """Writes one query. `g` is a parameter from an outer query, if it `has_parameter`."""

    def __init__(self, table: JoinedTable, rng: Random, has_parameter: bool) -> None:
        self.table, self.rng, self.has_parameter = table, rng, has_parameter
        self.visible, self.features, self.growth = ["t"], set[str](), 1
        self.where = [table.predicate.replace("id", "t.id")] if table.predicate else []

    def _number(self) -> str:
        if self.has_parameter and self.rng.random() < 0.6:
            return "g"
        return str(self.rng.randint(-30, 30))

    def _integer(self, tables: list[str]) -> str:
        return f"{self.rng.choice(tables)}.{self.rng.choice(['id', 'c0', 'c1'])}"

    def _condition(self, left: list[str], right: list[str]) -> str:
        one, other, number = self._integer(left), self._integer(right), self._number()
        name = self.rng.choice(self.table.keys).name
        return self.rng.choice(
            [
                f"{one} < {other}",
                f"{one} <> {other}",
                f"{one} < (SELECT {other} + n FROM (VALUES (1.0), (9)) v (n) ORDER BY 1 LIMIT 1)",
                f"{one} > {number}",
                f"{other} <= {number}",
                f"({one} % 3 = 0 OR {other} > {number})",
                f"NOT ({one} % 2 = 0 AND {other} % 3 <> 0)",
                f"coalesce({other}, 0) <= coalesce({one}, {number})",
                f"{self.rng.choice(right)}.{name} IS NULL",
                f"{self.rng.choice(left)}.{name} IS DISTINCT FROM {self.rng.choice(right)}.{name}",
            ]
        )

    def _side(self, side: str) -> str:
        shapes = {
            "table": side,
            "limit": f"(SELECT * FROM {side} ORDER BY id LIMIT 25) {side}",
            "filtered": f"(SELECT * FROM {side} WHERE c0 > {self._number()}) {side}",
            "union": f"(SELECT * FROM {side} WHERE id < 0 UNION ALL"
            f" SELECT * FROM {side} WHERE id > 20) {side}",
            "placeholder": "(SELECT coalesce(id, 0) AS id,"
            f" {', '.join(each.name for each in self.table.keys)} FROM {side}) {side}",
        }
        (name,) = self.rng.choices(list(shapes), [8, 1, 3, 1, 1])
        self.features.add(name)
        return shapes[name]

    def _keys(self, side: str, repeats_rows: bool) -> list[str]:
        rng, table = self.rng, self.table
        other = "t" if rng.random() < 0.7 else rng.choice(self.visible)
        room = _MOST_GROWTH // self.growth if repeats_rows else 1000
        ranged = [each.name for each in table.keys if each.type.name in _RANGED]
        if room >= 6 and rng.random() < 0.12:
            name, self.growth = rng.choice(ranged), self.growth * 6
            self.features.add("range")
            low, high = rng.choice([">", ">="]), rng.choice(["<", "<="])
            end = f"{side}.c0::bigint + 7" if name == "c0" else f"{side}.{name}"
            keys = [f"{other}.{name} {low} {side}.{name}", f"{other}.{name} {high} {end}"]
            return [*keys, f"{side}.id BETWEEN -3 AND 9"]
        names = [each.name for each in table.keys if table.repeats[side, each.name] <= room]
        first = rng.choice(["id", *names, *names])
        self.growth *= table.repeats[side, first] if repeats_rows else 1
        keys = [f"{other}.{first} = {side}.{first}"]
        if first in ("id", "c0", "c1") and rng.random() < 0.3:
            self.features.add("expression")
            keys = [f"{other}.{first} / 2 = {side}.{first}::bigint - {rng.choice([0, 1])}"]
        if rng.random() < 0.25:
            self.features.add("two keys")
            second = rng.choice(table.keys).name
            keys.append(f"{side}.{second} = {rng.choice(self.visible)}.{second}")
        return keys

    def _join(self, side: str) -> str:
        kinds = ["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", "EXISTS", "NOT EXISTS"]
        (kind,) = self.rng.choices(kinds, [5, 3, 2, 1, 2, 2])
        clauses = self._keys(side, "JOIN" in kind)
        # The server has a full join only on an equality that it can hash.
        times = [f".{each.name} =" for each in self.table.keys if each.type.name in _OF_TWO_TIMES]
        if kind == "FULL JOIN" and (" = " not in clauses[0] or any(t in clauses[0] for t in times)):
            kind = "LEFT JOIN"
        self.features.add(kind)
        while self.rng.random() < 0.25:
            self.features.add("condition")
            clauses.append(self._condition(self.visible, [side]))
        source, on = self._side(side), " AND ".join(clauses)
        if "JOIN" not in kind:
            self.where.append(f"{kind} (SELECT FROM {source} WHERE {on})")
            return ""
        self.visible.append(side)
        return f" {kind} {source} ON {on}"

    def _first_table(self) -> str:
        """The table `t`, or a semi join of it whose key a later join may take from either input."""
        rng, name = self.rng, self.rng.choice(["id", "c0", "c1"])
        if rng.random() < 0.85:
            return "t"
        self.features.add("semi join below")
        outer, inner = rng.choice([("t", "s1"), ("t", "s1"), ("s1", "t")])
        test = " = ".join(rng.sample([f"a.{name}", f"b.{name}"], 2))
        test += rng.choice(["", " AND a.id <> b.id"])
        return f"(SELECT * FROM {outer} a WHERE EXISTS (SELECT FROM {inner} b WHERE {test})) t"

    def _column(self, types: tuple[str, ...] = ()) -> str:
        plain = [each for each in self.table.keys if each.type.column_type in types]
        return f"{self.rng.choice(self.visible)}.{self.rng.choice(plain or self.table.keys).name}"

    def _output(self, source: str) -> str:
        """A query for one text, which stands for all the rows."""
        rng = self.rng
        (shape,) = rng.choices(["rows", "sorted", "totals", "groups"], [4, 2, 2, 3])
        self.features.add(shape)
        if shape == "sorted":
            order = f"ORDER BY t.c0 {rng.choice(['', 'DESC'])} LIMIT {rng.choice([1, 7, 400])}"
            rows = f"SELECT t.c0, {self._column()} {source} {order}"
            return f"SELECT string_agg(coalesce(c0::text, '-'), ' ') FROM ({rows}) r (c0, other)"
        columns = [self._column() for _ in range(rng.randint(0, 3))]
        if shape != "rows":
            keys = [self._column(_GROUPED) for _ in range(rng.randint(1, 2) * (shape == "groups"))]
            measures = [
                "count(*)",
                f"count({self._column()})",
                f"count(DISTINCT {self._column()})",
                f"sum({self._integer(self.visible)}::bigint + {self._integer(self.visible)})",
                f"max({self._integer(self.visible)}) FILTER (WHERE {self._column()} IS NOT NULL)",
            ]
            columns = [*keys, *rng.sample(measures, rng.randint(1, 3))]
            source += f" GROUP BY {', '.join(keys)}" if keys else ""
        named = ", ".join(f"{each} AS o{at}" for at, each in enumerate(columns))
        rows = f"SELECT {named} {source} OFFSET 0"
        return f"SELECT concat(count(*), ' ', sum(hashtext(r::text))) FROM ({rows}) r"

    def write(self) -> JoinQuery:
        rng = self.rng
        joins = "".join(self._join(side) for side in rng.sample(SIDES, rng.choice([1, 1, 2, 3])))
        while rng.random() < 0.35:
            self.where.append(self._condition(self.visible, self.visible))
        first = self._first_table()
        # The sides have copies of the hidden rows.
        if self.table.circumstances.guard and "FROM s1 a" not in first and rng.random() < 0.5:
            self.features.add("peek")
            self.where.append(f"peek(t.owner, {self._column()})")
        where = f" WHERE {' AND '.join(self.where)}" if self.where else ""
        text = self._output(f"FROM {first}{joins}{where}")
        if self.has_parameter:
            self.features.add("rescan")
            text = f"SELECT ({text}) FROM unnest('{{-20, 3, 3, 100000, 0}}'::int[]) g"
        return JoinQuery(text, self.features)


def random_join(table: JoinedTable, rng: Random) -> JoinQuery:
    return _Writer(table, rng, has_parameter=rng.random() < 0.15).write()
