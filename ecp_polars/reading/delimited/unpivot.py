"""Unpivoting a wide table that has a column for each time, and a row for each series."""

import re

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.reading.cells import ROW, Cells
from ecp_polars.reading.delimited.kinds import Kind, kind_of
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.options import Wanted, normalised

TIME, VALUE = "time", "value"
MIN_TIME_COLUMNS = 12  # a few years side by side may just as well be variables to compare
_YEAR = re.compile(r"(?:X|Y|YR|FY)?((?:1[7-9]|2[01])\d\d(?:[01]\d(?:[0-3]\d)?)?)(?: \[YR\d{4}\])?")
_EUROSTAT = re.compile(r"\\time", re.IGNORECASE)  # as in Eurostat's column name geo\TIME_PERIOD


def time_columns(layout: Layout, wanted: Wanted) -> dict[str, str]:
    """Map each column that is named by a time to that time, if the table should be unpivoted."""
    names = layout.names
    if len(names) < MIN_TIME_COLUMNS or not any(map(_time_in, names[-MIN_TIME_COLUMNS:])):
        return {}
    times = {name: time for name in names if (time := _time_in(name))}
    others = [index for index, name in enumerate(names) if name not in times]
    if len(times) < max(MIN_TIME_COLUMNS, len(others)) or set(wanted.names) & set(times):
        return {}
    has_keys = any(index not in layout.profile.value_columns for index in others)
    names_clash = any(normalised(names[index]) in (TIME, VALUE) for index in others)
    return times if (has_keys or len(layout.body) == 1) and not names_clash else {}


def unpivot(cells: Cells, times: dict[str, str], path: str) -> Cells:
    """Return a row for each time of each series."""
    table = cells.table
    others = [name for name in table.columns if name not in times and name != ROW]
    warn(
        f"Time runs across the columns of {path}, so each row was read as a series, in the columns "
        f"{TIME!r} and {VALUE!r}."
    )
    long = table.rename(times).unpivot(index=[*others, ROW], variable_name=TIME, value_name=VALUE)
    if any(map(_EUROSTAT.search, others)):  # Eurostat appends flags to values, as in "1.5 p"
        long = long.with_columns(pl.col(VALUE).str.replace(r"\s+[a-z]+$", ""))
    long = long.sort(ROW, maintain_order=True)
    return cells._replace(table=long, header=[*others, TIME, VALUE], keys=_keys(table, others))


def _time_in(name: str) -> str | None:
    if year := _YEAR.fullmatch(name):
        return year[1]
    return name if kind_of(name) == Kind.TIME else None


def _keys(table: pl.DataFrame, others: list[str]) -> list[str]:
    """Return the first column of unique words, or else enough columns to identify each row."""
    varying = [name for name in others if table[name].n_unique() > 1]
    for name in varying:
        if table[name].n_unique() == table.height and kind_of(table[name][0] or "") == Kind.WORD:
            return [name]
    prefixes = (varying[: count + 1] for count in range(len(varying)))
    return next((keys for keys in prefixes if table[keys].n_unique() == table.height), varying)
