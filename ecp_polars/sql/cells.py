"""From a driver's Python values to Polars."""

from collections.abc import Collection, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import polars as pl

from ecp_polars.series.arrays import LARGEST_EXACT_INTEGER

POLARS_KINDS = (int, float, str, bytes, date, time, timedelta)  # any other value becomes text
INT64_LIMIT = 2**63
DECIMAL_DIGITS = 38  # the most that a Polars Decimal holds


def frame_of(
    names: Sequence[str], rows: Sequence[Sequence[Any]], keys: Collection[str] = ()
) -> pl.DataFrame:
    """Return the first columns of some rows, under these names. The `keys` keep every digit."""
    columns = ((name, [row[index] for row in rows]) for index, name in enumerate(names))
    return pl.DataFrame(
        [(_key_of if name in keys else series_of)(name, values) for name, values in columns]
    )


def series_of(name: str, values: list[Any]) -> pl.Series:
    """Give values the one type that holds them all."""
    kinds = _kinds(values)
    if kinds & {Decimal, float} and kinds <= {Decimal, float, int}:
        return pl.Series(name, [None if v is None else float(v) for v in values], pl.Float64)
    # SQLite lets a column hold numbers and text together.
    if len(kinds) > 1 or not all(issubclass(kind, POLARS_KINDS) for kind in kinds):
        return _as_text(name, values)
    return pl.Series(name, values)


def _key_of(name: str, values: list[Any]) -> pl.Series:
    """Do likewise, but never round two numbers to one float."""
    kinds, present = _kinds(values), [value for value in values if value is not None]
    if not kinds or not kinds <= {Decimal, float, int} or kinds == {float}:
        return series_of(name, values)
    if Decimal not in kinds and all(abs(value) < LARGEST_EXACT_INTEGER for value in present):
        return series_of(name, values)
    numbers = {value: Decimal(str(value)) for value in set(present)}
    if not all(number.is_finite() for number in numbers.values()):
        return _as_text(name, values)
    if all(n == n.to_integral() and -INT64_LIMIT <= n < INT64_LIMIT for n in numbers.values()):
        return pl.Series(name, [None if v is None else int(v) for v in values], pl.Int64)
    scale = max(0, *(-int(number.as_tuple().exponent) for number in numbers.values()))
    if scale + max(0, *(number.adjusted() + 1 for number in numbers.values())) > DECIMAL_DIGITS:
        return _as_text(name, values)
    return pl.Series(name, list(map(numbers.get, values)), pl.Decimal(DECIMAL_DIGITS, scale))


def _kinds(values: list[Any]) -> set[type]:
    return set(map(type, values)) - {type(None)}


def _as_text(name: str, values: list[Any]) -> pl.Series:
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
