"""Random expressions that put a time into a bucket, as chart tools write them.

Constants are marked as in `predicates`, so that they can become parameters.
"""

from collections.abc import Callable, Sequence
from random import Random

from pg_test.generated.filters import marked

_UNITS = ["second", "minute", "hour", "Hours", "day", "d", "week", "month", "quarter", "year"]
_UNITS += ["milliseconds", "microseconds", "century"]
_FIELDS = ["year", "isoyear", "quarter", "month", "week", "day", "dow", "isodow", "doy", "epoch"]
_CLOCK_FIELDS = ["hour", "h", "minute", "second", "julian"]
_STRIDES = ["15 minutes", "45 minutes", "1 hour", "7 hours", "1 day", "10 days", "1 day 1 us"]
_INTERVALS = ["1 day", "-1 day", "90 minutes", "1 month", "-3 months", "1 year 2 days 3.5 s", "0"]
_INTERVALS += ["1 month -1 day", "24 hours", "-4000 years"]
_OFFSETS = ["05:30", "-08:00", "00:00:01.5"]
_FORMATS = ["YYYY-MM", "YYYY-MM-DD", "IYYY-IW", "Dy HH24", "HH12 am", "P.M.", "MM-DD HH24:MI"]
_FORMATS += ["SSSS", "YYYY-DDD TZ OF", "SS.MS", "FF2", "US", 'YYYY"Q"Q', "J", ""]
_SECONDS = ["1", "60", "300", "3600", "86400", "604800", "7"]


class TimeBuckets:
    def __init__(self, rng: Random, zones: Sequence[str]) -> None:
        self.rng = rng
        self.zones = zones

    def any(self, column: str, type_name: str) -> tuple[str, str]:
        """An expression, and the type whose rules say which of its values are equal, if need be."""
        time, type_name = self.shifted(column, type_name)
        makers: list[Callable[[str, str], tuple[str, str]]] = [self._calendar] * 3
        return self.rng.choice([*makers, self._epoch, self._combined])(time, type_name)

    def shifted(self, time: str, type_name: str) -> tuple[str, str]:
        """A time after any number of shifts, and its type then."""
        rng = self.rng
        while rng.random() < 0.45:
            other = "timestamp" if type_name == "timestamptz" else "timestamptz"
            is_date = type_name == "date"
            same, offset = "timestamp" if is_date else type_name, self._one(_OFFSETS, "interval")
            zoned = "timestamp" if is_date else other
            time, type_name = rng.choice(
                [
                    (f"({time} {rng.choice('+-')} {self._one(_INTERVALS, 'interval')})", same),
                    (f"({self._one(_INTERVALS, 'interval')} + {time})", same),
                    (f"({time} AT TIME ZONE {self._one(self.zones)})", zoned),
                    (f"({time} AT TIME ZONE ({offset}))", zoned),
                    (f"{time}::{other}", other),
                ]
            )
        return time, type_name

    def of_timescaledb(self, column: str, type_name: str) -> str:
        time, type_name = self.shifted(column, type_name)
        stride = self._one([*_STRIDES[:-1], "1 month", "3 months"], "interval")
        origin, offset = self._origin(type_name), self._one(_INTERVALS[:3], "interval")
        rests = ["", f", {origin}", f", {offset}"]
        if type_name == "timestamptz":
            zone = self._one(self.zones)
            rests += [f", {zone}", f", {zone}, {origin}", f', {zone}, "offset" => {offset}'] * 2
        return f"time_bucket({stride}, {time}{self.rng.choice(rests)})"

    def _one(self, values: Sequence[str], type_name: str = "text") -> str:
        return marked(self.rng.choice(values), type_name)

    def _origin(self, type_name: str) -> str:
        return self._one(["2000-01-01", "2021-03-14 01:07", "2090-06-01 12:00:00.5"], type_name)

    def _bins(self, time: str, type_name: str) -> str:
        return f"date_bin({self._one(_STRIDES, 'interval')}, {time}, {self._origin(type_name)})"

    def _field(self, time: str, type_name: str) -> str:
        field = self.rng.choice(_FIELDS + _CLOCK_FIELDS * (type_name != "date"))
        return f"extract('{field}' FROM {time})"

    def _calendar(self, time: str, type_name: str) -> tuple[str, str]:
        unit, interval = self._one(_UNITS), self._one(_INTERVALS, "interval")
        return self.rng.choice(
            [
                (f"date_trunc({unit}, {time})", ""),
                (f"date_trunc({unit}, {time})::date", ""),
                (f"(date_trunc({unit}, {time}) - {interval})", ""),
                (f"date_trunc({unit}, {time}, {self._one(self.zones)})", ""),
                (self._bins(time, type_name), ""),
                (f"{time}::date", ""),
                (f"to_char({time}, {self._one(_FORMATS)})", ""),
                (f"to_char(date_trunc({unit}, {time}), {self._one(_FORMATS)})", ""),
                (self._field(time, type_name), "numeric"),
                (f"date_part({self._one(_FIELDS)}, {time})", "float8"),
                (time, ""),
            ]
        )

    def _epoch(self, time: str, _type_name: str) -> tuple[str, str]:
        rng = self.rng
        width = self._one(_SECONDS, rng.choice(["int4", "int4", "numeric", "float8"]))
        epoch = rng.choice(["extract(epoch FROM {})"] * 2 + ["date_part('epoch', {})"]).format(time)
        rounding = rng.choice(["floor", "floor", "ceil", "round", "trunc"])
        seconds = rng.choice(
            [
                f"{rounding}({epoch} / {width}) * {width}",
                f"{width} * {rounding}(({epoch} + 19800) / {width})",
                f"{epoch}::int8 / 300 * 300",
                f"{epoch}::int8 - {epoch}::int8 % 3600",
            ]
        )
        forms = ["({})::int8", "to_timestamp({})", "date_trunc('day', to_timestamp({}))"]
        return rng.choice(forms).format(seconds), ""

    def _combined(self, time: str, type_name: str) -> tuple[str, str]:
        first, second = self._field(time, type_name), self._field(time, type_name)
        bins = self._bins(time, type_name)
        return self.rng.choice(
            [
                (f"({first} * 100 + {second})", "numeric"),
                (f"({first} || '-' || {second})", ""),
                (f"({bins} || ' ' || {time}::date)", ""),
                (f"CASE WHEN extract(dow FROM {time}) IN (0, 6) THEN {first} END", "numeric"),
            ]
        )
