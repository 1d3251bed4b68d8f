"""The fitted model of one column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecp_polars.model.adjustment import Adjustment
from ecp_polars.model.breaks import Break
from ecp_polars.model.contrasts import Years
from ecp_polars.model.readings import Readings
from ecp_polars.model.scale import Scale
from ecp_polars.model.trend import Noise
from ecp_polars.series.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class ColumnFit:
    """A column as its readings, less their adjustment, less a trend, which leaves the noise.

    The rows of a fit are the readings that tell of the level. From `points` on, the arrays have
    one entry for each. Readings count in units of 2 ** `exponent`, so that nothing overflows.
    """

    index: int  # among the caller's columns
    present: Integers  # the points of the timeline at which it has a value
    exponent: int
    readings: Readings
    adjustment: Adjustment  # at each reading
    scale: Scale

    points: Integers  # of the timeline
    ticks: Floats
    years: Years | None
    observed: Floats  # the readings
    adjusted: Floats  # the same, without their adjustment
    # These are on the scale of the trend.
    values: Floats  # the adjusted readings
    clean: Floats  # the same, winsorised
    pattern: Floats  # what the adjustment took out
    visible: Floats  # the smallest move that shows in a chart
    curve: Floats  # the lines
    residuals: Floats  # what is new in each row, outliers included, over its `spread`
    spread: Floats  # the relative size of the noise, as the weights and the calendar give it

    edges: list[int]
    slopes: list[float]  # of each segment, for one step
    noise: Noise
    least_noise: float  # less is rounding, or the error of a pattern
    breaks: list[Break]

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.points)

    @property
    def is_plain(self) -> bool:
        """Whether it is flat between its changes, with independent noise."""
        return self.noise.phi == 0 and not any(self.slopes)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest reading."""
        return float(self.observed.min()), float(self.observed.max())

    def row(self, point: int) -> int:
        """Count the rows before a point of the timeline."""
        return int(self.points.searchsorted(point))

    def in_callers_units(self, values: Floats) -> Floats:
        """Undo the power of two."""
        with np.errstate(over="ignore"):
            return np.ldexp(values, self.exponent)
