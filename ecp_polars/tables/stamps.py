"""Times as programs write them, which Polars parses ten times faster if it is told their form."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import polars as pl

FIRST_YEAR = 1000  # Polars reads 24-01-02 as the year 24
EXAMPLES = 50
FIXED_FRACTIONS = (3, 6, 9)  # digits
_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d(?:(?P<gap>[ T])\d\d:\d\d(?P<seconds>:\d\d)?(?P<fraction>\.\d{1,9})?"
    r"(?P<zone>Z| UTC|[-+]\d\d(?::?\d\d)?)?)?"
)


def stamps_like(examples: Sequence[str], cells: pl.Expr) -> pl.Expr | None:
    """Parse cells of the examples' form, if that is ISO 8601. Any other cell makes it fail."""
    found = [match for example in examples if (match := _STAMP.fullmatch(example))]
    if not found or len(found) < len(examples):
        return None
    first, zone = found[0], found[0]["zone"] or ""
    if not first["gap"]:
        return cells.str.to_date("%Y-%m-%d", cache=False)
    pattern = f"%Y-%m-%d{first['gap']}%H:%M{':%S' if first['seconds'] else ''}"
    digits = {len(match["fraction"] or ".") - 1 for match in found}
    if digits != {0}:
        is_fixed = len(digits) == 1 and max(digits) in FIXED_FRACTIONS
        pattern += f".%{max(digits)}f" if is_fixed else "%.f"
    if not zone:
        return cells.str.to_datetime(pattern, time_unit="us", cache=False)
    if zone[0] in "+-":
        return cells.str.to_datetime(f"{pattern}%#z", time_unit="us", cache=False)
    local = cells.str.to_datetime(pattern + zone, time_unit="us", cache=False)
    return local.dt.replace_time_zone("UTC")


def regular_times(cells: pl.Series) -> pl.Series | None:
    """Return a column's times, if all are ISO 8601 and of one form."""
    reading = stamps_like(cells.drop_nulls().head(EXAMPLES).to_list(), pl.lit(cells))
    if reading is not None:
        with suppress(pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
            times = pl.select(reading).to_series()
            return None if is_ancient(times) else times
    return None


def is_ancient(column: pl.Series) -> bool:
    """Say whether a year that was parsed so had only two digits."""
    first = column.min() if column.dtype.is_temporal() else None
    return isinstance(first, date) and first.year < FIRST_YEAR
