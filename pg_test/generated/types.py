"""The column types, each with ordinary values and the ones at its edges."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from random import Random
from typing import Literal

Kind = Literal["scalar", "point", "box", "range", "ubpoint", "unordered"]

ZONES = ["UTC", "America/New_York", "Australia/Lord_Howe", "Pacific/Apia", "America/Sao_Paulo"]

DEFINITIONS = """
CREATE TYPE mood AS ENUM ('m0', 'm3', 'm6');
ALTER TYPE mood ADD VALUE 'm1' BEFORE 'm3';
ALTER TYPE mood ADD VALUE 'm2' BEFORE 'm3';
ALTER TYPE mood ADD VALUE 'm5' BEFORE 'm6';
ALTER TYPE mood ADD VALUE 'm4' BEFORE 'm5';
CREATE DOMAIN quantity AS bigint;
CREATE DOMAIN label AS text;
CREATE DOMAIN span AS int4range;
CREATE TYPE pair AS (number integer, word text);
CREATE TYPE floatrange AS RANGE (subtype = float8);
CREATE TYPE textrange AS RANGE (subtype = text, collation = "C");
-- The first collation here that is not plain byte order, or else one that only a call can compare.
DO $$ BEGIN
    EXECUTE format('CREATE COLLATION other FROM %I', (
        SELECT collname FROM pg_collation
        WHERE collname IN ('en-x-icu', 'en_US.utf8', 'C.utf8', 'POSIX')
        ORDER BY array_position('{en-x-icu,en_US.utf8,C.utf8}', collname::text) LIMIT 1));
END $$;
-- Different bytes may be equal, if the server has ICU.
DO $$ BEGIN
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
EXCEPTION WHEN feature_not_supported THEN
    CREATE COLLATION caseless FROM other;
