"""Selecting each group's newest rows from a lazy table, while reading little of the rest."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import Duration, in_seconds, offset_times
from ecp_polars.frames.arguments.names import column_named, join_on_names, unnamed
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.tracking.future_rows import MAX_FUTURE_ROWS, FutureRowRule
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import Plan, is_axis

# The columns of the first pass, for each group: its oldest time, the first time in its lookback,
# the newest time before any rows that could be future-dated, and its newest time; then its numbers
# of rows and of rows without a time.
FIRST, START, TRUSTED, LAST = (f"__ecp_{name}" for name in ("first", "start", "trusted", "last"))
COUNT, UNTIMED, ALL_TIMES = (f"__ecp_{name}" for name in ("count", "untimed", "all_times"))
MAX_RANGES = 16  # of time, in the filter that the second pass pushes down to the source


class Shard(NamedTuple):
    """One of `total` disjoint sets of groups."""

    number: int
    total: int

    def contains(self, group: str) -> bool:
        """Say whether a group is in this shard, by a hash that is the same on every machine."""
        return zlib.crc32(group.encode()) % self.total == self.number


class Recent(NamedTuple):
    """The rows in the lookback, and what was left out of each group."""

    rows: pl.DataFrame
    older: dict[str, int]  # the number of rows before them
    future_times: dict[str, pl.Series]  # the times of its future-dated rows


def recent_rows(frame: pl.LazyFrame, plan: Plan, shard: Shard | None) -> Recent:
    """Return the rows in the lookback. A first pass reads only the keys and the time.

    Rows that tie in time stay together. Rows without a time are an error. With `on_error="skip"`
    they are returned instead, so that the analysis skips their groups.
    """
    by, order_by, lookback = plan.by, plan.order_by, plan.tracking.lookback
    if order_by is not None and not is_axis(frame.collect_schema()[order_by]):
        order_by = None
    if is_whole := lookback is None and shard is None:
        frame = frame.collect().lazy()
    keeps_untimed = plan.settings.panel.skips or is_whole  # `Panel` skips or refuses them
    groups, future = _first_pass(frame, by, order_by, lookback), dict[str, pl.Series]()
    if shard is not None:
        is_in_shard = map(shard.contains, group_names(groups, by))
        groups = groups.filter(pl.Series(is_in_shard, dtype=pl.Boolean))
    if order_by is not None:
        if (count := groups[UNTIMED].sum()) and not keeps_untimed:
            raise InputError(
                f"order_by column {order_by!r} is null or NaN in {count:,} rows. Fill or drop them."
            )
        groups, future = _without_future_rows(frame, groups, by, order_by, lookback)
    if groups.is_empty() or (is_whole and not future):
        return Recent((frame if groups.height else frame.clear()).collect(), {}, {})

    if isinstance(lookback, str):
        # A lookback of 90 days holds 90 daily rows, so its far end is open.
        far = offset_times(groups[LAST], f"-{lookback}", f"lookback={lookback!r}")
        groups = groups.with_columns((far.to_physical() + 1).cast(far.dtype).alias(START))
    rows = _second_pass(frame, groups, by, order_by, keeps_untimed=keeps_untimed).collect()
    kept = _by_group(rows.lazy(), by, pl.len().alias(COUNT))
    totals = dict(zip(group_names(groups, by), groups[COUNT], strict=True))
    older = {g: totals[g] - n for g, n in zip(group_names(kept, by), kept[COUNT], strict=True)}
    return Recent(rows, older, future)


def _first_pass(
    frame: pl.LazyFrame, by: Sequence[str], order_by: str | None, lookback: int | Duration | None
) -> pl.DataFrame:
    """Return a row for each group, with its keys, its numbers of rows and its bounding times."""
    summaries = [pl.len().alias(COUNT)]
    if order_by is not None:
        time = column_named(order_by)
        start = time.top_k(lookback).min() if isinstance(lookback, int) else time.min()
        summaries += [
            is_untimed(frame, order_by).sum().alias(UNTIMED),
            time.min().alias(FIRST),
            start.alias(START),
            time.top_k(MAX_FUTURE_ROWS + 1).min().alias(TRUSTED),
            time.max().alias(LAST),
        ]
    return _by_group(frame, by, *summaries).filter(pl.col(COUNT) > 0)


def _without_future_rows(
    frame: pl.LazyFrame,
    groups: pl.DataFrame,
    by: Sequence[str],
    order_by: str,
    lookback: int | Duration | None,
) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
    """End each group before any future-dated rows, and return the times of those rows too."""
    seconds = in_seconds(lookback) if isinstance(lookback, str) else math.inf
    rule = FutureRowRule(groups.schema[LAST].is_temporal(), seconds)
    bounds = (times_as_numbers(groups[name]) for name in (FIRST, TRUSTED, LAST))
    suspects = rule.may_apply(*bounds).nonzero()[0]
    if not len(suspects):
        return groups, {}
    timed = frame.filter(~is_untimed(frame, order_by))
    timed = join_on_names(timed, groups[suspects].lazy(), by, "semi") if by else timed
    times = _by_group(timed, by, column_named(order_by).sort().implode().alias(ALL_TIMES))
    times_of = dict(zip(group_names(times, by), times[ALL_TIMES], strict=True))
    starts, lasts, counts = (groups[name].clone() for name in (START, LAST, COUNT))
    future = {}
    for index, group in zip(suspects.tolist(), group_names(groups[suspects], by), strict=True):
        ascending = unnamed(times_of[group])
        if count := rule.count(times_as_numbers(ascending)):
            future[group], kept = ascending.tail(count), ascending.head(-count)
            start = kept.tail(lookback) if isinstance(lookback, int) else kept
            starts.scatter(index, start.head(1))
            lasts.scatter(index, kept.tail(1))
            counts.scatter(index, counts[index] - count)
    return groups.with_columns(starts, lasts, counts), future


def _second_pass(
    frame: pl.LazyFrame,
    groups: pl.DataFrame,
    by: Sequence[str],
    order_by: str | None,
    *,
    keeps_untimed: bool,
) -> pl.LazyFrame:
    """Keep each group's rows from its `START` to its `LAST`."""
    if order_by is None:
        return join_on_names(frame, groups.lazy(), by, "semi") if by else frame
    time, untimed = column_named(order_by), [is_untimed(frame, order_by)] if keeps_untimed else []
    ranges = (time.is_between(*ends) for ends in _ranges(groups))
    frame = frame.filter(pl.any_horizontal(*ranges, *untimed))
    if not by:
        return frame
    frame = join_on_names(frame, groups[[*by, START, LAST]].lazy(), by, "inner")
    recent = time.is_between(pl.col(START), pl.col(LAST))
    return frame.filter(pl.any_horizontal(recent, *untimed)).drop(START, LAST)


