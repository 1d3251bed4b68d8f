"""The line or the curve of a segment that has a clear trend, for its chart.

A labelled frame does not say how it was labelled, so the slopes are fitted again, to its segments.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.methods.changes.contrast import usual_spread
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats

FEWEST_VALUES = 6  # fewer fall in line by chance too often
CLEAR = 4  # standard errors of a slope
VISIBLE_RISE = 1  # over the segment, in standard deviations about the line
# Of the variance. A line that explains so much shows however the rest wanders, and a line through
# one cycle of a sine explains 0.61.
DOMINANT_SHARE = 0.7
STEP_PRICE = 10  # variances; about what the best place for a step gains from noise alone
OUTLYING = 6  # median distances from the line, which is four standard deviations of normal noise
MOST_PAIRED = 200  # values whose pairs give the first slope
CURVED_RANGE = 1.5  # a ratio of highest to lowest value, below which growth looks like a line
CURVE_PRICE = 4  # twice the log-likelihood by which a curve must beat the line
ROUNDING = 1e-9  # of the values' usual size; a smaller distance from the line is none


class Curve(NamedTuple):
    """A line through the values or, with `logs`, through their logarithms."""

    first: float  # where it is at the start
    rise: float  # from there to the end
    start: float  # on the axis
    end: float
    logs: bool

    def band(self, at: Floats, x: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the curve `at` some places, then less and plus the usual rows' deviation.

        About growth in proportion, the band is in proportion too.
        """
        with np.errstate(all="ignore"):
            rest = (np.log(values) if self.logs else values) - self._line(x)
            rest = rest[np.isfinite(rest)]
            sd, line = usual_spread(rest, Workers(1)) if len(rest) else 0, self._line(at)
            if self.logs:
                return np.exp(line), np.exp(line - sd), np.exp(line + sd)
            return line, line - sd, line + sd

    def through(self, x: float, value: float) -> "Curve":
        """Turn the curve about its middle, so that it has a value at a place near one end."""
        middle, way = self.first + self.rise / 2, (x - self.start) / (self.end - self.start)
        if (self.logs and value <= 0) or 0 < way < 1:
            return self
        rise = ((math.log(value) if self.logs else value) - middle) / (way - 1 / 2)
        return self._replace(first=middle - rise / 2, rise=rise)

    def _line(self, x: Floats) -> Floats:
        return self.first + self.rise * ((x - self.start) / (self.end - self.start))


class _Fit(NamedTuple):
    curve: Curve
    clear: bool
    step: bool
    log_misfit: float  # of the mean distance from the curve, in the caller's units


def curve_of(x: Floats, values: Floats, *, known: bool = False) -> Curve | None:
    """Fit finite `values` at the places `x` on the axis, if their trend is clear or `known`."""
    if len(values) < FEWEST_VALUES or not 0 < x[-1] - x[0] < math.inf:
        return None
    best = _fit(x, values, logs=False)
    if best is not None and 0 < values.min() < values.max() / CURVED_RANGE:
        curved = _fit(x, np.log(values), logs=True)
        if curved and 2 * len(values) * (best.log_misfit - curved.log_misfit) > CURVE_PRICE:
            best = curved
    if best is None or not (known or (best.clear and not best.step)):
        return None
    return best.curve


def _fit(x: Floats, values: Floats, *, logs: bool) -> _Fit | None:
    """Fit a line by least squares, without the outliers. None if the others hardly vary."""
    way = (x - x[0]) / (x[-1] - x[0])
    with np.errstate(all="ignore"):
        centre = float(np.median(values))
        unit = float(np.median(np.abs(values - centre)))
        if not 0 < unit < math.inf:
            return None
        scaled = (values - centre) / unit
        kept = _near_a_line(way, scaled)
    way, scaled = way[kept], scaled[kept]
    if len(way) < FEWEST_VALUES or np.ptp(way) == 0 or np.ptp(scaled) == 0:
        return None
    offsets = way - way.mean()
    rise = float((offsets * scaled).sum() / (offsets * offsets).sum())
    first = float(scaled.mean() - rise * way.mean())
    rest = scaled - first - rise * way
    log_misfit = math.log(max(np.abs(rest).mean(), ROUNDING)) + math.log(unit)
    if logs:
        log_misfit += values[kept].mean()
    curve = Curve(centre + unit * first, unit * rise, float(x[0]), float(x[-1]), logs)
    return _Fit(curve, _is_clear(scaled, rest, rise), _is_a_step(scaled, rest), log_misfit)


def _near_a_line(way: Floats, values: Floats) -> Flags:
    """Tell the outliers by Theil and Sen's line, whose slope is the median of the pairs' slopes."""
    some = np.linspace(0, len(way) - 1, min(len(way), MOST_PAIRED)).astype(np.int64)
    earlier, later = (some[index] for index in np.triu_indices(len(some), 1))
    apart = way[later] != way[earlier]
    slopes = (values[later] - values[earlier])[apart] / (way[later] - way[earlier])[apart]
    rest = values - np.median(slopes) * way
    distances = np.abs(rest - np.median(rest))
    near: Flags = distances <= max(OUTLYING * float(np.median(distances)), ROUNDING)
    return near


def _is_clear(values: Floats, rest: Floats, rise: float) -> bool:
    """Say whether a line, which leaves `rest`, is neither noise nor a swing of the noise."""
    total, left = _squares(values - values.mean()), _squares(rest)
    variance, explained = left / (len(values) - 2), total - left
    if explained < CLEAR**2 * variance or abs(rise) < VISIBLE_RISE * math.sqrt(variance):
        return False
    return explained >= min(DOMINANT_SHARE * total, CLEAR**2 * _long_run_variance(rest))


def _is_a_step(values: Floats, rest: Floats) -> bool:
    """Say whether one step, which the labels lack, fits clearly better than the line."""
    sums, before = (values - values.mean()).cumsum()[:-1], np.arange(1, len(values))
    cut = 1 + int((sums * sums / (before * (len(values) - before))).argmax())
    own = np.concatenate([side - side.mean() for side in np.split(values, [cut])])
    return _squares(rest) - _squares(own) > STEP_PRICE * _long_run_variance(own)


def _long_run_variance(rest: Floats) -> float:
    """Return the variance, raised as far as rows that follow each other closely count as fewer."""
    squares, products = _squares(rest), max(float((rest[1:] * rest[:-1]).sum()), 0)
    if squares <= products:
        return 0
    return squares / (len(rest) - 2) * (squares + products) / (squares - products)


def _squares(values: Floats) -> float:
    return float((values * values).sum())
