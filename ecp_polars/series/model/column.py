"""One column's model: its scale, its patterns and its trend."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.model.outliers import quantile
from ecp_polars.series.model.swings import Swing
from ecp_polars.series.model.timeline import Cycle
from ecp_polars.series.model.trend import Trend

USUAL_SHARE = 0.9  # the quantile of the distances from the median that becomes about 1
FARTHEST = 1e50  # in those units; further values are brought in, so that their squares add up

Fitter = Callable[[Floats, Floats], Trend]


@dataclass(frozen=True)
class Column:
    """The points at which a column has a value, and the model of those values.

    The trend is fitted to the values less their patterns: to their logarithms, or else to the
    values themselves less `centre`, in units of `unit`.
    """

    index: int  # among the caller's columns
    points: Integers
    values: Floats  # on the trend's scale, with their patterns
    trend: Trend
    logs: bool
    centre: float
    unit: float
    price: float  # of the choices that the trend's own criterion does not count
    cycles: tuple[Cycle, ...] = ()
    pattern: Floats | float = 0.0  # their sum, at each point
    swings: tuple[Swing, ...] = ()

    @property
    def criterion(self) -> float:
        """What compares one model of the column with another; lower is better."""
        return self.trend.criterion + self.price

    @property
    def is_plain(self) -> bool:
        """Whether the trend is flat between its changes, with independent noise."""
        return self.trend.fit.phi == 0 and not self.trend.is_sloped

    def row(self, point: int) -> int:
        """Count the column's values before a point of the timeline."""
        return int(self.points.searchsorted(point))

    def drawn(self, values: Floats) -> Floats:
        """Bring values of the trend to the scale of a chart, in units that keep them small."""
        if not self.logs:
            return values
        logs = self.unit * (values - self.trend.clean.values.max())
        drawn: Floats = np.exp(np.minimum(logs, math.log(FARTHEST))) / self.unit
        return drawn

    def magnification(self) -> Floats:
        """Return how large a small change of the trend is drawn at each point, at most 1."""
        clean = self.trend.clean.values
        return self.unit * self.drawn(clean) if self.logs else np.ones(len(clean))

    def restored(self, values: Floats) -> Floats:
        """Bring values of the trend back to the caller's units."""
        with np.errstate(over="ignore"):
            plain = self.centre + self.unit * values
            if not self.logs:
                return plain
            # A pattern that averages zero in logarithms still raises the mean.
            restored: Floats = np.exp(plain) * np.exp(self.unit * self.pattern).mean()
            return restored


def standardised(values: Floats) -> tuple[float, float, Floats]:
    """Return a centre, a unit, and the values in those terms, as a `Trend` needs them."""
    centre = quantile(values, 0.5)
    # Halves of the very largest floats have a difference that is finite.
    shrink = 0.5 if max(values.max(), -values.min()) > FARTHEST else 1
    centred = shrink * values - shrink * centre
    sizes = np.abs(centred)
    exponent = math.frexp(quantile(sizes, USUAL_SHARE) or sizes.max())[1]
    with np.errstate(over="ignore"):
        scaled = np.ldexp(centred, -exponent)
    unit = math.ldexp(1 / shrink, min(exponent, np.finfo(float).maxexp - 2))
    return centre, unit, np.minimum(np.maximum(scaled, -FARTHEST), FARTHEST)
