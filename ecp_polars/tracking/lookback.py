"""Stage 1: read each group's newest rows from a table, and summarise them.

An *instant* is an `order_by` value as a float: the number itself, or seconds since 1970.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY, in_seconds, offset_times
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import (
    as_json,
    from_json,
    given_time_as_json,
    times_as_numbers,
)
from ecp_polars.frames.raw.completion import FINISHED
from ecp_polars.series.arrays import Floats, Integers, ranges
from ecp_polars.tracking.future_rows import MIN_ROWS_BEFORE, future_limit
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import Frame, Plan, is_axis
from ecp_polars.tracking.recent import Shard, recent_rows

STALE_GAPS = 3  # the default `stale_after`, in longest gaps; a long weekend fits in three weekends


class Group(NamedTuple):
    """A summary of a group's lookback. The ledger's notes store the fields by these names."""

    rows: int  # without those that `settle` leaves out
    older: int  # the number of rows before the lookback
    first: float  # the instants of the oldest and the newest of the `rows`, or NaN without times
    last: float
    latest: float  # the instant of the group's newest row, even if it has not settled
    newest: str | float | None  # `latest`, as a ledger's header stores it
    longest_gap: float
    stale_after: float  # how far `latest` may fall behind before the group is stale
    future_rows: int  # the number of future-dated rows that were left out, and the first one's time
    first_future_time: str | None

    @property
    def end(self) -> int:
        """The position after the last of the `rows`."""
        return self.older + self.rows

    def is_stale(self, now: float) -> bool:
        """Say whether the group has stopped getting rows."""
        return now - self.latest > self.stale_after


@dataclass(frozen=True)
class Lookback:
    """The rows to analyse. That of a stream, or of joined shards, lacks the rows of some groups."""

    plan: Plan
    inputs: pl.DataFrame  # the columns that a `Panel` is made from
    groups: dict[str, Group]
    is_plain: bool = True  # whether every input is a column of the table, and none is computed

    @cached_property
    def panel(self) -> Panel:
        """The rows as ordered groups."""
        return Panel(self.inputs, lenient=self.plan.settings.panel.skips)

    @cached_property
    def names(self) -> list[str]:
        """The name of each of the panel's groups."""
        starts = self.panel.edges[:-1]
        if not self.plan.by:
            return ["[]"] * len(starts)
        return group_names(pl.DataFrame([key[starts] for key in self.panel.keys]), self.plan.by)

    @cached_property
    def dtype(self) -> pl.DataType | None:
        """The type of `order_by`, if it holds times or numbers."""
        times = self.panel.times
        return times[0].dtype if times and is_axis(times[0].dtype) else None

    @cached_property
    def instants(self) -> Floats:
        """The instant of each of the panel's rows, or NaN without times."""
        if self.dtype is None:
            return np.full(len(self.panel.order), np.nan)
        return times_as_numbers(self.panel.times[0])

    def is_worth_reporting(self, group_name: str, change: Mapping[str, Any]) -> bool:
        """Say whether a change of the named group passes the filters."""
        group, days_per_row = self.groups.get(group_name), math.nan
        if group is not None and self.dtype in (pl.Date, pl.Datetime):
            days_per_row = (group.last - group.first) / max(group.rows - 1, 1) / SECONDS_PER_DAY
        return self.plan.tracking.passes(change, days_per_row)

    def narrowed(self, starts: Integers, ends: Integers) -> Self:
        """Keep only some of each group's rows, numbered as in the panel."""
        edges = self.panel.edges
        if np.array_equal(ends - starts, np.diff(edges)):
            return self
        groups = dict(self.groups)
        for name, edge, start, end in zip(self.names, edges, starts, ends, strict=False):
            first, last = self.instants[[start, end - 1]].tolist()
            older, rows = groups[name].older + int(start - edge), int(end - start)
            groups[name] = groups[name]._replace(rows=rows, older=older, first=first, last=last)
        kept = self.panel.order[ranges(starts, ends - starts)]
        return replace(self, inputs=self.inputs[kept], groups=groups)

    def settled_ends(self) -> Integers:
        """Return the end of each group's rows that are finished, and old enough for `settle`."""
        edges, settle, summaries = self.panel.edges, self.plan.tracking.settle, self.panel.summaries
        ends = edges[1:]
        if summaries is not None:
            ends = ends - ~summaries[FINISHED].to_numpy()[ends - 1]
        if not settle or self.dtype in (None, pl.Null):
            return ends
        times = unnamed(self.panel.times[0])
        if isinstance(settle, int):  # rows that share a time stay together
            limits = times[np.maximum(edges[1:] - settle, edges[:-1])].to_physical().to_numpy()
        else:
            oldest = offset_times(times[edges[1:] - 1], f"-{settle}", f"settle={settle!r}")
            limits = oldest.to_physical().to_numpy() + 1
        is_settled = times.to_physical().to_numpy() < limits.repeat(np.diff(edges))
        counts = np.diff(np.append(0, is_settled.cumsum())[edges])
        return np.minimum(edges[:-1] + counts, ends)

    def fixed_settings(self) -> dict[str, Any]:
        """Return the settings that a ledger of these rows fixes."""
        return self.plan.fixed_settings(None if self.dtype == pl.Null else [*self.panel.columns])

    def newest_group(self) -> Group | None:
        """Return the group with the newest row. Future-dated and very short groups rank last."""
        limit = future_limit() if self.dtype in (pl.Date, pl.Datetime) else math.inf
        return max(
            (group for group in self.groups.values() if not math.isnan(group.latest)),
            key=lambda group: (group.latest <= limit, group.rows >= MIN_ROWS_BEFORE, group.latest),
            default=None,
        )

    def current_instant(self, now: object) -> float:
        """Return the instant that ages count back from: `now`, or else the table's newest."""
        if now is None:
            return math.nan if (group := self.newest_group()) is None else group.latest
        if self.dtype is None:
            raise InputError("now is a value of order_by, so that must hold times or numbers.")
        return math.nan if self.dtype == pl.Null else from_json(given_time_as_json(now, self.dtype))

    def relevant_since(self) -> float:
        """Return the instant two lookbacks ago. A recovery may undo an entry as old as that."""
        starts = [2 * group.first - group.last for group in self.groups.values()]
        return min((start for start in starts if not math.isnan(start)), default=-math.inf)

    def inputs_of(self, names: Collection[str]) -> pl.DataFrame:
        """Return the `inputs` of some groups."""
        wanted = np.array([name in names for name in self.names], bool)
        rows: Integers = self.panel.order[wanted.repeat(np.diff(self.panel.edges))]
        return self.inputs[rows]


