"""Stage 1, read the lookback: from a table to each group's newest rows, in order."""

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
from ecp_polars.frames.arguments.times import as_json, from_json, instants, spelt_time
from ecp_polars.series.arrays import Floats
from ecp_polars.tracking.future_rows import FEWEST_BEFORE, horizon
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import Plan, is_axis
from ecp_polars.tracking.recent import Shard, recent_rows

STALE_GAPS = 3  # times a series' longest gap: a long weekend fits in three weekends
LEAVING_SHARE = 0.1  # of a lookback, which the next run may no longer have
# Stored digests were made with this text. If it changed, every old row would seem corrected.
DIGEST_LABEL = "0.1.0"


class Stretch(NamedTuple):
    """A group's rows, summed up so that the next run can tell whether any was corrected.

    One digest covers those from the instant `first` to `last`. The older rows are about to leave
    the lookback, and the next run has only some of them, so each has a checksum of its own.
    """

    first: float
    last: float
    digest: str
    leaving: list[int] | None  # None if they were not noted


class Group(NamedTuple):
    """What a run knows of a group besides its rows. Times are instants, or NaN without an axis."""

    rows: int
    older: int  # the number of rows before the lookback
    first: float
    last: float
    newest: str | float | None  # `last`, as a ledger's header spells it
    patience: float  # how far `last` may fall behind before the group is stale
    fingerprint: str  # of all that its analysis depends on
    core: Stretch
    strays: int
    first_stray: str | None

    def is_stale(self, present: float) -> bool:
        """Say whether its rows have stopped."""
        return present - self.last > self.patience


@dataclass(frozen=True)
class Lookback:
    """The rows to analyse. Where shards have met, it lacks the rows of the quiet groups."""

    plan: Plan
    inputs: pl.DataFrame  # what the layout draws from the table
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
        """The type of `order_by`, if runs can be compared along it."""
        times = self.panel.times
        return times[0].dtype if times and is_axis(times[0].dtype) else None

    @cached_property
    def instants(self) -> Floats:
        """The time of each of the panel's rows, or NaN without an axis."""
        if self.dtype is None:
            return np.full(len(self.panel.order), np.nan)
        return instants(self.panel.times[0])

    def digest(self, start: int, end: int) -> str:
        """Sum up some of the panel's rows, and the options by which they are analysed."""
        panel = self.panel
        content = self._salt + self.instants[start:end].tobytes()
        content += panel.values[:, start:end].tobytes()
        if panel.marks is not None:
            content += repr(panel.marks[start:end].to_list()).encode()
        for driver in [*panel.covariates, *([panel.weights] if panel.weights else [])]:
            values = driver.values[start:end]
            # The numbers of categories move as others come and go, so only their changes count.
            content += (np.diff(values) != 0 if driver.is_categorical else values).tobytes()
        return hashlib.sha256(content).hexdigest()[:32]

    def core(self, start: int, end: int) -> Stretch:
        """Sum up a group's rows but for the newest, which may be amended."""
        times = self.instants[start:end]
        first = float(times[int(LEAVING_SHARE * len(times))])
        last = float(times[max(times.searchsorted(times[-1]) - 1, 0)])
        low, high = self._between(start, end, first, last)
        leaving = self._checksums(start, low) if self.plan.settings.options.fits_a_model else None
        return Stretch(first, last, self.digest(low, high), leaving)

    def rows_through(self, start: int, end: int, stretch: Stretch) -> int:
        """Count a group's rows up to the end of a stretch, or give 0 if they are not as before."""
        low, high = self._between(start, end, stretch.first, stretch.last)
        if stretch.leaving is not None and low > start:
            remaining = self._checksums(start, low)
            if remaining != stretch.leaving[-len(remaining) :]:
                return 0
        return high - start if self.digest(low, high) == stretch.digest else 0

    def identity(self) -> dict[str, Any]:
        """Return the settings that a ledger of these rows keeps to."""
        return self.plan.identity(None if self.dtype == pl.Null else self.panel.names)

    def leader(self) -> Group | None:
        """Return the group that shows how far the table has come. A few odd rows do not."""
        limit = horizon() if self.dtype in (pl.Date, pl.Datetime) else math.inf
        return max(
            (group for group in self.groups.values() if not math.isnan(group.last)),
            key=lambda group: (group.last <= limit, group.rows >= FEWEST_BEFORE, group.last),
            default=None,
        )

    def present(self, now: object = None) -> float:
        """Return the instant that ages count back from: `now`, or else the table's newest."""
        if now is None:
            leader = self.leader()
            return math.nan if leader is None else leader.last
        if self.dtype is None:
            raise InputError("now is a value of order_by, so that must hold times or numbers.")
        return math.nan if self.dtype == pl.Null else from_json(spelt_time(now, self.dtype))

    def since(self) -> float:
        """Return how far back the ledger matters: twice the lookback, for recoveries."""
        starts = [2 * group.first - group.last for group in self.groups.values()]
        return min((start for start in starts if not math.isnan(start)), default=-math.inf)

    def with_rows_of(self, names: Collection[str]) -> "Lookback":
        """Keep only these groups' rows."""
        wanted = np.array([name in names for name in self.names], bool)
        rows = self.panel.order[wanted.repeat(np.diff(self.panel.edges))]
        return replace(self, inputs=self.inputs[rows])

    def _between(self, start: int, end: int, first: float, last: float) -> tuple[int, int]:
        times = self.instants[start:end]
        low, high = times.searchsorted(first), times.searchsorted(last, "right")
        return start + int(low), start + int(high)

    def _checksums(self, start: int, end: int) -> list[int]:
        rows = np.column_stack([self.instants[start:end], self.panel.values[:, start:end].T])
        return [zlib.crc32(row.tobytes()) for row in rows]

    @cached_property
    def _salt(self) -> bytes:
        settings = self.plan.settings
        options = replace(settings.options, threads=None, progress=None)
        columns = (settings.columns is None, self.panel.names)
        salt = repr((DIGEST_LABEL, options, self.plan.tracking, columns))
        return (salt + str(getattr(options, "holidays", None) or "")).encode()


