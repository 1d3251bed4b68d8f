"""Stage 1: read each group's newest rows from a table, and summarise them.

An *instant* is an `order_by` value as a float: the number itself, or seconds since 1970.
"""

import hashlib
import math
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars._version import __version__
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import in_seconds
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import (
    as_json,
    from_json,
    given_time_as_json,
    times_as_numbers,
)
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.tracking.future_rows import MIN_ROWS_BEFORE, future_limit
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import Frame, Plan, is_axis
from ecp_polars.tracking.recent import Shard, recent_rows

STALE_GAPS = 3  # the default `stale_after`, in longest gaps; a long weekend fits in three weekends
LEAVING_SHARE = 0.1  # the oldest share of a lookback, which the next run may no longer have
# Stored digests were made with this text. If it changed, every old row would seem corrected.
DIGEST_LABEL = "0.1.0"


class CoreRows(NamedTuple):
    """Hashes of a group's rows, from which the next run can see whether any was corrected.

    One digest covers the rows from the instant `first` to `last`. The rows before those are about
    to leave the lookback, and the next run has only some of them, so each has a checksum.
    """

    first: float
    last: float
    digest: str
    leaving: list[int] | None  # those checksums, if the method needs them


class Group(NamedTuple):
    """A summary of a group's lookback. Shards store the fields in this order."""

    rows: int
    older: int  # the number of rows before the lookback
    first: float  # the oldest and the newest instant, or NaN without times
    last: float
    newest: str | float | None  # `last`, as a ledger's header stores it
    stale_after: float  # how far `last` may fall behind before the group is stale
    fingerprint: str  # a hash of everything that the group's analysis depends on
    core: CoreRows
    future_rows: int  # the number of future-dated rows that were left out, and the first one's time
    first_future_time: str | None

    def is_stale(self, now: float) -> bool:
        """Say whether the group has stopped getting rows."""
        return now - self.last > self.stale_after


@dataclass(frozen=True)
class Lookback:
    """The rows to analyse. If joined from shards, it has rows only for the groups with changes."""

    plan: Plan
    inputs: pl.DataFrame  # the columns that a `Panel` is made from
    groups: dict[str, Group]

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

    def digest(self, start: int, end: int) -> str:
        """Hash some of the panel's rows, and the options by which they are analysed."""
        panel = self.panel
        content = self._options_text + self.instants[start:end].tobytes()
        content += panel.values[:, start:end].tobytes()
        if panel.labels is not None:
            content += repr(panel.labels[start:end].to_list()).encode()
        for driver in [*panel.covariates, *([panel.weights] if panel.weights else [])]:
            values = driver.values[start:end]
            # A category's code shifts as others come and go, so hash only where it changes.
            content += (np.diff(values) != 0 if driver.is_categorical else values).tobytes()
        return hashlib.sha256(content).hexdigest()[:32]

    def core(self, start: int, end: int) -> CoreRows:
        """Hash a group's rows, except those at its newest time, which may still be amended."""
        times = self.instants[start:end]
        first = float(times[int(LEAVING_SHARE * len(times))])
        last = float(times[max(times.searchsorted(times[-1]) - 1, 0)])
        low, high = self._between(start, end, first, last)
        leaving = self._checksums(start, low) if self.plan.policy.depends_on_lookback else None
        return CoreRows(first, last, self.digest(low, high), leaving)

    def count_unchanged(self, start: int, end: int, core: CoreRows) -> int:
        """Count a group's rows up to the end of an earlier `core`, or give 0 if they differ."""
        low, high = self._between(start, end, core.first, core.last)
        if core.leaving is not None and low > start:
            remaining = self._checksums(start, low)
            if remaining != core.leaving[-len(remaining) :]:
                return 0
        return high - start if self.digest(low, high) == core.digest else 0

    def fixed_settings(self) -> dict[str, Any]:
        """Return the settings that a ledger of these rows fixes."""
        return self.plan.fixed_settings(None if self.dtype == pl.Null else self.panel.names)

    def newest_group(self) -> Group | None:
        """Return the group with the newest row. Future-dated and very short groups rank last."""
        limit = future_limit() if self.dtype in (pl.Date, pl.Datetime) else math.inf
        return max(
            (group for group in self.groups.values() if not math.isnan(group.last)),
            key=lambda group: (group.last <= limit, group.rows >= MIN_ROWS_BEFORE, group.last),
            default=None,
        )

    def current_instant(self, now: object) -> float:
        """Return the instant that ages count back from: `now`, or else the table's newest."""
        if now is None:
            return math.nan if (group := self.newest_group()) is None else group.last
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

    def _between(self, start: int, end: int, first: float, last: float) -> tuple[int, int]:
        """Narrow a range of the panel's rows to those from the instant `first` to `last`."""
        times = self.instants[start:end]
        low, high = times.searchsorted(first), times.searchsorted(last, "right")
        return start + int(low), start + int(high)

    def _checksums(self, start: int, end: int) -> list[int]:
        rows = np.column_stack([self.instants[start:end], self.panel.values[:, start:end].T])
        return [zlib.crc32(row.tobytes()) for row in rows]

    @cached_property
    def _options_text(self) -> bytes:
        settings = self.plan.settings
        options = replace(settings.options, threads=None, progress=None)
        columns = (settings.columns is None, self.panel.names)
        text = repr((DIGEST_LABEL, options, self.plan.tracking, columns))
        return (text + str(getattr(options, "holidays", None) or "")).encode()


def read_lookback(
    frame: Frame, plan: Plan, shard: Shard | None, unread: Mapping[str, int]
) -> Lookback:
    """Read a table's lookback. `unread` counts each group's older rows that `frame` lacks."""
    layout = plan.request(frame.collect_schema()).layout
    if shard is not None and not (plan.by and layout.is_local):
        raise InputError(
            "Shards divide the groups between them, so they need by=, and no column that is "
            "computed from other groups."
        )
    recent = recent_rows(frame.lazy(), plan, shard)
    lookback = Lookback(plan, recent.rows.select(**layout.inputs), {})
    panel, names = lookback.panel, lookback.names
    newest = pl.Series([None] * len(names))
    if lookback.dtype is not None:
        newest = unnamed(panel.times[0])[panel.edges[1:] - 1]

    for name, (start, end), last in zip(names, pairwise(panel.edges), newest, strict=True):
        times, future = lookback.instants[start:end], recent.future_times.get(name)
        lookback.groups[name] = Group(
            rows=int(end - start),
            older=recent.older.get(name, 0) + unread.get(name, 0),
            first=float(times[0]),
            last=float(times[-1]),
            newest=as_json(last),
            stale_after=staleness_limit(times, plan),
            fingerprint=f"{__version__} {lookback.digest(start, end)}",
            core=lookback.core(start, end),
            future_rows=0 if future is None else len(future),
            first_future_time=None if future is None else future.cast(pl.String)[0],
        )
    return lookback


def staleness_limit(times: Floats, plan: Plan) -> float:
    """Return how far a series with these ascending instants may fall behind, and not be stale."""
    if (given := plan.tracking.stale_after) is not None:
        return given if isinstance(given, int) else in_seconds(given)
    return STALE_GAPS * float((times[1:] - times[:-1]).max(initial=0)) or math.inf