def read_lookback(
    frame: Frame, plan: Plan, shard: Shard | None, unread: Mapping[str, int]
) -> Lookback:
    """Read a table's lookback. `unread` counts each group's older rows that `frame` lacks."""
    layout = plan.layout(frame.collect_schema(), is_sharded=shard is not None)
    if plan.settings.table.bucket is not None:  # a stream keeps misdated rows, in case they are not
        frame = frame.filter(pl.col(FINISHED).is_not_null())
    recent = recent_rows(frame.lazy(), plan, shard)
    lookback = Lookback(plan, recent.rows.select(**layout.inputs), {}, layout.is_plain)
    panel, names = lookback.panel, lookback.names
    newest = pl.Series([None] * len(names))
    if lookback.dtype is not None:
        newest = unnamed(panel.times[0])[panel.edges[1:] - 1]

    for name, (start, end), last in zip(names, pairwise(panel.edges), newest, strict=True):
        times, future = lookback.instants[start:end], recent.future_times.get(name)
        gap = longest_gap(times)
        lookback.groups[name] = Group(
            rows=int(end - start),
            older=recent.older.get(name, 0) + unread.get(name, 0),
            first=float(times[0]),
            last=float(times[-1]),
            latest=float(times[-1]),
            newest=as_json(last),
            longest_gap=gap,
            stale_after=staleness_limit(gap, plan),
            future_rows=0 if future is None else len(future),
            first_future_time=None if future is None else future.cast(pl.String)[0],
        )
    # A group keeps one row even if none has settled, so that it is reported as too short.
    starts = panel.edges[:-1]
    return lookback.narrowed(starts, np.maximum(lookback.settled_ends(), starts + 1))


def longest_gap(times: Floats) -> float:
    """Return the longest gap between ascending instants, or 0 if there is only one."""
    return float((times[1:] - times[:-1]).max(initial=0))


def staleness_limit(gap: float, plan: Plan) -> float:
    """Return how far a series whose longest gap is `gap` may fall behind, and not be stale."""
    if (given := plan.tracking.stale_after) is not None:
        return given if isinstance(given, int) else in_seconds(given)
    return STALE_GAPS * gap or math.inf
