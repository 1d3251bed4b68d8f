"""One series' lookback, as the matching of changes needs to see it."""

import math
from collections.abc import Container, Iterable, Iterator
from typing import TypeAlias

import numpy as np
import polars as pl

from ecp_polars.frames.account import Account
from ecp_polars.frames.names import unnamed
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.subjects import Subject, subjects_of
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.workers import Workers
from ecp_polars.tracking.lookback import group_names

# A method that learns its model places a change within a few rows, but takes about this many to
# settle on what it is: a young bend looks like a later step, and an old one fades near the start.
SETTLING_TIMES = 30


SeriesName: TypeAlias = tuple[str, str | None]  # a group's name and, with `separately`, a column


class Window:
    """A series' rows. Times are physical values of the type that the ledger's times have.

    Attributes
    ----------
    min_size
        The fewest rows in a segment.
    drift
        By how many rows a change may move from one run to the next.
    """

    def __init__(
        self, panel: Panel, times: pl.Series, subject: Subject, options: MethodOptions
    ) -> None:
        self.times = times[subject.start : subject.end].to_numpy()
        self._source = (panel, subject, options)
        self.min_size = self.drift = options.shortest_segment
        if options.learns:
            # Rows that share a time count as one.
            rows_a_time = len(self.times) / (1 + np.count_nonzero(np.diff(self.times)))
            self.min_size = math.floor(self.min_size * rows_a_time)
            self.drift = max(self.min_size, math.floor(SETTLING_TIMES * rows_a_time))

    def position(self, time: float) -> int:
        """Return the first row at or after a time."""
        return int(np.searchsorted(self.times, time))

    def measured(self, start: int, end: int | None = None) -> int:
        """Count the rows between two positions that were not skipped for missing values."""
        panel, subject, options = self._source
        present = ~np.isnan(subject.values(panel, subject.start, subject.end)[:, start:end])
        if options.missing == "interpolate":
            return int(present.shape[1])
        return int(np.count_nonzero(present.any(axis=0) if options.learns else present.all(axis=0)))

    def effect_at(self, position: int, others: Iterable[int]) -> float | None:
        """Measure a change at `position` between the nearest `others`, if the rows allow it."""
        panel, subject, options = self._source
        first, last = subject.start, subject.end
        least, workers = options.shortest_segment, Workers(1)
        if options.learns and position < min(2 * self.drift, len(self.times) // 2):
            return None
        apart = [other for other in others if abs(other - position) >= self.min_size]
        bounds = [max((p for p in apart if p < position), default=0), position]
        bounds.append(min((p for p in apart if p > position), default=len(self.times)))
        clock = (whole := panel.clock(options)) and whole.of(slice(first, last))
        detection = detect(subject.values(panel, first, last), options, workers, clock, at=bounds)
        start, cut, end = detection.series.positions(bounds).tolist()
        # Near the start of the lookback, a change that fades is only leaving.
        if cut < 2 * least or min(cut - start, end - cut) < least // 2 + 1:
            return None
        at = detection.series.positions
        changes = detection.changes(workers)
        return next((change.effect_size for change in changes if at(change.position) == cut), 0.0)


def windows(
    panel: Panel, dtype: pl.DataType, settings: Settings, wanted: Container[SeriesName]
) -> Iterator[tuple[SeriesName, Window]]:
    """Yield the name and the window of each `wanted` series, unless it was left out or skipped."""
    starts, times = panel.edges[:-1], unnamed(panel.times[0]).cast(dtype).to_physical()
    keys = pl.DataFrame([key[starts] for key in (*panel.keys, panel.times[0])])
    groups = group_names(keys, [key.name for key in panel.keys])
    for subject in subjects_of(panel, settings, Account()):
        column = panel.names[subject.variables[0]] if subject.is_alone else None
        if (name := (groups[subject.group], column)) in wanted:
            yield name, Window(panel, times, subject, settings.options)
