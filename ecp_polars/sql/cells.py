"""Converts the Python values that a database driver returns to Polars columns."""

from collections.abc import Collection, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import polars as pl

from ecp_polars.series.arrays import LARGEST_EXACT_INTEGER

POLARS_TYPES = (int, float, str, bytes, date, time, timedelta)  # Any other value becomes text.
INT64_LIMIT = 2**63
DECIMAL_DIGITS = 38  # This is the greatest precision of a Polars Decimal.


def to_frame(
    names: Sequence[str], rows: Sequence[Sequence[Any]], keys: Collection[str] = ()
) -> pl.DataFrame:
    """Make a frame of the rows' first columns. The columns named in `keys` keep every digit."""
    columns = ((name, [row[index] for row in rows]) for index, name in enumerate(names))
    return pl.DataFrame(
        [(_key_series if name in keys else to_series)(name, values) for name, values in columns]
    )


def to_series(name: str, values: list[Any]) -> pl.Series:
    """Make a series whose type suits all the values."""
    types = _types(values)
    if types & {Decimal, float} and types <= {Decimal, float, int}:
        return pl.Series(name, [None if v is None else float(v) for v in values], pl.Float64)
    # In SQLite, one column can contain both numbers and text.
    if len(types) > 1 or not all(issubclass(kind, POLARS_TYPES) for kind in types):
        return _text_series(name, values)
    return pl.Series(name, values)


def _key_series(name: str, values: list[Any]) -> pl.Series:
    """Make a series of group keys, in which two different numbers never round to one float."""
    types, present = _types(values), [value for value in values if value is not None]
    if not types or not types <= {Decimal, float, int} or types == {float}:
        return to_series(name, values)
    if Decimal not in types and all(abs(value) < LARGEST_EXACT_INTEGER for value in present):
        return to_series(name, values)
    numbers = {value: Decimal(str(value)) for value in set(present)}
    if not all(number.is_finite() for number in numbers.values()):
        return _text_series(name, values)
    if all(n == n.to_integral() and -INT64_LIMIT <= n < INT64_LIMIT for n in numbers.values()):
        return pl.Series(name, [None if v is None else int(v) for v in values], pl.Int64)
    scale = max(0, *(-int(number.as_tuple().exponent) for number in numbers.values()))
    if scale + max(0, *(number.adjusted() + 1 for number in numbers.values())) > DECIMAL_DIGITS:
        return _text_series(name, values)
    return pl.Series(name, list(map(numbers.get, values)), pl.Decimal(DECIMAL_DIGITS, scale))


def _types(values: list[Any]) -> set[type]:
    return set(map(type, values)) - {type(None)}


def _text_series(name: str, values: list[Any]) -> pl.Series:
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
