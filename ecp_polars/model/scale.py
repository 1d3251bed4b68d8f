"""The scale on which a column's trend is fitted, and the weights of its rows."""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import running_quantile
from ecp_polars.model.criteria import STRONG_EVIDENCE
from ecp_polars.model.robust import (
    FARTHEST,
    NEIGHBOURHOOD,
    differences,
    median,
    quantile,
    rescaled,
    winsorised,
)
from ecp_polars.series.arrays import Floats

LOG_FLOOR = 0.7  # of the lowest lasting level; below it the logarithm goes on straight, to zero


class Scale(NamedTuple):
    """Brings adjusted readings to the scale of the trend, on which they are about 1 in size."""

    floor: float | None  # where logarithms are taken, the value below which they are a line
    centre: float
    unit: float

    @classmethod
    def of(cls, values: Floats, floor: float | None) -> "Scale":
        """Choose the centre and the unit."""
        plain = values if floor is None else _logs(values, floor)
        centre = median(plain)
        return cls(floor, centre, math.ldexp(1, rescaled(plain - centre)[1]))

    @property
    def logs(self) -> bool:
        """Whether the trend is that of the logarithms."""
        return self.floor is not None

    def applied(self, values: Floats) -> Floats:
        """Go to the trend's scale."""
        if self.floor is not None:
            values = _logs(values, self.floor)
        limit = FARTHEST * self.unit
        return np.asarray((values - self.centre).clip(-limit, limit) / self.unit)

    def undone(self, values: Floats) -> Floats:
        """Come back from it."""
        plain = self.centre + self.unit * values
        if self.floor is None:
            return plain
        above = plain - math.log(self.floor)
        ratios: Floats = np.exp(above.clip(0, 2 * math.log(FARTHEST))) + above.clip(max=0)
        return self.floor * ratios

    def enlarged(self, moves: Floats, factor: float) -> Floats:
        """Make moves so many times larger: on the trend's scale or, if that is less, in a chart.

        In logarithms, a burst that is twice as tall as a tall one seems hardly larger.
        """
        most = math.log(factor) / self.unit if self.logs else math.inf
        return np.minimum(factor * moves, moves + most)

    def worth(self, levels: Floats) -> Floats:
        """Return what one unit of the trend is worth at some levels of the readings."""
        return self.unit * (np.ones(len(levels)) if self.floor is None else levels.clip(self.floor))


LINEAR = Scale(None, 0, 1)


def _logs(values: Floats, floor: float) -> Floats:
    below: Floats = (values / floor - 1).clip(max=0)
    return np.log(np.maximum(values, floor)) + below


def log_floor(values: Floats, *, multiplicative: bool) -> float | None:
    """Return the floor of the logarithms, if the noise is in proportion to the level."""
    if values.min() < 0 or (low := quantile(values, 0.1)) <= 0:
        return None
    levels = running_quantile(values, NEIGHBOURHOOD, 1 / 2)
    floor = LOG_FLOOR * float(levels[levels > 0].min(initial=low))
    levels = np.maximum(levels, floor)[1:]
    steps = np.diff(values)
    plain, relative = np.abs(winsorised(steps)), np.abs(winsorised(steps / levels))
    if not plain.any():
        return None
    # A ratio of Laplace likelihoods, which spikes sway less than normal ones.
    gain = 2 * (len(steps) * math.log(plain.sum() / relative.sum()) - np.log(levels).sum())
    # The caller's own scale is the plainer, unless the effects are shares.
    return floor if gain > (0 if multiplicative else STRONG_EVIDENCE) else None


def precisions(values: Floats, weights: Floats) -> Floats:
    """Fit a row's variance as a + b / weight, since real rates vary more than their trials say."""
    inverses = 1 / np.maximum(weights, weights.max() / FARTHEST)
    inverses /= median(inverses)
    pairs = (inverses[1:] + inverses[:-1]) / 2
    squares = winsorised(differences(values) / np.sqrt(pairs)) ** 2 * pairs
    is_heavy, shared = pairs <= median(pairs), 0.0
    if not is_heavy.all():
        heavy, light = (
            np.array([pairs[s].mean(), squares[s].mean()]) for s in (is_heavy, ~is_heavy)
        )
        run, rise = light - heavy
        if rise <= 0:
            return np.ones(len(values))
        shared = max(heavy[1] * run / rise - heavy[0], 0)
    variances = shared + inverses
    return np.asarray(1 / variances / (1 / variances).mean())
