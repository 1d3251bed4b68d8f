"""A column's level, spread and slope on the two sides of a change, as its fit has them."""

from typing import NamedTuple

import numpy as np

from ecp_polars.model.column import ColumnFit
from ecp_polars.model.contrasts import window_means
from ecp_polars.series.arrays import Floats

NEAR, WIDE = 3, 28  # rows beside a change, which show a sudden move and a lasting one
SHARPER = 1.5  # times the lasting move, at which the sudden one is what a reader sees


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


def levels_beside(column: ColumnFit, before: Side, after: Side) -> Floats:
    """Return the two levels at a change, on the trend's scale.

    They are where the lines meet the change, unless the rows beside it are far from those.
    """
    lines = column.curve[[before.nearest, after.nearest]]
    near, wide = (
        lines + np.array([_departure(column, side, rows) for side in (before, after)])
        for rows in (NEAR, WIDE)
    )
    moves = [float(levels[1] - levels[0]) for levels in (lines, near, wide)]
    if column.noise.is_persistent:
        is_sudden = column.noise.white < 1 or abs(moves[1]) > SHARPER * abs(moves[2])
        return near if is_sudden else wide
    noise = float((column.clean - column.curve)[before.start : after.end].std())
    # A step that soon fades leaves the lines, which are for whole segments, close together.
    return near if abs(moves[1]) > SHARPER * abs(moves[0]) + 4 * noise else lines


def _departure(column: ColumnFit, side: Side, count: int) -> float:
    """Return the trimmed mean of the residuals nearest to the change."""
    residuals = column.values[side.rows] - column.curve[side.rows]
    nearest = (residuals[-count:] if side.is_before else residuals[:count]).copy()
    return float(window_means(nearest, len(nearest))[0])
