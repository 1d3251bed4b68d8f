"""A table's files may gain a column. One that they lose would read as nulls, and hide a change."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.reading.options import Wanted

PART, FIRST, LAST = (f"__ecp_{name}" for name in ("part", "first", "last"))


class Part(NamedTuple):
    """Files that have the same columns. `path` is that of the first."""

    path: str
    rows: pl.LazyFrame
    columns: Collection[str]


def check_columns_go_on(parts: Sequence[Part], needed: Sequence[str], wanted: Wanted) -> None:
    """Refuse a column that is missing from a group's newest rows, and warn of a gap in one.

    Names of files say little of their age, so this goes by the times in them if it can.
    """
    lacking = {
        column: [index for index, part in enumerate(parts) if column not in part.columns]
        for column in needed
    }
    lacking = {column: own for column, own in lacking.items() if 0 < len(own) < len(parts)}
    if not lacking:
        return
    for column in wanted.times:
        if column in lacking:
            raise InputError(_loss(parts, lacking[column][0], column))
    spans = _spans(parts, wanted)
    for column, indices in lacking.items():
        lacks = pl.col(PART).is_in(indices)
        late = spans.filter(lacks & (pl.col(LAST) >= pl.col(FIRST).filter(~lacks).min()))
        if late.is_empty():
            continue
        newest = late.filter("is_newest")
        may_end = column in wanted.kept or (wanted.apart and column not in wanted.names)
        if newest.height and not may_end:
            raise InputError(_loss(parts, newest[PART][0], column))
        warn(f"{parts[late[PART][0]].path} has no column {column!r}, so it is missing there.")


def _spans(parts: Sequence[Part], wanted: Wanted) -> pl.DataFrame:
    """Return the first and the last time of each group in each part."""
    numbered = [part.rows.with_columns(pl.lit(i).alias(PART)) for i, part in enumerate(parts)]
    rows = pl.concat(numbered, how="diagonal_relaxed")
    schema, time = rows.collect_schema(), pl.col(PART)
    dtype = schema.get(wanted.times[0]) if wanted.times else None
    if dtype is not None and (dtype.is_temporal() or dtype.is_numeric()):
        time = column_named(wanted.times[0])
    labels = [name for name in wanted.labels if name in schema and name not in wanted.kept]
    group = pl.struct(map(column_named, labels)) if labels else pl.lit(0)
    ends = [time.min().alias(FIRST), time.max().alias(LAST)]
    spans = rows.with_columns(__ecp_group=group).group_by("__ecp_group", PART).agg(ends).collect()
    is_newest = pl.col(LAST) == pl.col(LAST).max().over("__ecp_group")
    return spans.with_columns(is_newest=is_newest).sort(FIRST, PART)


def _loss(parts: Sequence[Part], index: int, column: str) -> str:
    usual = next(part for part in parts if column in part.columns)
    new = [name for name in parts[index].columns if name not in usual.columns]
    instead = f" It has {', '.join(map(repr, new))}, which that lacks." if new else ""
    return (
        f"{parts[index].path} has no column {column!r}, unlike {usual.path}.{instead} Give the "
        "column its name back, or leave it out by naming the others in columns=."
    )
