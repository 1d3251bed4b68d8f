"""Detecting a column that some of a table's files lack. Its nulls there could hide a change."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.reading.options import Wanted

PART, FIRST, LAST = (f"__ecp_{name}" for name in ("part", "first", "last"))


class Part(NamedTuple):
    """Consecutive files that have the same columns."""

    path: str  # of the first file
    rows: pl.LazyFrame
    columns: Collection[str]


def check_missing_columns(parts: Sequence[Part], schema: pl.Schema, wanted: Wanted) -> None:
    """Raise an error if a group's newest rows lack a wanted column, and warn of an earlier gap.

    A column may be absent before it first appears. File names need not follow time, so the parts
    are ordered by their times if they have any. `schema` is that of all parts together.
    """
    numbers = [name for name, dtype in schema.items() if wanted.all_numbers and dtype.is_numeric()]
    lacking = {}  # for each column, the indices of the parts that lack it
    for column in [*wanted.names, *numbers]:
        indices = [index for index, part in enumerate(parts) if column not in part.columns]
        if 0 < len(indices) < len(parts):
            lacking[column] = indices
    if not lacking:
        return
    for column in wanted.times:
        if column in lacking:
            raise _lost_column_error(parts, lacking[column][0], column)
    spans = _time_spans(parts, wanted)
    for column, indices in lacking.items():
        lacks = pl.col(PART).is_in(indices)
        gaps = spans.filter(lacks & (pl.col(LAST) >= pl.col(FIRST).filter(~lacks).min()))
        if gaps.is_empty():
            continue
        newest = gaps.filter("is_newest")
        may_end = column in wanted.kept or (wanted.separately and column not in wanted.names)
        if newest.height and not may_end:
            raise _lost_column_error(parts, newest[PART][0], column)
        warn(f"{parts[gaps[PART][0]].path} has no column {column!r}, so it is missing there.")


def _time_spans(parts: Sequence[Part], wanted: Wanted) -> pl.DataFrame:
    """Return each group's first and last time in each part, and whether that part is its newest."""
    numbered = [part.rows.with_columns(pl.lit(i).alias(PART)) for i, part in enumerate(parts)]
    rows = pl.concat(numbered, how="diagonal_relaxed")
    schema, time = rows.collect_schema(), pl.col(PART)
    dtype = schema.get(wanted.times[0]) if wanted.times else None
    if dtype is not None and (dtype.is_temporal() or dtype.is_numeric()):
        time = column_named(wanted.times[0])
    keys = [name for name in wanted.labels if name in schema and name not in wanted.kept]
    group = pl.struct(map(column_named, keys)) if keys else pl.lit(0)
    ends = [time.min().alias(FIRST), time.max().alias(LAST)]
    spans = rows.with_columns(__ecp_group=group).group_by("__ecp_group", PART).agg(ends).collect()
    is_newest = pl.col(LAST) == pl.col(LAST).max().over("__ecp_group")
    return spans.with_columns(is_newest=is_newest).sort(FIRST, PART)


def _lost_column_error(parts: Sequence[Part], index: int, column: str) -> InputError:
    complete = next(part for part in parts if column in part.columns)
    known = set(complete.columns)
    new = [name for name in parts[index].columns if name not in known]
    instead = f" It has {', '.join(map(repr, new))}, which that lacks." if new else ""
    return InputError(
        f"{parts[index].path} has no column {column!r}, unlike {complete.path}.{instead} Give the "
        "column its name back, or leave it out by naming the others in columns=."
    )