def read_lookback(
    frame: pl.DataFrame | pl.LazyFrame,
    plan: Plan,
    shard: Shard | None = None,
    unread: Mapping[str, int] | None = None,
) -> Lookback:
    """Read a table. `unread` counts each group's older rows that it does not hold."""
    layout, settings = plan.request(frame.collect_schema()).layout, plan.settings
    if shard is not None and not (plan.by and layout.is_local):
        raise InputError(
            "Shards divide the groups between them, so they need by=, and no column that is "
            "computed from other groups."
        )
    recent = recent_rows(
        frame.lazy(),
        plan.by,
        plan.order_by,
        plan.tracking.lookback,
        shard,
        lenient=settings.panel.skips,
    )
    lookback = Lookback(plan, recent.rows.select(**layout.inputs), {})
    panel, names = lookback.panel, lookback.names
    newest = pl.Series([None] * len(names))
    if lookback.dtype is not None:
        newest = unnamed(panel.times[0])[panel.edges[1:] - 1]

    for name, (start, end), last in zip(names, pairwise(panel.edges), newest, strict=True):
        own, strays = lookback.instants[start:end], recent.strays.get(name)
        older = recent.older.get(name, 0) + (unread or {}).get(name, 0)
        lookback.groups[name] = Group(
            rows=int(end - start),
            older=older,
            first=float(own[0]),
            last=float(own[-1]),
            newest=as_json(last),
            patience=patience_of(own, plan),
            fingerprint=f"{__version__} {lookback.digest(start, end)}",
            core=lookback.core(start, end),
            strays=0 if strays is None else len(strays),
            first_stray=None if strays is None else strays.cast(pl.String)[0],
        )
    return lookback


def patience_of(times: Floats, plan: Plan) -> float:
    """Return how far a series with these ascending instants may fall behind, and not be stale."""
    if (given := plan.tracking.stale_after) is not None:
        return given if isinstance(given, int) else in_seconds(given)
    return STALE_GAPS * float((times[1:] - times[:-1]).max(initial=0)) or math.inf
