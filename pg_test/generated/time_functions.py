"""Random conditions on functions of a date or a timestamp."""

from collections.abc import Callable
from random import Random

from pg_test.generated.types import TYPES, Type

TYPE_NAMED = {each.name: each for each in TYPES if each.family == "time"}

# Clocks that change at midnight, by half an hour, by a day, or for three hours only.
ZONE_NAMES = ["America/New_York", "America/Sao_Paulo", "America/Havana", "America/St_Johns"]
ZONE_NAMES += ["Australia/Lord_Howe", "Pacific/Apia", "Europe/Moscow", "UTC"]
ZONE_NAMES += ["AAA0BBB,J73/1,J73/5"]
_ABBREVIATIONS = ["EST", "MSK", "NOVT", "+05:30"]
_UNITS = ["second", "minute", "hour", "day", "day", "week", "month", "quarter", "year", "century"]

Marker = Callable[[str, str], str]


def _function(sql: str, name: str, rng: Random, marked: Marker) -> tuple[str, str]:
    """A function of an expression of the named type, and the name of its own type."""
    zone = marked(rng.choice(ZONE_NAMES + _ABBREVIATIONS), "text")
    unit = marked(rng.choice(_UNITS), "text")
    zoned = "timestamp" if name == "timestamp" else "timestamptz"
    rezoned = "timestamptz" if name == "timestamp" else "timestamp"
    forms = [(f"({sql})::{other}", other) for other in TYPE_NAMED if other != name]
    forms += [(f"date_trunc({unit}, {sql})", zoned), (f"({sql} AT TIME ZONE {zone})", rezoned)] * 2
    forms += [(f"date_trunc({unit}, {sql}, {zone})", "timestamptz")]
    forms += [(f"({sql} AT TIME ZONE interval '-3:30')", rezoned)]
    return rng.choice(forms)


def condition(
    sql: str, name: str, rng: Random, constant: Callable[[Type], str], marked: Marker
) -> str:
    is_year = rng.random() < 0.15
    for _ in range(rng.choice([0, 1]) if is_year else rng.choice([1, 1, 2, 3])):
        sql, name = _function(sql, name, rng, marked)
    if is_year:
        field = rng.choice(["year", "YEAR", "isoyear", "decade"])
        sql = rng.choice([f"extract('{field}' FROM {sql})", f"date_part('{field}', {sql})"])
    other = TYPE_NAMED[name] if rng.random() < 0.5 else rng.choice(list(TYPE_NAMED.values()))

    def value() -> str:
        if is_year:
            years = ["2011", "2012", "2021", "2020.5", "202", "-1", "1e9", "Infinity", "NaN"]
            return marked(rng.choice(years), "numeric")
        return constant(other)

    operator = rng.choice(["<", "<=", "=", "=", ">=", ">", "<>"])
    return rng.choice(
        [
            f"{sql} {operator} {value()}",
            f"{sql} {operator} {value()}",
            f"{value()} {operator} {sql}",
            f"{sql} BETWEEN {value()} AND {value()}",
            f"{sql} {rng.choice(['= ANY', '<> ALL', '< ANY'])} (ARRAY[{value()}, {value()}])",
        ]
    )
