"""What can order a series, and the signs that a table's own order runs backwards."""

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.names import ORDER_WORDS, unnamed, words_of
from ecp_polars.frames.arguments.versions import are_decimals, are_versions, natural_ranks
from ecp_polars.series.arrays import Floats, Integers

TEXT = (pl.String, pl.Categorical)
STEADY_SHARE = 0.9  # of the moves of a column that goes one way; reruns and late rows do not
FEWEST_FALLS = 5  # fewer come in a row by chance
_YEAR_LAST = r"^(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)\b.*"


def sort_key(time: pl.Series) -> pl.Series:
    """Return values that sort as an `order_by` column means to. Refuse text that has no order."""
    if time.dtype not in TEXT or not (own := unnamed(time).cast(pl.String)).count():
        return time
    if _sorts_as_text(own):
        return time
    if are_versions(time) or _sorts_as_numbers(own):
        return natural_ranks(own)
    raise InputTypeError(
        f"order_by column {time.name!r} holds text such as {own.drop_nulls()[0]!r}, which would "
        "sort alphabetically. Parse it (.str.to_datetime), or cast it to an Enum."
    )


def are_sorted(columns: list[pl.Series]) -> bool:
    """Say whether the rows are plainly in the order of these columns, which spares a sort."""
    tied = pl.Series([True])
    for column in map(unnamed, columns):
        is_plain = column.dtype.is_integer() or column.dtype in (pl.Date, pl.Datetime, pl.String)
        if not is_plain or column.has_nulls():
            return False
        later, earlier = column[1:], column[:-1]
        if ((later < earlier) & tied).any():
            return False
        tied = (later == earlier) & tied
    return True


def may_be_a_clock(name: str, dtype: pl.DataType) -> bool:
    """Say whether a column is worth reading to see which way the rows run."""
    if dtype in (pl.Date, pl.Datetime):
        return True
    return (dtype.is_numeric() or dtype in TEXT) and bool(words_of(name) & ORDER_WORDS)


def clock_values(column: pl.Series) -> Floats | None:
    """Return numbers in the order of a column's times, if it holds any."""
    own = unnamed(column)
    if own.dtype in TEXT:
        own = own.cast(pl.String)
        if own.count() and own.str.contains(r"^\d{4}[-/]").all():
            own = own.rank("dense")
        elif own.count() and own.str.contains(_YEAR_LAST).all():
            # Whether the day or the month is first, the years show which way the rows run.
            own = natural_ranks(own.str.replace(_YEAR_LAST, "$3.$2.$1"))
        elif are_versions(column):
            own = natural_ranks(own)
        else:
            return None
    elif own.dtype.is_temporal():
        own = own.to_physical()
    return own.cast(pl.Float64).to_numpy()


def rises_and_falls(values: Floats, edges: Integers) -> tuple[Integers, Integers]:
    """Count the moves up and down in each group between `edges`, passing over missing values."""
    present = np.flatnonzero(values == values)
    values, bounds = values[present], present.searchsorted(edges)
    counts = []
    for moves in (values[1:] > values[:-1], values[1:] < values[:-1]):
        # So many moves lead up to each value, and one more entry serves a group with none.
        totals = np.concatenate([[0], moves.cumsum(), [0]])
        lasts = np.maximum(bounds[1:] - 1, bounds[:-1])
        counts.append(totals[lasts] - totals[bounds[:-1]])
    return counts[0], counts[1]


def runs_backwards(values: Floats, edges: Integers) -> bool:
    """Say whether times fall from row to row in any group."""
    rises, falls = rises_and_falls(values, edges)
    return bool(((falls >= FEWEST_FALLS) & (falls >= STEADY_SHARE * (rises + falls))).any())


def _sorts_as_text(text: pl.Series) -> bool:
    """That takes one shape for every value, with the year first."""
    shapes = text.drop_nulls().unique().str.replace_all(r"\d", "0").unique()
    return len(shapes) == 1 and not shapes.str.contains(r"^00?[./ -]").any()


def _sorts_as_numbers(text: pl.Series) -> bool:
    """Accept such as 1.0 to 1.9, whose order is the same for versions and for numbers."""
    if not are_decimals(text) or text.str.contains(r"^\d\d?\.\d{4}$").all():  # or months
        return False
    return text.cast(pl.Float64).rank("dense").equals(natural_ranks(text))
