"""One point for each time, with what is known of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecp_polars.model.absence import averaged_rows, missing_rows, missing_values
from ecp_polars.model.covariates import Covariate, Holidays, covariate_columns
from ecp_polars.model.cycles import Cycle
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.preparation import Numbering, interpolated, needs_a_clock
from ecp_polars.series.ticks import DAY, HOUR, YEAR, Ticks, ticks_of

SHORTEST_MONTH = 28  # days


class Drivers(NamedTuple):
    """What explains each of the caller's rows, and what it stands for."""

    covariates: Sequence[Covariate] = ()
    weights: Floats | None = None


@dataclass(frozen=True)
class Timeline(Numbering):
    """A series with one point for each time at which any column has a value."""

    columns: Floats  # (d, n), NaN where missing
    ticks: Ticks
    averaged: bool  # whether some rows share a time
    season: Cycle | None  # the caller's
    weights: Floats | None
    covariates: Floats  # the columns of a regression, of shape (k, n)
    covariate_names: Sequence[str]
    points_of_rows: Integers  # of each of the caller's rows; -1 for one that was skipped
    holidays: Holidays = field(default_factory=dict)

    def slope_unit(self) -> tuple[str, float]:
        """Name the time that a reader would give a slope by, and say how many steps it has."""
        step = self.ticks.step
        if step is None:
            return "step" if self.averaged else "row", 1
        if step >= SHORTEST_MONTH:
            return "year", YEAR / step
        return ("hour", HOUR / step) if step < HOUR else ("day", DAY / step)


def timeline_of(
    columns: Floats, options: SeriesOptions, clock: Clock | None, drivers: Drivers | None = None
) -> Timeline:
    """Lay out checked `columns` of shape (d, n). Rows that share a time give their mean.

    A row without a covariate or without weight is missing.
    """
    length, clock, (covariates, weights) = columns.shape[1], clock or Clock(), drivers or Drivers()
    for known in [covariate.values for covariate in covariates]:
        columns = np.where(np.isnan(known), np.nan, columns)
    if weights is not None:
        columns, weights = np.where(weights > 0, columns, np.nan), np.nan_to_num(weights)
        weights = weights / (weights.max(initial=0) or 1)
    design = np.array(covariate_columns(covariates)).reshape(-1, length) if length else columns[:0]

    rows, averaged = np.arange(length), False
    if clock.fresh is not None and not clock.fresh[1:].all():
        rows, averaged = np.flatnonzero(np.append(True, clock.fresh[1:])), True
        counts = np.ones(length) if weights is None else weights
        counts = counts * ~np.isnan(columns).all(axis=0)
        columns, design = _means(columns, counts, rows), _means(design, counts, rows)
        weights = None if weights is None else np.add.reduceat(counts, rows)
    ticks = ticks_of(clock.of(rows), len(rows))
    season = _given_cycle(options.season, clock, rows)

    times = rows.searchsorted(np.arange(length), "right") - 1
    absent, points = np.isnan(columns), np.arange(len(rows))
    notices = [*averaged_rows(length, len(rows)), *missing_rows(ticks.elapsed, rows)]
    if options.missing == "interpolate":
        columns = interpolated(columns, notices)
    elif absent.any():
        notices += missing_values(absent, rows)
        points = np.flatnonzero(~absent.all(axis=0))
        rows, columns = rows[points], columns[:, points]
    numbers = np.full(absent.shape[1], -1)
    numbers[points] = np.arange(len(points))
    return Timeline(
        n=len(rows),
        length=length,
        kept=None if len(rows) == length else rows,
        notices=notices,
        columns=columns,
        ticks=ticks.among(points),
        averaged=averaged,
        season=season and season.among(points),
        weights=None if weights is None else weights[points],
        covariates=np.nan_to_num(design[:, points]),
        covariate_names=[covariate.name for covariate in covariates],
        points_of_rows=numbers[times],
    )


def _means(columns: Floats, weights: Floats, starts: Integers) -> Floats:
    """Return the weighted mean of the rows from each start to the next, NaN if there is none."""
    sizes = np.diff(starts, append=columns.shape[1])
    counts = np.where(np.isnan(columns), 0, weights)
    totals = np.add.reduceat(counts, starts, axis=1).repeat(sizes, axis=1)
    # Measured from the lowest, so that equal values have exactly their own mean.
    low = np.fmin.reduceat(columns, starts, axis=1)
    shares = (columns - low.repeat(sizes, axis=1)) * (counts / np.where(totals > 0, totals, 1))
    means: Floats = low + np.add.reduceat(np.where(counts > 0, shares, 0), starts, axis=1)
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
