"""Cutting a table down to each group's newest rows, and reading little else."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import Duration, in_seconds, moved
from ecp_polars.frames.arguments.names import column_named, joined, unnamed
from ecp_polars.frames.arguments.times import instants
from ecp_polars.tracking.future_rows import MOST_STRAYS, StrayRule
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import is_axis

FIRST, START, SURE, LAST = (f"__ecp_{name}" for name in ("first", "start", "sure", "last"))
COUNT, ABSENT, ALL_TIMES = (f"__ecp_{name}" for name in ("count", "absent", "all_times"))
MOST_RANGES = 16


class Shard(NamedTuple):
    """One of `total` disjoint sets of groups."""

    number: int
    total: int

    def holds(self, group: str) -> bool:
        """Decide by a hash that is the same on every machine."""
        return zlib.crc32(group.encode()) % self.total == self.number


class Recent(NamedTuple):
    """The rows in the lookback, and what each group has besides."""

    rows: pl.DataFrame
    older: dict[str, int]  # the number of rows before them
    strays: dict[str, pl.Series]  # the times of those that were left out for lying far ahead


def recent_rows(
    frame: pl.LazyFrame,
    by: Sequence[str],
    order_by: str | None,
    lookback: int | Duration | None,
    shard: Shard | None = None,
    *,
    lenient: bool = False,
) -> Recent:
    """Return the rows in the lookback. A first pass reads only the keys and the time.

    Rows that tie in time stay together. Rows without a time are an error or, if `lenient`, are
    returned so that the analysis skips their groups.
    """
    if order_by is not None and not is_axis(frame.collect_schema()[order_by]):
        order_by = None
    if whole := lookback is None and shard is None:
        frame = frame.collect().lazy()
    groups, strays = _extents(frame, by, order_by, lookback), dict[str, pl.Series]()
    if shard is not None:
        held = pl.Series(map(shard.holds, group_names(groups, by)), dtype=pl.Boolean)
        groups = groups.filter(held)
    if order_by is not None:
        if (count := groups[ABSENT].sum()) and not (lenient or whole):
            raise InputError(
                f"order_by column {order_by!r} is null or NaN in {count:,} rows. Fill or drop them."
            )
        groups, strays = _without_strays(frame, groups, by, order_by, lookback)
    if groups.is_empty() or (whole and not strays):
        return Recent((frame if groups.height else frame.clear()).collect(), {}, {})

    if isinstance(lookback, str):
        # A lookback of 90 days holds 90 daily rows, so its far end is open.
        far = moved(groups[LAST], f"-{lookback}", f"lookback={lookback!r}")
        groups = groups.with_columns((far.to_physical() + 1).cast(far.dtype).alias(START))
    rows = _between(frame, groups, by, order_by, unplaced=lenient or whole).collect()
    kept = _by_group(rows.lazy(), by, pl.len().alias(COUNT))
    totals = dict(zip(group_names(groups, by), groups[COUNT], strict=True))
    older = {g: totals[g] - n for g, n in zip(group_names(kept, by), kept[COUNT], strict=True)}
    return Recent(rows, older, strays)


def _extents(
    frame: pl.LazyFrame, by: Sequence[str], order_by: str | None, lookback: int | Duration | None
) -> pl.DataFrame:
    """Return each group's keys, its rows and untimed rows, and the times that bound them."""
    summaries = [pl.len().alias(COUNT)]
    if order_by is not None:
        time = column_named(order_by)
        start = time.top_k(lookback).min() if isinstance(lookback, int) else time.min()
        summaries += [
            _is_absent(frame, order_by).sum().alias(ABSENT),
            time.min().alias(FIRST),
            start.alias(START),
            time.top_k(MOST_STRAYS + 1).min().alias(SURE),
            time.max().alias(LAST),
        ]
    return _by_group(frame, by, *summaries).filter(pl.col(COUNT) > 0)


def _without_strays(
    frame: pl.LazyFrame,
    groups: pl.DataFrame,
    by: Sequence[str],
    order_by: str,
    lookback: int | Duration | None,
) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
    """Look at all the times of the few groups that end oddly, and end those before any strays."""
    reach = in_seconds(lookback) if isinstance(lookback, str) else math.inf
    rule = StrayRule(groups.schema[LAST].is_temporal(), reach)
    odd = rule.suspects(*(instants(groups[name]) for name in (FIRST, SURE, LAST))).nonzero()[0]
    if not len(odd):
        return groups, {}
    timed = frame.filter(~_is_absent(frame, order_by))
    timed = joined(timed, groups[odd].lazy(), by, "semi") if by else timed
    times = _by_group(timed, by, column_named(order_by).sort().implode().alias(ALL_TIMES))
    times_of = dict(zip(group_names(times, by), times[ALL_TIMES], strict=True))
    starts, lasts, counts = (groups[name].clone() for name in (START, LAST, COUNT))
    strays = {}
    for index, group in zip(odd.tolist(), group_names(groups[odd], by), strict=True):
        own = unnamed(times_of[group])
        if count := rule.count(instants(own)):
            strays[group], kept = own.tail(count), own.head(-count)
            start = kept.tail(lookback) if isinstance(lookback, int) else kept
            starts.scatter(index, start.head(1))
            lasts.scatter(index, kept.tail(1))
            counts.scatter(index, counts[index] - count)
    return groups.with_columns(starts, lasts, counts), strays


def _between(
    frame: pl.LazyFrame,
    groups: pl.DataFrame,
    by: Sequence[str],
    order_by: str | None,
    *,
    unplaced: bool,
) -> pl.LazyFrame:
    """Keep the `groups`' rows from their start to their last, and perhaps the `unplaced`."""
    if order_by is None:
        return joined(frame, groups.lazy(), by, "semi") if by else frame
    time, others = column_named(order_by), [_is_absent(frame, order_by)] if unplaced else []
    ranges = (time.is_between(*ends) for ends in _ranges(groups))
    frame = frame.filter(pl.any_horizontal(*ranges, *others))
    if not by:
        return frame
    frame = joined(frame, groups[[*by, START, LAST]].lazy(), by, "inner")
    recent = time.is_between(pl.col(START), pl.col(LAST))
    return frame.filter(pl.any_horizontal(recent, *others)).drop(START, LAST)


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
