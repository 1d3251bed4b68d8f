"""One series' lookback, as the matching of changes needs to see it."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.analysis.series import PanelSeries, series_to_test
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.methods.detect import detect
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers
from ecp_polars.tracking.analysis import CHANCES
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.lookback import Lookback, Stretch

# A method that learns its model places a change within a few rows, but takes about this many to
# settle on what it is: a young bend looks like a later step, and an old one fades near the start.
SETTLING_TIMES = 30

SeriesName: TypeAlias = tuple[str, str | None]  # a group's name and, with `separately`, a column


class Window:
    """A series' rows. Times are physical values of the type that the ledger's times have.

    Attributes
    ----------
    older
        The number of rows before them.
    min_size
        The fewest rows in a segment.
    drift
        By how many rows a change may move from one run to the next.
    """

    def __init__(self, lookback: Lookback, times: pl.Series, subject: PanelSeries) -> None:
        panel, self._options = lookback.panel, lookback.plan.settings.options
        self._lookback, self._rows = lookback, (subject.start, subject.end)
        self.times = times[subject.start : subject.end].to_numpy()
        self.older = lookback.groups[lookback.names[subject.group]].older
        self._values = subject.values(panel, subject.start, subject.end)
        self._names = [panel.names[variable] for variable in subject.variables]
        self._options = replace(self._options, **panel.options_by_row(slice(*self._rows)))
        clock = panel.clock(self._options)
        self._clock = clock and clock.of(slice(subject.start, subject.end))
        self.fits_a_model = self._options.fits_a_model
        self.min_size = self.drift = self._options.shortest_segment
        if self.fits_a_model:
            # Rows that share a time count as one.
            rows_a_time = len(self.times) / (1 + np.count_nonzero(np.diff(self.times)))
            self.min_size = math.floor(self.min_size * rows_a_time)
            self.drift = max(self.min_size, math.floor(SETTLING_TIMES * rows_a_time))

    @property
    def until(self) -> float:
        """The time of the newest row that has a value."""
        return self.time_at(int(self._counts.searchsorted(self._counts[-1])) - 1)

    def time_at(self, position: int) -> float:
        """Return a row's time, or that of the last. Before the first, the spacing is the mean."""
        time: float = self.times[min(max(position, 0), len(self.times) - 1)].item()
        if position >= 0:
            return time
        return time + position * (self.time_at(len(self.times)) - time) / len(self.times)

    def place(self, seen: Entry, field: str = "position") -> int:
        """Return the row of a change that this run sees, or of an end of its interval."""
        return int(seen.said[field] - self.older)

    def position(self, time: float) -> int:
        """Return the first row at or after a time."""
        return int(np.searchsorted(self.times, time))

    def measured(self, start: int, end: int | None = None) -> int:
        """Count the rows between two positions that were not skipped for missing values."""
        return int(self._counts[-1 if end is None else end] - self._counts[start])

    def rows_through(self, stretch: Stretch) -> int:
        """Count the rows up to the end of a stretch, or give 0 if that is not as it was."""
        return self._lookback.rows_through(*self._rows, stretch)

    def holds(self, seen: Entry) -> bool:
        """Say whether a change is beyond what one of many runs would see by chance."""
        # The published methods have their min_size to wait for instead.
        return not self.fits_a_model or bool(
            seen.said["p_value"] <= self._options.sig_level / CHANCES
        )

    def effect_of(self, entry: Entry, others: Iterable[int]) -> float | None:
        """Measure a change again between the nearest `others`, if the rows allow it.

        Rows that now move the opposite way give it no effect.
        """
        least, workers = self._options.shortest_segment, Workers(1)
        position = self.position(entry.time)
        if self.fits_a_model and position < min(2 * self.drift, len(self.times) // 2):
            return None
        apart = [other for other in others if abs(other - position) >= self.min_size]
        bounds = [max((p for p in apart if p < position), default=0), position]
        bounds.append(min((p for p in apart if p > position), default=len(self.times)))
        detection = detect(self._values, self._options, workers, self._clock, at=bounds)
        start, cut, end = detection.series.positions(bounds).tolist()
        # Near the start of the lookback, a change that fades is only leaving.
        if cut < 2 * least or min(cut - start, end - cut) < least // 2 + 1:
            return None
        at = detection.series.positions
        change = next((own for own in detection.changes(workers) if at(own.position) == cut), None)
        if change is None:
            return 0.0
        column = self._names[change.column]
        return (
            0.0
            if entry.is_reversed_by(column, change.kind, change.direction)
            else change.effect_size
        )

    @cached_property
    def _counts(self) -> Integers:
        """The number of measured rows before each position."""
        present = ~np.isnan(self._values) | (self._options.missing == "interpolate")
        return np.append(
            0, (present.any(axis=0) if self.fits_a_model else present.all(axis=0)).cumsum()
        )


def windows(
    lookback: Lookback, dtype: pl.DataType, wanted: Container[SeriesName]
) -> Iterator[tuple[SeriesName, Window]]:
    """Yield the name and the window of each `wanted` series, unless it was left out or skipped."""
    panel = lookback.panel
    times = unnamed(panel.times[0]).cast(dtype).to_physical()
    for subject in series_to_test(panel, lookback.plan.settings, Account()):
        column = panel.names[subject.variables[0]] if subject.is_alone else None
        if (name := (lookback.names[subject.group], column)) in wanted:
            yield name, Window(lookback, times, subject)
