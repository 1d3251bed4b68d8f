"""Tables whose time runs across the columns, with a series in each row."""

import re

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.reading.cells import PLACE, Cells
from ecp_polars.reading.delimited.kinds import Kind, kind_of
from ecp_polars.reading.delimited.layout import Layout
from ecp_polars.reading.options import Wanted, folded

TIME, VALUE = "time", "value"
FEWEST_TIMES = 12  # columns; a few years side by side are as likely to be compared
_YEAR = re.compile(r"(?:X|Y|YR|FY)?((?:1[7-9]|2[01])\d\d(?:[01]\d(?:[0-3]\d)?)?)(?: \[YR\d{4}\])?")
_EUROSTAT = re.compile(r"\\time", re.IGNORECASE)  # in its first name. Letters flag its values.


def times_across(layout: Layout, wanted: Wanted) -> dict[str, str]:
    """Return the time that each column stands for, if the rows are series. Otherwise, nothing."""
    names = layout.names
    if len(names) < FEWEST_TIMES or not any(map(_time_in, names[-FEWEST_TIMES:])):
        return {}
    times = {name: time for name in names if (time := _time_in(name))}
    others = [index for index, name in enumerate(names) if name not in times]
    if len(times) < max(FEWEST_TIMES, len(others)) or set(wanted.names) & set(times):
        return {}
    has_keys = any(index not in layout.profile.valued for index in others)
    is_taken = any(folded(names[index]) in (TIME, VALUE) for index in others)
    return times if (has_keys or len(layout.body) == 1) and not is_taken else {}


def lengthwise(cells: Cells, times: dict[str, str], path: str) -> Cells:
    """Give each time of each series a row."""
    table = cells.table
    others = [name for name in table.columns if name not in times and name != PLACE]
    keys = _keys(table, others)
    warn(
        f"Time runs across the columns of {path}, so each row was read as a series, in the columns "
        f"{TIME!r} and {VALUE!r}."
    )
    long = table.rename(times).unpivot(index=[*others, PLACE], variable_name=TIME, value_name=VALUE)
    if any(map(_EUROSTAT.search, others)):
        long = long.with_columns(pl.col(VALUE).str.replace(r"\s+[a-z]+$", ""))
    long = long.sort(PLACE, maintain_order=True)
    return cells._replace(table=long, header=[*others, TIME, VALUE], keys=keys)


def _time_in(name: str) -> str | None:
    if year := _YEAR.fullmatch(name):
        return year[1]
    return name if kind_of(name) == Kind.TIME else None


def _keys(table: pl.DataFrame, others: list[str]) -> list[str]:
    """Return the first column that tells the rows apart, or else as many as it takes."""
    varying = [name for name in others if table[name].n_unique() > 1]
    for name in varying:
        if table[name].n_unique() == table.height and kind_of(table[name][0] or "") == Kind.WORD:
            return [name]
    counts = range(1, len(varying) + 1)
    enough = (n for n in counts if table[varying[:n]].n_unique() == table.height)
    return varying[: next(enough, len(varying))]
