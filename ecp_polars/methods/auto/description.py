"""What changed in one column at a change. Its words and its numbers come from the column's fit."""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import compare
from ecp_polars.methods.changes.contrast import Kind, Pair, margin_of, pooled, usual_spread
from ecp_polars.methods.changes.description import LARGEST_EFFECT
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.sides import Side, levels_beside
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats


class Measures(NamedTuple):
    """A column before and after a change, in the caller's units. Slopes are for one step."""

    levels: Pair
    spreads: Pair
    slopes: Pair
    effect: float  # of the change in its level, or for a bend in its slope
    statistic: float

    def rises(self, kind: Kind) -> bool | None:
        """Give the direction of a change, if it is of a kind that these numbers measure."""
        pair = {"level": self.levels, "spread": self.spreads, "trend": self.slopes}.get(kind)
        return None if pair is None or pair[0] == pair[1] else pair[1] > pair[0]


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def measured(
    column: ColumnFit, sides: tuple[Side, Side], source: str, workers: Workers, *, flat: bool
) -> Measures:
    """Measure a change. With `flat`, the column has no slope or dependence whatever its fit says."""
    scale, slopes = column.scale, np.array([0 if flat else s.slope(column) for s in sides])
    fitted = scale.undone(levels_beside(column, *sides, is_step=source == "step"))
    adjusted = [column.adjusted[side.rows] for side in sides]
    if flat or not (slopes.any() or column.noise.is_persistent):
        # A reader would take means without the far outliers, unless those are what changed.
        margin = margin_of(*adjusted, workers)
        levels, spreads = np.array(margin.levels), np.array(margin.spreads)
        is_stepped = source in ("step", "ramp") and not flat
        if is_stepped and not 1 / 2 < np.diff(levels)[0] / (np.diff(fitted)[0] or 1) < 2:
            levels = fitted
    else:
        levels = fitted
        residuals = [(column.values - column.curve)[side.rows] for side in sides]
        if column.noise.is_persistent:
            residuals = [(column.residuals * column.spread)[side.rows] for side in sides]
        spreads = np.array([usual_spread(side, workers) for side in residuals])
        if source == "residuals":
            spreads = np.array(margin_of(*residuals, workers).spreads)
        spreads *= scale.unit * (levels if scale.logs else 1)
    # What one unit of the trend is worth, on each side.
    worth = scale.unit * (levels if scale.logs else np.ones(2))
    slopes = slopes * (worth.mean() if source == "bend" else worth)

    size = abs(levels[1] - levels[0])
    if source == "bend":  # the root mean square of a departure that grows steadily
        shorter = min(np.ptp(column.ticks[side.rows]) for side in sides)
        size = abs(slopes[1] - slopes[0]) * shorter / math.sqrt(3)
    noise = pooled(_pair(spreads))
    readings = column.readings.values[column.adjustment.is_open]
    if source == "pattern":  # its size is what changed, or else its shape
        swings = [column.pattern[side.rows] * each for side, each in zip(sides, worth, strict=True)]
        size = float(pooled((swings[0].std(), swings[1].std())))
        spreads = np.hypot(spreads, [swing.std() for swing in swings])
    # A line or a pattern can point beyond all that a side has reached.
    levels = levels.clip(*np.transpose([(readings[s.rows].min(), readings[s.rows].max()) for s in sides]))
    energy = compare(*map(np.sort, adjusted))[3]
    return Measures(
        *(_pair(column.in_callers_units(pair)) for pair in (levels, spreads, slopes)),
        effect=min(size / noise, LARGEST_EFFECT) if noise > 0 else LARGEST_EFFECT * (size > 0),
        statistic=float(column.in_callers_units(np.array(energy))),
    )


def _pair(values: Floats) -> Pair:
    return float(values[0]), float(values[1])
