"""Times as programs write them, which Polars parses ten times faster if it is told their form."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import TypeAlias

import polars as pl

Reading: TypeAlias = Callable[[pl.Expr], pl.Expr]

FIRST_YEAR = 1000  # Polars reads 24-01-02 as the year 24
EXAMPLES = 50
FIXED_FRACTIONS = (3, 6, 9)  # digits
_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d(?:(?P<gap>[ T])\d\d:\d\d(?P<seconds>:\d\d)?(?P<fraction>\.\d{1,9})?"
    r"(?P<zone>Z| UTC|[-+]\d\d(?::?\d\d)?)?)?"
)


def stamps_like(examples: Sequence[str]) -> Reading | None:
    """Return what parses cells of the examples' form, if that is ISO 8601. Others make it fail."""
    found = [match for example in examples if (match := _STAMP.fullmatch(example))]
    if not found or len(found) < len(examples):
        return None
    first, zone = found[0], found[0]["zone"] or ""
    if not first["gap"]:
        return lambda cells: cells.str.to_date("%Y-%m-%d", cache=False)
    pattern = f"%Y-%m-%d{first['gap']}%H:%M{':%S' if first['seconds'] else ''}"
    digits = {len(match["fraction"] or ".") - 1 for match in found}
    if digits != {0}:
        is_fixed = len(digits) == 1 and max(digits) in FIXED_FRACTIONS
        pattern += f".%{max(digits)}f" if is_fixed else "%.f"
    pattern += "%#z" if zone.startswith(("+", "-")) else zone

    def read(cells: pl.Expr) -> pl.Expr:
        times = cells.str.to_datetime(pattern, time_unit="us", cache=False)
        return times.dt.replace_time_zone("UTC") if zone else times

    return read


def regular_times(cells: pl.Series) -> pl.Series | None:
    """Return a column's times, if all are ISO 8601 and of one form."""
    reading = stamps_like(cells.drop_nulls().head(EXAMPLES).to_list())
    if reading is not None:
        with suppress(pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
            times = pl.select(reading(pl.lit(cells))).to_series()
            return None if is_ancient(times) else times
    return None


def is_ancient(column: pl.Series) -> bool:
    """Say whether a year that was parsed so had only two digits."""
    first = column.min() if column.dtype.is_temporal() else None
    return isinstance(first, date) and first.year < FIRST_YEAR
