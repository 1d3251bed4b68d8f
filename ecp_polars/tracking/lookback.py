"""Cutting a table down to each group's newest rows, and reading little else."""

import json
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, moved
from ecp_polars.frames.layout import column_named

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
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Return the rows in the lookback, and for each group the number of rows before them.

    A first pass reads only the keys and the time. Rows that tie in time stay together.
    """
    if lookback is None and shard is None:
        return frame.collect(), {}
    if order_by is None and lookback is not None:
        raise InputError("lookback counts back along order_by, so it needs one such column.")
    groups = _extents(frame, by, order_by, lookback)
    if shard is not None:
        groups = groups.filter(
            pl.Series(map(shard.holds, group_names(groups, by)), dtype=pl.Boolean)
        )
    if groups.is_empty():
        return frame.clear().collect(), {}

    wanted = groups.lazy().drop(COUNT)
    if order_by is not None:
        time = column_named(order_by)
        frame = frame.filter(pl.any_horizontal(time.is_between(*ends) for ends in _ranges(groups)))
    if by:
        frame = frame.join(
            wanted, on=list(map(column_named, by)), nulls_equal=True, maintain_order="left"
        )
        if order_by is not None:
            frame = frame.filter(time.is_between(pl.col(START), pl.col(LAST))).drop(START, LAST)
    rows = frame.collect()
    kept = _by_group(rows.lazy(), by, pl.len().alias(COUNT))
    totals = dict(zip(group_names(groups, by), groups[COUNT], strict=True))
    return rows, {g: totals[g] - n for g, n in zip(group_names(kept, by), kept[COUNT], strict=True)}


def _extents(
    frame: pl.LazyFrame, by: Sequence[str], order_by: str | None, lookback: int | Duration | None
) -> pl.DataFrame:
    """Return each group's keys, its number of rows, and the first and last time to analyse."""
    if order_by is None:
        return _by_group(frame, by, pl.len().alias(COUNT))
    time = column_named(order_by)
    start = time.top_k(lookback).min() if isinstance(lookback, int) else time.min()
    absent = (
        time.is_nan().fill_null(True)
        if frame.collect_schema()[order_by].is_float()
        else time.is_null()
    )
    groups = _by_group(
        frame,
        by,
        pl.len().alias(COUNT),
        start.alias(START),
        time.max().alias(LAST),
        absent.sum().alias(ABSENT),
    ).filter(pl.col(COUNT) > 0)
    if count := groups.drop_in_place(ABSENT).sum():
        raise InputError(
            f"order_by column {order_by!r} is null or NaN in {count:,} rows. Fill or drop them."
        )
    if isinstance(lookback, str) and groups.height:
        # A lookback of 90 days holds 90 daily rows, so its far end is open.
        far = moved(groups[LAST], f"-{lookback}", f"lookback={lookback!r}")
        groups = groups.with_columns((far.to_physical() + 1).cast(far.dtype).alias(START))
    return groups


def _by_group(frame: pl.LazyFrame, by: Sequence[str], *summaries: pl.Expr) -> pl.DataFrame:
    keys = list(map(column_named, by))
    return (frame.group_by(keys).agg(summaries) if by else frame.select(summaries)).collect()


def _ranges(groups: pl.DataFrame) -> list[tuple[pl.Expr, pl.Expr]]:
    """Cover the groups' lookbacks, without the years between a stopped group and the others."""
    gap = (pl.col(START) > pl.col(LAST).cum_max().shift()).fill_null(True)
    ranges = (
        groups.sort(START)
        .group_by(gap.cum_sum().clip(0, MOST_RANGES).alias("range"))
        .agg(pl.col(START).min(), pl.col(LAST).max())
    )
    dtype = ranges.schema[START]
    # Through the physical values, since Python's times have no nanoseconds.
    ends = ranges.select(pl.col(START, LAST).to_physical()).rows()
    return [(pl.lit(low).cast(dtype), pl.lit(high).cast(dtype)) for low, high in ends]