def is_untimed(frame: pl.LazyFrame, order_by: str) -> pl.Expr:
    """Select the rows whose time is null or NaN."""
    time, is_float = column_named(order_by), frame.collect_schema()[order_by].is_float()
    return time.is_nan().fill_null(True) if is_float else time.is_null()


def _by_group(frame: pl.LazyFrame, by: Sequence[str], *summaries: pl.Expr) -> pl.DataFrame:
    keys = list(map(column_named, by))
    return (frame.group_by(keys).agg(summaries) if by else frame.select(summaries)).collect()


def _ranges(groups: pl.DataFrame) -> list[tuple[pl.Expr, pl.Expr]]:
    """Return ranges of time that cover the groups' lookbacks, and skip the gaps between them."""
    gap = (pl.col(START) > pl.col(LAST).cum_max().shift()).fill_null(True)
    ranges = (
        groups.drop_nulls(START)
        .sort(START)
        .group_by(gap.cum_sum().clip(0, MAX_RANGES).alias("range"))
        .agg(pl.col(START).min(), pl.col(LAST).max())
    )
    dtype = ranges.schema[START]
    # Use the physical values, since Python's times have no nanoseconds.
    ends = ranges.select(pl.col(START, LAST).to_physical()).rows()
    return [(pl.lit(low).cast(dtype), pl.lit(high).cast(dtype)) for low, high in ends]
