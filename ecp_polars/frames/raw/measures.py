"""The measures of a bucket, and how a table of changes names them."""

import json
import re
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple, Self, TypeAlias

import polars as pl

from ecp_polars.frames.arguments.names import quoted

Slice: TypeAlias = tuple[tuple[str, str | None], ...]  # some columns, each with its value as text

VOLUME_SERIES = "number of rows"
# These follow a statistic's name in `change_measure`.
IN_SLICE, PATTERN = " in the slice", ", its pattern"
_TEXT = r'"(?:[^"\\]|\\.)*"|[^,;="]+'


class Statistic(StrEnum):
    """What is measured in each bucket."""

    ROWS = "rows"
    NULL_SHARE = "share of nulls"
    SHARE = "share"  # of one category, among the rows that have any
    VARIETY = "variety"  # the effective number of categories: 1 / the chance that two rows agree
    MEAN = "mean"
    INTERQUARTILE_MEAN = "interquartile mean"
    SPREAD = "spread"
    BAND = "band"  # a coordinate of the shape; the changes in those are described by a percentile
    P1, P5, P25 = "1st percentile", "5th percentile", "25th percentile"
    P75, P95, P99 = "75th percentile", "95th percentile", "99th percentile"

    @property
    def is_share(self) -> bool:
        """Whether it is a share of the rows."""
        return self in (Statistic.NULL_SHARE, Statistic.SHARE)

    @property
    def kind(self) -> str:
        """The `change_kind` of a step in it."""
        return _KINDS.get(self, "shape")


_KINDS = {
    Statistic.ROWS: "volume",
    Statistic.NULL_SHARE: "nulls",
    **dict.fromkeys([Statistic.SHARE, Statistic.VARIETY], "mix"),
    **dict.fromkeys([Statistic.MEAN, Statistic.INTERQUARTILE_MEAN], "level"),
    Statistic.SPREAD: "spread",
}
PERCENTILES = {s: int(s.name[1:]) / 100 for s in Statistic if s.endswith("percentile")}


class Measure(NamedTuple):
    """One number for each bucket of a group."""

    column: str
    statistic: Statistic
    category: str | None = None
    slices: tuple[Slice, ...] = ()  # if any, only the rows in these are measured

    @classmethod
    def of(cls, change: Mapping[str, Any]) -> Self:
        """Return the measure whose levels a row of a table of changes gives."""
        name = change["change_measure"].removesuffix(PATTERN)
        slices = parse_slices(change["change_slice"]) if name.endswith(IN_SLICE) else ()
        statistic = Statistic(name.removesuffix(IN_SLICE))
        return cls(change["change_column"], statistic, change["change_category"], slices)

    @property
    def name(self) -> str:
        """Its `change_measure`."""
        return self.statistic + (IN_SLICE if self.slices else "")

    @property
    def series(self) -> str:
        """The series that it belongs to: the volume, a column's nulls, or a column's values."""
        if self.statistic == Statistic.ROWS:
            return VOLUME_SERIES
        return nulls_series(self.column) if self.statistic == Statistic.NULL_SHARE else self.column


VOLUME = Measure("rows", Statistic.ROWS)


def series_names(changes: pl.DataFrame) -> list[str]:
    """Return the `change_column` of each change or, with `bucket`, the series of its measure."""
    if "change_measure" not in changes.columns:
        return changes["change_column"].to_list()
    return [Measure.of(change).series for change in changes.iter_rows(named=True)]


def nulls_series(column: str) -> str:
    """Name the series of a column's nulls."""
    return f"nulls of {column}"


def format_slices(slices: tuple[Slice, ...]) -> str:
    """Write slices as in "region=east, app=web; region=west"."""
    return "; ".join(", ".join(f"{quoted(c)}={quoted(v)}" for c, v in each) for each in slices)


def parse_slices(text: str) -> tuple[Slice, ...]:
    """Undo `format_slices`."""
    slices: list[Slice] = [()]
    for column, value, separator in re.findall(f"({_TEXT})=({_TEXT})(, |; |$)", text):
        slices[-1] += ((str(_unquoted(column)), _unquoted(value)),)
        slices += [()] if separator == "; " else []
    return tuple(slices)


def _unquoted(text: str) -> str | None:
    value: str | None = json.loads(text) if text == "null" or text.startswith('"') else text
    return value
