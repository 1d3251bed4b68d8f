"""A column's level, spread and slope on the two sides of a change, as its fit has them."""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.model.column import ColumnFit
from ecp_polars.model.contrasts import window_means
from ecp_polars.model.robust import OUTLIER
from ecp_polars.series.arrays import Floats

NEAR, WIDE = 3, 28  # rows beside a change that show its level, in a smooth series and in others


class Side(NamedTuple):
    """Some rows of a fit, and whether the change lies at their end or at their start."""

    start: int
    end: int
    is_before: bool

    @property
    def rows(self) -> slice:
        """All of them."""
        return slice(self.start, self.end)

    @property
    def nearest(self) -> int:
        """The one beside the change."""
        return self.end - 1 if self.is_before else self.start

    def slope(self, column: ColumnFit) -> float:
        """Return that of the fit beside the change, on the trend's scale."""
        return column.slopes[int(np.searchsorted(column.edges, self.nearest, "right")) - 1]


def levels_beside(column: ColumnFit, before: Side, after: Side, *, is_step: bool) -> Floats:
    """Return the two levels at a change, on the trend's scale.

    They are where the lines meet the change, unless the rows beside a step say otherwise.
    """
    lines = column.curve[[before.nearest, after.nearest]]
    shorter = min(side.end - side.start for side in (before, after))
    noise = column.noise
    rows = NEAR if noise.is_smooth else min(WIDE, shorter)
    beside: Floats = lines + np.array([_departure(column, side, rows) for side in (before, after)])
    by_lines, by_rows = (float(levels[1] - levels[0]) for levels in (lines, beside))
    error = OUTLIER * math.sqrt(noise.innovation_variance)
    is_off = abs(by_lines - by_rows) > max(abs(by_lines) / 4, error)
    return beside if noise.is_persistent or (is_step and is_off) else lines


def _departure(column: ColumnFit, side: Side, count: int) -> float:
    """Return the trimmed mean of the residuals nearest to the change."""
    residuals = column.values[side.rows] - column.curve[side.rows]
    nearest = (residuals[-count:] if side.is_before else residuals[:count]).copy()
    return float(window_means(nearest, len(nearest))[0])
