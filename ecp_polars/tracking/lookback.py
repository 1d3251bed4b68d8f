"""Cutting a table down to each group's newest rows, and reading little else."""

import json
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, moved
from ecp_polars.frames.names import column_named, joined

START, LAST, COUNT, ABSENT = (f"__ecp_{name}" for name in ("start", "last", "count", "absent"))
MOST_RANGES = 16


class Shard(NamedTuple):
    """One of `total` disjoint sets of groups."""

    number: int
    total: int

    def holds(self, group: str) -> bool:
        """Decide by a hash that is the same on every machine and in every version."""
        return zlib.crc32(group.encode()) % self.total == self.number


def group_names(table: pl.DataFrame, by: Sequence[str]) -> list[str]:
    """Name each row's group, alike whether its keys come as numbers or as text."""
    if not by:
        return ["[]"] * table.height
    return [json.dumps([None if k is None else str(k) for k in key]) for key in table[by].rows()]


def recent_rows(
    frame: pl.LazyFrame,
    by: Sequence[str],
    order_by: str | None,
    lookback: int | Duration | None,
    shard: Shard | None = None,
    *,
    lenient: bool = False,
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Return the rows in the lookback, and for each group the number of rows before them.

    A first pass reads only the keys and the time. Rows that tie in time stay together. Rows without
    a time are an error or, if `lenient`, are returned so that the analysis skips their groups.
    """
    if lookback is None and shard is None:
        return frame.collect(), {}
    if order_by is None and lookback is not None:
        raise InputError("lookback counts back along order_by, so it needs one such column.")
    groups = _extents(frame, by, order_by, lookback)
    if ABSENT in groups.columns and (count := groups.drop_in_place(ABSENT).sum()) and not lenient:
        raise InputError(
            f"order_by column {order_by!r} is null or NaN in {count:,} rows. Fill or drop them."
        )
    if shard is not None:
        groups = groups.filter(
            pl.Series(map(shard.holds, group_names(groups, by)), dtype=pl.Boolean)
        )
    if groups.is_empty():
        return frame.clear().collect(), {}

    wanted = groups.lazy().drop(COUNT)
    if order_by is not None:
        time = column_named(order_by)
        unplaced = [_is_absent(frame, order_by)] if lenient else []
        ranges = (time.is_between(*ends) for ends in _ranges(groups))
        frame = frame.filter(pl.any_horizontal(*ranges, *unplaced))
    if by:
        frame = joined(frame, wanted, by, "inner")
        if order_by is not None:
            recent = time.is_between(pl.col(START), pl.col(LAST))
            frame = frame.filter(pl.any_horizontal(recent, *unplaced)).drop(START, LAST)
    rows = frame.collect()
    kept = _by_group(rows.lazy(), by, pl.len().alias(COUNT))
    totals = dict(zip(group_names(groups, by), groups[COUNT], strict=True))
    return rows, {g: totals[g] - n for g, n in zip(group_names(kept, by), kept[COUNT], strict=True)}


def _extents(
    frame: pl.LazyFrame, by: Sequence[str], order_by: str | None, lookback: int | Duration | None
) -> pl.DataFrame:
    """Return each group's keys, its rows and untimed rows, and the times to analyse between."""
    if order_by is None:
        return _by_group(frame, by, pl.len().alias(COUNT))
    time = column_named(order_by)
    start = time.top_k(lookback).min() if isinstance(lookback, int) else time.min()
    groups = _by_group(
        frame,
        by,
        pl.len().alias(COUNT),
        start.alias(START),
        time.max().alias(LAST),
        _is_absent(frame, order_by).sum().alias(ABSENT),
    ).filter(pl.col(COUNT) > 0)
    if isinstance(lookback, str) and groups.height:
        # A lookback of 90 days holds 90 daily rows, so its far end is open.
        far = moved(groups[LAST], f"-{lookback}", f"lookback={lookback!r}")
        groups = groups.with_columns((far.to_physical() + 1).cast(far.dtype).alias(START))
    return groups


def _is_absent(frame: pl.LazyFrame, order_by: str) -> pl.Expr:
    time, is_float = column_named(order_by), frame.collect_schema()[order_by].is_float()
    return time.is_nan().fill_null(True) if is_float else time.is_null()


def _by_group(frame: pl.LazyFrame, by: Sequence[str], *summaries: pl.Expr) -> pl.DataFrame:
    keys = list(map(column_named, by))
    return (frame.group_by(keys).agg(summaries) if by else frame.select(summaries)).collect()


def _ranges(groups: pl.DataFrame) -> list[tuple[pl.Expr, pl.Expr]]:
    """Cover the groups' lookbacks, without the years between a stopped group and the others."""
    gap = (pl.col(START) > pl.col(LAST).cum_max().shift()).fill_null(True)
    ranges = (
        groups.drop_nulls(START)
        .sort(START)
        .group_by(gap.cum_sum().clip(0, MOST_RANGES).alias("range"))
        .agg(pl.col(START).min(), pl.col(LAST).max())
    )
    dtype = ranges.schema[START]
    # Through the physical values, since Python's times have no nanoseconds.
    ends = ranges.select(pl.col(START, LAST).to_physical()).rows()
    return [(pl.lit(low).cast(dtype), pl.lit(high).cast(dtype)) for low, high in ends]
