"""The fitted model of one column."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecp_polars.model.adjusted import Adjusted
from ecp_polars.model.breaks import Break
from ecp_polars.model.trend import INDEPENDENT, Noise
from ecp_polars.series.arrays import Floats


@dataclass(frozen=True, eq=False)
class ColumnFit(Adjusted):
    """A column's adjusted readings as a trend plus noise. The arrays are on the trend's scale."""

    index: int  # among the caller's columns
    edges: list[int]
    breaks: list[Break]
    slopes: list[float]  # of each segment, for one step
    noise: Noise
    least_variance: float  # less is no noise

    clean: Floats  # the values, winsorised
    curve: Floats  # the lines
    residuals: Floats  # what is new in each row, outliers included, over its `spread`
    spread: Floats  # the relative size of the noise, as the weights and the calendar give it
    visible: Floats  # the smallest move that shows in a chart

    @property
    def is_plain(self) -> bool:
        """Whether it is flat between its changes, with independent noise."""
        return self.noise.phi == 0 and not any(self.slopes)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest reading."""
        return float(self.observed.min()), float(self.observed.max())

    @cached_property
    def dithered(self) -> Floats | None:
        """The residuals to test, or None if they are only rounding.

        Less a slope, equal counts would be ranked by their time, which any test takes for a change.
        So tied values are spread at random over the room between them.
        """
        if (self.residuals**2).max() <= 100 * self.least_variance:
            return None
        levels, labels = np.unique(self.observed, return_inverse=True)
        if not 1 < len(levels) < len(labels) / 4 < len(np.unique(self.residuals)):
            return self.residuals
        gaps = np.diff(levels)
        room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))[labels]
        shifts = room * (np.random.default_rng(0).random(len(labels)) - 1 / 2)
        moves = self.scale.applied(self.adjusted + shifts) - self.values
        return self.residuals + moves / self.spread

    def flattened(self, points: list[int]) -> "ColumnFit":
        """Refit it as flat, with independent noise, between its own edges and some more points."""
        edges = sorted({*self.edges, *map(self.row, points)})
        lengths = np.diff(edges)
        curve = (np.add.reduceat(self.clean, edges[:-1]) / lengths).repeat(lengths)
        residuals = (self.values - curve) / self.spread
        noise = INDEPENDENT._replace(variance=float(((self.clean - curve) ** 2).mean()))
        flat = replace(self, edges=edges, slopes=[0] * len(lengths), curve=curve)
        return replace(flat, noise=noise, residuals=residuals, visible=0 * curve)

    def row(self, point: int) -> int:
        """Count the rows before a point of the timeline."""
        return int(self.points.searchsorted(point))

    def in_callers_units(self, values: Floats) -> Floats:
        """Undo the readings' power of two."""
        with np.errstate(over="ignore"):
            return np.ldexp(values, self.readings.exponent)
