"""One column's model: whether it grows in proportion, which patterns it has, and its trend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.model.outliers import quantile
from ecp_polars.series.model.periods import (
    FEW_REPEATS,
    FEWEST_REPEATS,
    is_seen,
    learnt_cycles,
    pattern_of,
    tamed,
    without_level,
)
from ecp_polars.series.model.timeline import Cycle, Timeline
from ecp_polars.series.model.trend import Trend

USUAL_SHARE = 0.9  # the quantile of the distances from the median that becomes about 1
FARTHEST = 1e50  # in those units; further values are brought in, so that their squares add up

LOG_RANGE = 1.5  # a ratio of highest to lowest value, below which logs are nearly a line
LOG_PRICE = 6
SURE_OF_LOGS = 0.3  # a gain for each row that no fit of the plain values would make up

MOST_PATTERNS = 3  # a day, a week and a year
PERIOD_PRICE = 3  # times ln n, for a period that was learnt
# A learnt pattern with few repeats could be the noise's own swings, unless it leaves little.
DOMINANCE, CALM_PHI = 2, 0.9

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

    def restored(self, values: Floats) -> Floats:
        """Bring values of the trend back to the caller's units."""
        with np.errstate(over="ignore"):
            plain = self.centre + self.unit * values
            return np.exp(plain) if self.logs else plain


def column_of(timeline: Timeline, index: int, fitter: Fitter, fewest: int) -> Column | None:
    """Model a column, unless it is constant or has under `fewest` values."""
    values, ticks = timeline.columns[index], timeline.ticks
    points = np.flatnonzero(values == values)
    if len(points) < len(values):
        ticks = ticks[points]
    values = values[points]
    if len(values) < fewest or (low := values.min()) == (high := values.max()):
        return None

    models = []
    for logs in _scales_to_try(values, low, high):
        seen = np.log(values) if logs else values
        centre, unit, own = _standardised(seen)
        # The change of variable makes the likelihoods of both scales those of the same values.
        price = 2 * len(values) * math.log(unit) + (2 * seen.sum() + LOG_PRICE if logs else 0)
        plain = Column(index, points, own, fitter(own, ticks), logs, centre, unit, price)
        models.append(_with_patterns(plain, timeline, fitter))
    return min(models, key=lambda model: model.criterion)


def _scales_to_try(values: Floats, low: float, high: float) -> list[bool]:
    """Say whether to fit logarithms, plain values or both, by which has the evener steps."""
    if low <= 0 or high / LOG_RANGE < low:
        return [False]
    logs, plain = np.log(values), values / high
    steps = np.abs(plain[1:] - plain[:-1]).sum() / np.abs(logs[1:] - logs[:-1]).sum()
    gain = 2 * len(values) * (math.log(steps) + math.log(high)) - 2 * logs.sum()
    if gain <= LOG_PRICE:
        return [False]
    return [True] if gain > SURE_OF_LOGS * len(values) else [False, True]


def _standardised(values: Floats) -> tuple[float, float, Floats]:
    centre = quantile(values, 0.5)
    halves = values / 2 - centre / 2  # which cannot overflow
    sizes = np.abs(halves)
    exponent = math.frexp(quantile(sizes, USUAL_SHARE) or sizes.max())[1]
    with np.errstate(over="ignore"):
        scaled = np.ldexp(halves, -exponent)
    unit = math.ldexp(2.0, min(exponent, np.finfo(float).maxexp - 2))
    return centre, unit, np.minimum(np.maximum(scaled, -FARTHEST), FARTHEST)


def _with_patterns(column: Column, timeline: Timeline, fitter: Fitter) -> Column:
    """Add the caller's season or, without one, each pattern that makes the model better."""
    if timeline.season is not None:
        cycle = timeline.season.among(column.points)
        return (is_seen(cycle) and _with_pattern(column, cycle, fitter)) or column
    for cycle in timeline.calendar():
        column = _best(column, [cycle.among(column.points)], fitter)
    while len(column.cycles) < MOST_PATTERNS:
        cycles = learnt_cycles(column.trend.values, column.trend.ticks)
        if (best := _best(column, cycles, fitter)) is column:
            break
        column = best
    return column


def _best(column: Column, cycles: list[Cycle], fitter: Fitter) -> Column:
    models = [column]
    for cycle in filter(is_seen, cycles):
        model = _with_pattern(column, cycle, fitter)
        if model is not None and _is_credible(model, column):
            price = 0 if cycle.name else PERIOD_PRICE * math.log(column.trend.n)
            models.append(replace(model, price=model.price + price))
    return min(models, key=lambda model: model.criterion)


def _is_credible(model: Column, without: Column) -> bool:
    cycle, trend = model.cycles[-1], model.trend
    if cycle.repeats >= (FEWEST_REPEATS + 1 if cycle.name else FEW_REPEATS):
        return True
    rest = trend.clean.values - trend.curve()
    dominates = np.var(model.pattern - without.pattern) > DOMINANCE * rest.var()
    return bool(dominates) and trend.fit.phi < CALM_PHI and len(trend.fit.edges) - 2 < cycle.repeats


def _with_pattern(column: Column, cycle: Cycle, fitter: Fitter) -> Column | None:
    """Fit a pattern and the trend in turn. None if no harmonic earns its price."""
    values, ticks = column.trend.values, column.trend.ticks
    rows = cycle.period * min(1, len(values) / (cycle.repeats * cycle.period))  # gaps have none
    pattern, price = pattern_of(tamed(without_level(values, max(rows, 1))), cycle)
    if not price:
        return None
    trend = fitter(values - pattern, ticks)
    rest = trend.clean.values - trend.curve()
    if trend.fit.phi >= CALM_PHI:
        rest = without_level(rest, max(rows, 1))
    pattern, price = pattern_of(rest + pattern, cycle)
    return replace(
        column,
        trend=fitter(values - pattern, ticks),
        price=column.price + price,
        cycles=(*column.cycles, cycle),
        pattern=column.pattern + pattern,
    )
