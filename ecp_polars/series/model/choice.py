"""Modelling a column: as it is or, if it grows in proportion, in logarithms."""

import math

import numpy as np

from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.column import Column, Fitter, standardised
from ecp_polars.series.model.cycles import with_patterns
from ecp_polars.series.model.outliers import SPIKE, jitter
from ecp_polars.series.model.timeline import Timeline

LOG_RANGE = 1.5  # a ratio of highest to lowest value, below which logs are nearly a line
LOG_PRICE = 6
SURE_OF_LOGS = 0.3  # a gain for each row that no fit of the plain values would make up


def column_of(timeline: Timeline, index: int, fitter: Fitter, fewest: int) -> Column | None:
    """Model a column, unless it is constant or has under `fewest` values."""
    values, ticks = timeline.columns[index], timeline.ticks
    points = np.flatnonzero(values == values)
    if len(points) < len(values):
        ticks = ticks[points]
    values = values[points]
    if len(values) < fewest or (low := values.min()) == (high := values.max()):
        return None

    def model(logs: bool) -> Column:
        seen = np.log(values) if logs else values
        centre, unit, own = standardised(seen)
        # The change of variable makes the likelihoods of both scales those of the same values.
        price = 2 * len(values) * math.log(unit) + (2 * seen.sum() + LOG_PRICE if logs else 0)
        column = Column(index, points, own, fitter(own, ticks), logs, centre, unit, price)
        return with_patterns(column, timeline, fitter)

    if low <= 0 or high / LOG_RANGE < low:
        return model(logs=False)
    gain = _gain_of_logs(values, high)
    plain = model(logs=False)
    if not (gain > LOG_PRICE or _may_grow(plain)) or _is_additive(plain):
        return plain
    if gain > SURE_OF_LOGS * len(values):
        return model(logs=True)
    return min(plain, model(logs=True), key=lambda column: column.criterion)


def _is_additive(plain: Column) -> bool:
    """Say whether the noise clearly keeps its size as the level moves.

    Logs would fit skewed noise better all the same, and then play down a step that adds to it.
    """
    trend = plain.trend
    if plain.cycles or trend.wanders:
        return False
    curve = trend.curve()
    levels, sizes = plain.restored(curve), np.abs(trend.values - curve)
    if not (levels.min() > 0 and sizes.any()):
        return False
    levels /= levels.max()
    # Twice the log of a ratio of Laplace likelihoods, which spikes sway less than normal ones.
    gain = 2 * (trend.n * math.log((sizes / levels).sum() / sizes.sum()) + np.log(levels).sum())
    return bool(gain > LOG_PRICE)


def _gain_of_logs(values: Floats, high: float) -> float:
    """Return how much likelier the steps between rows are as steps of the logarithm."""
    logs = np.log(values)
    plain, proportional = _usual_step(values / high), _usual_step(logs)
    if not (plain and proportional):
        return 0
    return float(
        2 * len(values) * (math.log(plain / proportional) + math.log(high)) - 2 * logs.sum()
    )


def _usual_step(values: Floats) -> float:
    steps = np.abs(values[1:] - values[:-1])
    return float(np.minimum(steps, SPIKE * jitter(values)).sum())


def _may_grow(column: Column) -> bool:
    """Say whether logs might straighten a trend, or steady a pattern, whatever the noise does."""
    trend = column.trend
    changes = len(trend.fit.edges) > 2
    if column.cycles:
        return changes or trend.is_sloped
    return trend.is_sloped and (changes or trend.fit.phi > 0)
