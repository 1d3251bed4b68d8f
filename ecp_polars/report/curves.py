"""The fitted model of a charted series, whose segments are given.

A labelled frame carries no fit, so the model is fitted with its changes where the labels have them.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.contrast import usual_spread
from ecp_polars.model.column import ColumnFit, fit_column
from ecp_polars.model.table import table_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock

MOST_FITTED = 5000  # values; several to a pixel, and fitted in a few hundredths of a second


class Curve(NamedTuple):
    """One segment's trend at some places on the axis. With `logs`, it is straight in those."""

    x: Floats
    values: Floats
    logs: bool

    def through(self, x: float, value: float) -> "Curve":
        """Turn the curve about its middle, so that it has a value at a place near one end."""
        middle = (self.x[0] + self.x[-1]) / 2
        if (self.logs and value <= 0) or self.x[0] < x < self.x[-1]:
            return self
        gap = (math.log(value) if self.logs else value) - self._line(np.array([x]))[0]
        turned = self._line(self.x) + gap * ((self.x - middle) / (x - middle))
        return self._replace(values=np.exp(turned) if self.logs else turned)

    @np.errstate(all="ignore")
    def band(self, at: Floats, x: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the curve `at` some places, then less and plus the usual rows' deviation."""
        residuals = (np.log(values) if self.logs else values) - self._line(x)
        residuals = residuals[np.isfinite(residuals)]
        sd, line = usual_spread(residuals, Workers(1)) if len(residuals) else 0, self._line(at)
        if self.logs:
            return np.exp(line), np.exp(line - sd), np.exp(line + sd)
        return line, line - sd, line + sd

    def _line(self, x: Floats) -> Floats:
        first, last = np.log(self.values) if self.logs else self.values
        line: Floats = first + (last - first) * ((x - self.x[0]) / (self.x[-1] - self.x[0]))
        return line


class Drawn(NamedTuple):
    """A variable's fit, and the place in the panel of each of its rows."""

    fit: ColumnFit
    places: Integers

    @property
    def adjusted(self) -> Floats:
        """The values without their patterns."""
        return self.fit.adjusted

    def ends(self, start: int, end: int) -> tuple[Integers, Floats, bool]:
        """Return a segment's first and last place, its trend there, and whether that slopes."""
        first, last = self.places.searchsorted([start, end]).tolist()
        rows = np.array([first, last - 1] if last - first > 1 else [], np.int64)
        levels = self.fit.levels[rows]
        return self.places[rows], levels, bool(len(rows) and levels[0] != levels[1])


def drawn(panel: Panel, variable: int, edges: Integers) -> Drawn | None:
    """Fit the group whose segments have these `edges`, unless it is constant or too short.

    A long series gives the means of short stretches, each placed at its middle.
    """
    options, start, end = AutoOptions(), int(edges[0]), int(edges[-1])
    places = start + np.flatnonzero(np.isfinite(panel.measured[variable, start:end]))
    values, whole = panel.measured[variable, places], panel.clock(options) or Clock()
    if len(places) > MOST_FITTED:
        regular = np.arange(0, len(places), math.ceil(len(places) / MOST_FITTED))
        bounds = np.union1d(regular, places.searchsorted(edges))
        sizes = np.diff(bounds)
        values = np.add.reduceat(values / sizes.repeat(sizes), bounds[:-1])
        places = places[bounds[:-1] + sizes // 2]

    # The places stand in for times that the frame lacks, so that missing values leave gaps.
    clock = Clock(times=places.astype(np.float64))
    if whole.times is not None:
        clock = whole.of(places)
        moments = whole.times[places] - (0 if clock.shifts is None else clock.shifts)
        clock = clock._replace(fresh=np.diff(moments, prepend=np.nan) != 0)
    table, changes = table_of(values[None], options, clock), places.searchsorted(edges[1:-1])
    fit = fit_column(table, Workers(1), effect_floor=options.effect_floor, at=changes)
    return None if fit is None else Drawn(fit, places[fit.places])
