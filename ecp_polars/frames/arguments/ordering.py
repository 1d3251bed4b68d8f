"""Sorting rows by their keys and times, and noticing when unsorted rows run newest first."""

import operator
from functools import reduce

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.names import ORDER_WORDS, unnamed, words_of
from ecp_polars.frames.arguments.versions import are_decimals, are_versions, natural_ranks
from ecp_polars.series.arrays import Flags, Floats, Integers

TEXT = (pl.String, pl.Categorical)
# A column counts as monotone if this share of its moves go one way, which allows for late rows.
MONOTONE_SHARE = 0.9
MIN_FALLS = 5  # Fewer falls in a row can occur by chance.
_YEAR_LAST = r"^(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)\b.*"


def sort_key(time: pl.Series) -> pl.Series:
    """Return values that sort an `order_by` column correctly. Raise for text with no order."""
    if time.dtype not in TEXT or not (text := unnamed(time).cast(pl.String)).count():
        return time
    if _sorts_as_text(text):
        return time
    if are_versions(time) or _sorts_as_numbers(text):
        return natural_ranks(text)
    raise InputTypeError(
        f"order_by column {time.name!r} holds text such as {text.drop_nulls()[0]!r}, which would "
        "sort alphabetically. Parse it (.str.to_datetime), or cast it to an Enum."
    )


def _sorts_as_text(text: pl.Series) -> bool:
    """Say whether all values have one format, which does not start with a day or a month."""
    formats = text.drop_nulls().unique().str.replace_all(r"\d", "0").unique()
    return len(formats) == 1 and not formats.str.contains(r"^00?[./ -]").any()


def _sorts_as_numbers(text: pl.Series) -> bool:
    """Say whether the values, such as 1.0 to 1.9, have one order as versions and as numbers."""
    if not are_decimals(text) or text.str.contains(r"^\d\d?\.\d{4}$").all():  # month.year
        return False
    return text.cast(pl.Float64).rank("dense").equals(natural_ranks(text))


def are_sorted(columns: list[pl.Series]) -> bool:
    """Check cheaply whether rows are sorted by these columns. Nulls and some types give False."""
    tied = pl.Series([True])
    for column in map(unnamed, columns):
        is_simple = column.dtype.is_integer() or column.dtype in (pl.Date, pl.Datetime, pl.String)
        if not is_simple or column.has_nulls():
            return False
        later, earlier = column[1:], column[:-1]
        if ((later < earlier) & tied).any():
            return False
        tied = (later == earlier) & tied
    return True


def sort_order(columns: list[pl.Series], *, nulls_last: bool) -> pl.Series:
    """Return the row numbers that stably sort these columns."""
    table = pl.DataFrame({str(index): column for index, column in enumerate(columns)})
    order = pl.arg_sort_by(table.columns, nulls_last=nulls_last, maintain_order=True)
    return table.select(order).to_series()


def differs_from_previous(columns: list[pl.Series]) -> pl.Series:
    """Say for each row but the first whether any of the columns differs from the row before."""
    return reduce(operator.or_, (c[1:].ne_missing(c[:-1]) for c in map(unnamed, columns)))


def run_starts(columns: list[pl.Series]) -> Integers:
    """Return the first row of each run of equal rows."""
    if not len(columns[0]):
        return np.empty(0, np.int64)
    return np.append(0, differs_from_previous(columns).arg_true().to_numpy().astype(np.int64) + 1)


def may_order_the_rows(name: str, dtype: pl.DataType) -> bool:
    """Say whether a column may hold times, builds or versions, and so show the rows' direction."""
    if dtype in (pl.Date, pl.Datetime):
        return True
    return (dtype.is_numeric() or dtype in TEXT) and bool(words_of(name) & ORDER_WORDS)


def order_values(column: pl.Series) -> Floats | None:
    """Return numbers with the order of such a column, or None if it is text with no order."""
    values = unnamed(column)
    if values.dtype in TEXT:
        text = values.cast(pl.String)
        if text.count() and text.str.contains(r"^\d{4}[-/]").all():
            values = text.rank("dense")
        elif text.count() and text.str.contains(_YEAR_LAST).all():
            # Whether the day or the month is first, the years show which way the rows run.
            values = natural_ranks(text.str.replace(_YEAR_LAST, "$3.$2.$1"))
        elif are_versions(column):
            values = natural_ranks(text)
        else:
            return None
    elif values.dtype.is_temporal():
        values = values.to_physical()
    return values.cast(pl.Float64).to_numpy()


def runs_backwards(values: Floats, edges: Integers) -> bool:
    """Say whether the values nearly always fall from row to row, in any group between `edges`."""
    rises, falls = rises_and_falls(values, edges)
    return bool(((falls >= MIN_FALLS) & (falls >= MONOTONE_SHARE * (rises + falls))).any())


def rises_and_falls(values: Floats, edges: Integers) -> tuple[Integers, Integers]:
    """Count the moves up and down in each group between `edges`, skipping missing values."""
    present = np.flatnonzero(values == values)
    values, bounds = values[present], present.searchsorted(edges)
    firsts, lasts = bounds[:-1], np.maximum(bounds[1:] - 1, bounds[:-1])

    def count(moves: Flags) -> Integers:
        # The moves up to each value. The extra entry is read for a last group that has no values.
        totals = np.concatenate([[0], moves.cumsum(), [0]])
        return np.asarray(totals[lasts] - totals[firsts])

    return count(values[1:] > values[:-1]), count(values[1:] < values[:-1])
