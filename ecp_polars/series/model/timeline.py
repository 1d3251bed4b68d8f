"""One point for each time, and where the points lie on the calendar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.model.absence import averaged_rows, missing_rows, missing_values
from ecp_polars.series.model.ticks import DAY, HOUR, WEEK, YEAR, ticks_of
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.preparation import Numbering, interpolated, needs_a_clock

SHORTEST_MONTH = 28  # days
CALENDAR = {"daily": DAY, "weekly": WEEK, "yearly": YEAR}


class Cycle(NamedTuple):
    """A period that a pattern may have."""

    period: float  # in steps
    turns: Floats  # each point's time, in periods
    name: str = ""  # where the calendar or the caller has one for it

    def among(self, points: Integers) -> "Cycle":
        """Keep some of the points."""
        return self._replace(turns=self.turns[points])

    @property
    def repeats(self) -> float:
        """How many periods the points span."""
        return float(self.turns[-1] - self.turns[0]) + 1 / self.period


@dataclass(frozen=True)
class Timeline(Numbering):
    """A series with one point for each time at which any column has a value."""

    columns: Floats  # (d, n), NaN where missing
    ticks: Floats  # each point's time, in usual steps
    wall_ticks: Floats  # the same by the clock on the wall, which summer time moves
    step: float | None  # the usual step in days, if the times are dates
    averaged: bool  # whether some rows share a time
    season: Cycle | None  # the caller's

    def calendar(self) -> list[Cycle]:
        """Return the calendar's periods, shortest first."""
        if self.step is None:
            return []
        periods = {name: days / self.step for name, days in CALENDAR.items()}
        return [Cycle(period, self.wall_ticks / period, name) for name, period in periods.items()]

    def slope_unit(self) -> tuple[str, float]:
        """Name the time that a reader would give a slope by, and say how many steps it has."""
        if self.step is None:
            return "step" if self.averaged else "row", 1
        if self.step >= SHORTEST_MONTH:
            return "year", YEAR / self.step
        return ("hour", HOUR / self.step) if self.step < HOUR else ("day", DAY / self.step)


def timeline_of(columns: Floats, options: SeriesOptions, clock: Clock | None) -> Timeline:
    """Lay out checked `columns` of shape (d, n). Rows that share a time give their mean."""
    length, clock = columns.shape[1], clock or Clock()
    rows, averaged = np.arange(length), False
    if clock.fresh is not None and not clock.fresh[1:].all():
        rows, averaged = np.flatnonzero(np.append(True, clock.fresh[1:])), True
        columns = _means(columns, rows)
    ticks, wall_ticks, step = ticks_of(clock.of(rows), len(rows))
    season = _given_cycle(options.season, clock, rows)

    absent = np.isnan(columns)
    notices = [*averaged_rows(length, len(rows)), *missing_rows(ticks, rows)]
    if options.missing == "interpolate":
        columns = interpolated(columns, notices)
    elif absent.any():
        notices += missing_values(absent, rows)
        points = np.flatnonzero(~absent.all(axis=0))
        rows, columns = rows[points], columns[:, points]
        ticks, wall_ticks = ticks[points], wall_ticks[points]
        season = season and season.among(points)
    kept = None if len(rows) == length else rows
    return Timeline(
        len(rows), length, kept, notices, columns, ticks, wall_ticks, step, averaged, season
    )


def _means(columns: Floats, starts: Integers) -> Floats:
    present = ~np.isnan(columns)
    counts = np.add.reduceat(present, starts, axis=1, dtype=np.int64)
    sizes = np.diff(starts, append=columns.shape[1])
    # Measured from the lowest, so that equal values have exactly their own mean.
    low = np.fmin.reduceat(columns, starts, axis=1)
    shares = (columns - low.repeat(sizes, axis=1)) / np.maximum(counts, 1).repeat(sizes, axis=1)
    means: Floats = low + np.add.reduceat(np.where(present, shares, 0), starts, axis=1)
    return means


def _given_cycle(season: object, clock: Clock, rows: Integers) -> Cycle | None:
    if season is None:
        return None
    if isinstance(season, int):
        return Cycle(season, np.arange(len(rows)) / season)
    if clock.seasons is None:
        raise needs_a_clock(season)
    turns = clock.seasons[rows]
    gaps = np.diff(turns)
    period = 1 / float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1
    return Cycle(period, turns - turns[:1], str(season))
