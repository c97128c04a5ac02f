"""Whether two answers to an aggregate query differ by more than the order of rows allows."""

import math
from collections.abc import Sequence

from psycopg import postgres

from pg_test.generated.aggregates import Output, Query
from pg_test.generated.aggregates_expressions import SPELLINGS
from pg_test.support.answers import Answer, Row

_FLOAT4 = postgres.types["float4"].oid
# Of the sum of the absolute values: the rounding of a few thousand additions.
_FLOAT4_ERROR, _FLOAT8_ERROR = 2e-4, 1e-12


def difference(query: Query, found: Answer, expected: Answer) -> str:
    """Empty if the rows agree. Each expected row ends with the magnitudes of the rounded ones."""
    if len(found.rows) != len(expected.rows):
        return f"{len(found.rows)} rows, not {len(expected.rows)}"
    columns = query.columns
    ours, theirs = (_with_exact_parts(query, answer.rows) for answer in (found, expected))
    rounded = [at for at, column in enumerate(columns) if column.rounding]
    for (exact, row), (right_exact, right) in zip(ours, theirs, strict=True):
        is_same = exact == right_exact and all(
            _is_within_rounding(columns[at], found.types[at], row[at], right[at], magnitude)
            for at, magnitude in zip(rounded, right[len(columns) :], strict=True)
        )
        if not is_same:
            return f"{row}, not {right[: len(columns)]}"
    return ""


def _with_exact_parts(query: Query, rows: Sequence[Row]) -> list[tuple[list[str], Row]]:
    """Each row after the values that must be equal, in an order that two answers share."""
    exact = [
        (at, SPELLINGS.get(column.spelling, str))
        for at, column in enumerate(query.columns)
        if not column.rounding
    ]
    pairs = [
        (["NULL" if (text := row[at]) is None else f"'{spell(text)}" for at, spell in exact], row)
        for row in rows
    ]
    if query.is_ordered:
        return pairs
    # Without ICU the caseless collation tells apart groups that are spelt alike here.
    return sorted(pairs, key=lambda pair: (pair[0], [pair[1][at] or "" for at, _ in exact]))


def _is_within_rounding(
    output: Output, type_oid: int, found: str | None, expected: str | None, magnitude: str | None
) -> bool:
    if found == expected:
        return True
    if found is None or expected is None or magnitude is None:
        return False
    ours, theirs, scale = float(found), float(expected), float(magnitude)
    # No order of addition changes a NaN, an infinity, or the sign of a sum of zeros.
    if scale == 0 or not all(map(math.isfinite, (ours, theirs, scale))):
        return False
    if output.rounding == "stddev":
        ours, theirs = ours**2, theirs**2
    if output.rounding != "sum":
        scale **= 2
    return abs(ours - theirs) <= scale * (_FLOAT4_ERROR if type_oid == _FLOAT4 else _FLOAT8_ERROR)