END $$;
CREATE FUNCTION dear_test(text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE COST 500
AS 'BEGIN RETURN hashtext($1) % 5 <> 0; END';
"""


@dataclass(frozen=True)
class Type:
    name: str
    ordinary: Callable[[int, Random], str]
    """The value for a number. Types that can be compared give nearby values for the same one."""
    edges: list[str] = field(default_factory=list)
    kind: Kind = "scalar"
    family: str = ""
    """Types of one family have operators between them."""
    declared: str = ""
    """A column's type, if that differs from its constants'."""
    is_coordinate: bool = False
    has_prefixes: bool = False
    element: "Type | None" = None
    is_document: bool = False
    """Conditions look inside its values, as into an array."""

    @property
    def column_type(self) -> str:
        return self.declared or self.name

    @property
    def dimensions(self) -> int:
        return {"scalar": 1, "point": 2, "range": 2, "box": 4, "ubpoint": 32}[self.kind]

    def value(self, number: int, rng: Random, edge_share: float) -> str:
        is_edge = self.edges and rng.random() < edge_share
        return rng.choice(self.edges) if is_edge else self.ordinary(number, rng)


def _integer(name: str, bits: int, declared: str = "") -> Type:
    limit = 2 ** (bits - 1)
    near = [
        sign * 2**power + step
        for power in (0, 15, 24, 31, 32, 53, 63)
        for sign in (1, -1)
        for step in (-2, -1, 0, 1, 2)
    ]
    edges = [str(each) for each in near if -limit <= each < limit]
    return Type(
        name, lambda n, _: str(n), edges, family="integer", declared=declared, is_coordinate=True
    )


def _fraction(number: int, rng: Random) -> str:
    return f"{number}{rng.choice(['', '', '.0', '.00', '.1', '.5', '.999'])}"


def _moment(number: int, _: Random) -> str:
    """Quarter hours around the changes of clock in New York, on Lord Howe and in Samoa."""
    start = ["2021-03-14", "2021-11-07", "2021-04-03 12:00", "2011-12-30"][number % 4]
    return str(datetime.fromisoformat(start) + timedelta(minutes=15 * (number // 4)))


def _word(number: int, rng: Random) -> str:
    prefix = ["", "a", "B", "é", "the same thirty leading bytes: "][number % 5]
    return f"{prefix}{number // 5}{rng.choice(['', '', '', ' '])}"


def _text(name: str, declared: str = "", has_prefixes: bool = True) -> Type:
    edges = ["", " ", "a", "A", "a ", "a\t", "ab", "a%", "ÿ", "\U0010ffff", "z" * 40, "ab" * 2000]
    return Type(name, _word, edges, declared=declared, has_prefixes=has_prefixes)


def _coordinate(number: int, rng: Random) -> str:
    if rng.random() < 0.02:
        return rng.choice(["NaN", "Infinity", "-Infinity", "-0", "1e100", "-1e100"])
    return repr(number + rng.choice([0, 0, 0, 0.5, 9e-7, -9e-7, 1e-6, -1e-6, 1.1e-6, -1.1e-6]))


def point(number: int, rng: Random) -> str:
    other = rng.randint(-abs(number) - 2, abs(number) + 2)
    return f"({_coordinate(number, rng)},{_coordinate(other, rng)})"


def box(number: int, rng: Random) -> str:
    return f"{point(number, rng)},{point(number + rng.choice([0, 1, 5, -2 * number]), rng)}"


def _range(
    name: str, element: Type, end: Callable[[int], str], edges: list[str], declared: str = ""
) -> Type:
    def ordinary(number: int, rng: Random) -> str:
        ends = [number, number + rng.choice([0, 1, 2, 10, 300])]
        low, high = ("" if rng.random() < 0.05 else f'"{end(each)}"' for each in ends)
        return f"{rng.choice('[(')}{low},{high}{rng.choice('])')}"

    points = Type(element.name, lambda n, _: end(n), element.edges)
    return Type(name, ordinary, ["empty", "(,)", *edges], "range", "", declared, element=points)


_SPECIAL = ["0", "-0", "NaN", "Infinity", "-Infinity"]
_FLOAT4 = [*_SPECIAL, "-NaN", "1e-45", "-1e-45", "1.1754944e-38", "3.4028235e38", "-3.4028235e38"]
_FLOAT4 += ["0.1", "1", "1.0000001", "0.99999994", "16777216", "16777218"]
_FLOAT8 = [*_FLOAT4, "5e-324", "-5e-324", "1.7976931348623157e308", "-1e300", "1.0000000000000002"]
_FLOAT8 += ["0.10000000149011612", "16777217", "2147483647.5", "-32768.5", "9007199254740992"]
_FLOAT8 += ["9007199254740994", "-9007199254740992", "9223372036854775808", "-9223372036854775808"]
_NUMERIC = [*_SPECIAL, "0.000", "1", "1.0", "1.00", "0.1", "9999", "10000", "0.0001", "-0.00009999"]
_NUMERIC += ["1.00000000000000000001", "0.99999999999999999999", "9007199254740993", "1e-300"]
_NUMERIC += ["-1e300", "1e300", "1e279", "1e284", "-1e-275", "0.10000000149011612"]
_DATES = ["infinity", "-infinity", "4714-11-24 BC", "2000-01-01", "1999-12-31", "294276-12-31"]
_DATES += ["2011-12-30", "2011-12-31", "2021-03-14", "1883-11-18", "2018-11-04"]
_TIMES = [*_DATES, "294276-12-31 23:59:59.999999", "1999-12-31 23:59:59.999999"]
_TIMES += ["2000-01-01 00:00:00.000001", "2021-03-14 02:30", "2021-11-07 05:30", "2018-11-04 03:00"]

INT4 = _integer("int4", 32)
INT8 = _integer("int8", 64)
FLOAT8 = Type("float8", _fraction, _FLOAT8, family="float", is_coordinate=True)
NUMERIC = Type("numeric", _fraction, _NUMERIC, is_coordinate=True)
DATE = Type("date", _moment, [*_DATES, "294277-01-01", "5874897-12-31"], family="time")
TIMESTAMPTZ = Type(
    "timestamptz",
    lambda n, rng: _moment(n, rng) + "+00",
    [each if "inf" in each else each + " UTC" for each in _TIMES],
    family="time",
)
TEXT = _text("text")
UBPOINT = Type("ubpoint", point, kind="ubpoint")


def _day(number: int) -> str:
    return str(datetime(2021, 1, 1) + timedelta(days=number))


def _clock(number: int) -> str:
    return f"{number // 60 % 24}:{number % 60}"


def _int4range(declared: str = "") -> Type:
    return _range("int4range", INT4, str, ["[-2147483648,2147483647)"], declared)


TYPES = [
    _integer("int2", 16),
    INT4,
    INT8,
    _integer("int8", 64, "quantity"),
    Type("float4", _fraction, _FLOAT4, family="float", is_coordinate=True),
    FLOAT8,
    NUMERIC,
    Type("numeric", _fraction, ["NaN", "0"], declared="numeric(12, 2)", is_coordinate=True),
    Type("numeric", _fraction, [*_NUMERIC, "1e1000", "-1e1000", "1e-1000", "2e1000", "9" * 300]),
    DATE,
    Type("timestamp", _moment, _TIMES, family="time"),
    TIMESTAMPTZ,
    TEXT,
    _text("text", "text COLLATE other", has_prefixes=False),
    _text("text", "label"),
    _text("varchar"),
    _text("bpchar", has_prefixes=False),
    Type("bpchar", _word, ["", " ", "a", "a\t"], declared="char(40)"),
    _text("name", has_prefixes=False),
    Type('"char"', lambda n, _: chr(48 + n % 40), ["", "\\377", "\\200", "~"]),
    Type(
        "bytea",
        lambda n, _: f"\\x{n % 256:02x}{n % 65536:04x}",
        ["\\x", "\\x00", "\\x0000", "\\xff", "\\xff00", "\\xff01", "\\xffff", "\\x" + "ff" * 4000],
    ),
    Type("uuid", lambda n, _: f"{n % 3:016x}{n % 2**64:016x}", ["0" * 32, "f" * 32, "f0" * 16]),
    Type("time", lambda n, _: _clock(n), ["00:00", "24:00", "23:59:59.999999"]),
    Type(
        "timetz",
        lambda n, rng: _clock(n) + rng.choice(["+00", "+01", "-05:30"]),
        ["00:00+15:59", "24:00-15:59"],
    ),
    Type(
        "interval",
        lambda n, rng: rng.choice([f"{n} days", f"{n * 24} hours"]),
        ["1 mon", "30 days", "720 hours", "0", "1 mon -30 days", "178000000 years", "-1 us"],
    ),
    Type(
        "inet",
        lambda n, rng: f"10.0.{n // 256 % 256}.{n % 256}/{rng.choice([8, 24, 32])}",
        ["0.0.0.0/0", "255.255.255.255", "::", "::ffff:10.0.0.1", "ffff::/16"],
    ),
    Type("macaddr", lambda n, _: f"{n % 2**48:012x}"),
    Type("money", _fraction, ["-92233720368547758.08", "92233720368547758.07", "0.01"]),
    Type("oid", lambda n, _: str(n % 2**32), ["0", "2147483647", "2147483648", "4294967295"]),
    Type("pg_lsn", lambda n, _: f"{n % 2**32:X}/{n % 7}", ["0/0", "FFFFFFFF/FFFFFFFF"]),
    Type("varbit", lambda n, _: f"{abs(n):b}", ["", "0", "00"]),
    Type("bool", lambda n, _: "tf"[n % 2]),
    Type("mood", lambda n, _: f"m{n % 7}"),
    Type("pair", lambda n, _: f"({n // 3},w{n % 3})", ["(,)", "(0,)", "(,w0)"]),
    Type("int4[]", lambda n, _: f"{{{n // 3},{n % 3}}}", ["{}", "{NULL}", "{{0}}", "[2:2]={0}"]),
    Type(
        "jsonb",
        lambda n, rng: rng.choice(['{"k": %s}', "[%s]", "%s"]) % _fraction(n, rng),
        ["null", "true", '""', "{}", "[[]]"],
    ),
    Type("point", point, kind="point"),
    Type("box", box, kind="box"),
    UBPOINT,
    _int4range(),
    _int4range("span"),
    _range("int8range", INT8, str, ["[9007199254740992,9007199254740993]"]),
    _range("numrange", NUMERIC, str, ["[1.0,1.00]", "[-Infinity,Infinity]", "[0,NaN]", "(NaN,)"]),
    _range("floatrange", FLOAT8, str, ["[-0,0]", "[0,-0]", "(-0,1)", "[-1,0)", "[Infinity,NaN]"]),
    _range("daterange", DATE, _day, ["[-infinity,infinity]", "(-infinity,infinity)"]),
    _range("tstzrange", TIMESTAMPTZ, _day, ["[infinity,infinity]", "(,infinity)", "(infinity,)"]),
    _range("textrange", TEXT, lambda n: f"w{n + 500_000}", ['["",""]', '["",a)']),
    Type(
        "text",
        lambda n, rng: rng.choice(["e", "E", "é", "É"]) + _word(n, rng),
        TEXT.edges,
        declared="text COLLATE caseless",
    ),
]


def _tags(number: int) -> list[str]:
    return [f"t{(number + 3 * at) % 7}" for at in range(number % 4)]


def _array(elements: list[str]) -> str:
    return "{" + ",".join(elements) + "}"


def _object(number: int, _: Random) -> str:
    return json.dumps({"k": number, "tags": _tags(number)})


_ARRAY_EDGES = ["{}", "{NULL}", "{1,NULL}", "{{1,2},{3,4}}", "[0:1]={1,2}", _array(["1"] * 900)]
_OBJECT_EDGES = ["null", "{}", "[]", '"t1"', '{"k": null}', '{"tags": {"t1": 1}}']

# Equal values of each of these have one spelling.
DOCUMENTS = [
    Type(
        "int4[]", lambda n, _: _array([tag[1:] for tag in _tags(n)]), _ARRAY_EDGES, is_document=True
    ),
    Type("text[]", lambda n, _: _array(_tags(n)), _ARRAY_EDGES, is_document=True),
    Type("jsonb", _object, _OBJECT_EDGES, is_document=True),
]
# The generated tables have these only as INCLUDE columns.
INCLUDE_ONLY = [
    Type("json", _object, _OBJECT_EDGES, "unordered", is_document=True),
    Type(
        "tsvector", lambda n, _: " ".join([*_tags(n), f"w{n}"]), [""], "unordered", is_document=True
    ),
]
