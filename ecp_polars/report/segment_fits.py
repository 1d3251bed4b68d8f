"""The levels, spreads and trend lines that a chart draws for segments that are already known.

Neither a labelled frame nor a table of changes carries the whole fitted model. So the model in
`model/` is fitted again, with its change points fixed at the segments' edges.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.contrast import compare_samples, robust_spread
from ecp_polars.model.column import ColumnFit, fit_column
from ecp_polars.model.table import build_model_table
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock

MAX_FITTED_VALUES = 5000  # several to a pixel, and fitted in a few hundredths of a second


class SeriesFit(NamedTuple):
    """The model of one column in one group."""

    model: ColumnFit
    rows: Integers  # the panel's row for each fitted value


class TrendLine(NamedTuple):
    """A segment's trend, given by the coordinates of its two ends."""

    x: Floats
    y: Floats
    is_exponential: bool  # if so, the line is straight in log(y)

    def rotated_through(self, x: float, y: float) -> "TrendLine":
        """Rotate the line about its middle, to pass through a point at or beyond one end."""
        if (self.is_exponential and y <= 0) or self.x[0] < x < self.x[-1]:
            return self
        middle = (self.x[0] + self.x[-1]) / 2
        gap = (math.log(y) if self.is_exponential else y) - self._linear_at(np.array([x]))[0]
        ends = self._linear_at(self.x) + gap * ((self.x - middle) / (x - middle))
        return self._replace(y=np.exp(ends) if self.is_exponential else ends)

    @np.errstate(all="ignore")
    def with_band(self, grid: Floats, x: Floats, y: Floats) -> list[Floats]:
        """Return the line on a `grid`, then the line minus and plus the residuals' robust SD.

        `x` and `y` are the coordinates of the segment's rows.
        """
        residuals = (np.log(y) if self.is_exponential else y) - self._linear_at(x)
        residuals = residuals[np.isfinite(residuals)]
        sd = robust_spread(residuals, Workers(1)) if len(residuals) else 0
        line = self._linear_at(grid)
        return [np.exp(c) if self.is_exponential else c for c in (line, line - sd, line + sd)]

    def _linear_at(self, x: Floats) -> Floats:
        """Evaluate the line on the scale on which it is straight."""
        first, last = np.log(self.y) if self.is_exponential else self.y
        line: Floats = first + (last - first) * ((x - self.x[0]) / (self.x[-1] - self.x[0]))
        return line


def fit_series(panel: Panel, variable: int, edges: Integers) -> SeriesFit | None:
    """Fit the series whose segments have these `edges`, unless it is constant or too short.

    A long series is first reduced to the means of short blocks, each placed at its middle row.
    """
    options, start, end = AutoOptions(), int(edges[0]), int(edges[-1])
    rows = start + np.flatnonzero(np.isfinite(panel.measured[variable, start:end]))
    values, panel_clock = panel.measured[variable, rows], panel.clock(options) or Clock()
    if len(rows) > MAX_FITTED_VALUES:
        even_starts = np.arange(0, len(rows), math.ceil(len(rows) / MAX_FITTED_VALUES))
        block_edges = np.union1d(even_starts, rows.searchsorted(edges))
        sizes = np.diff(block_edges)
        values = np.add.reduceat(values / sizes.repeat(sizes), block_edges[:-1])
        rows = rows[block_edges[:-1] + sizes // 2]

    # Without a time column, row numbers serve as times, so that missing values leave gaps.
    clock = Clock(times=rows.astype(np.float64))
    if panel_clock.times is not None:
        clock = panel_clock.of(rows)
        offsets = 0 if clock.utc_offsets is None else clock.utc_offsets
        utc_times = panel_clock.times[rows] - offsets
        clock = clock._replace(is_new_time=np.diff(utc_times, prepend=np.nan) != 0)
    table, changes = build_model_table(values[None], options, clock), rows.searchsorted(edges[1:-1])
    fit = fit_column(table, Workers(1), effect_floor=options.effect_floor, at=changes)
    return None if fit is None else SeriesFit(fit, rows[fit.places])


def robust_moments(rows: Integers, values: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """Return each segment's mean and SD without outliers, as a change's description has them.

    `values` are finite, and lie at the ascending `rows`. A segment without values gets NaN.
    """
    segments = [values[start:end] for start, end in pairwise(rows.searchsorted(edges))]
    filled = [index for index, segment in enumerate(segments) if len(segment)]
    moments, workers = np.full((2, len(segments)), np.nan), Workers(1)
    for rank, index in enumerate(filled):
        # Which values are outliers depends a little on the segment across the change.
        neighbour = filled[rank - 1 if rank else min(1, len(filled) - 1)]
        margin = compare_samples(segments[neighbour], segments[index], workers)
        moments[:, index] = margin.levels[1], margin.spreads[1]
    return moments[0], moments[1]
