"""One column's model: whether it grows in proportion, which patterns it has, and its trend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.model.outliers import SPIKE, jitter, quantile
from ecp_polars.series.model.patterns import (
    FEWEST_REPEATS,
    WHOLE,
    is_seen,
    pattern_of,
    strengths,
    tamed,
    without_level,
)
from ecp_polars.series.model.periods import FEW_REPEATS, learnt_cycles, scheduled_cycles
from ecp_polars.series.model.swings import Swing, swing_shares, swings_of
from ecp_polars.series.model.ticks import WEEK
from ecp_polars.series.model.timeline import Cycle, Timeline
from ecp_polars.series.model.trend import Trend

USUAL_SHARE = 0.9  # the quantile of the distances from the median that becomes about 1
FARTHEST = 1e50  # in those units; further values are brought in, so that their squares add up

LOG_RANGE = 1.5  # a ratio of highest to lowest value, below which logs are nearly a line
LOG_PRICE = 6
SURE_OF_LOGS = 0.3  # a gain for each row that no fit of the plain values would make up

MOST_PATTERNS = 3  # a day, a week and a year
EXPECTED_SHARE, LEARNT_SHARE = 0.03, 0.15  # of the variance; a fainter pattern misleads no test
SHORTEST_DAY = 12  # rows
BLUR_A_ROW = 0.2  # about the share more variance that a pattern may leave than its changes did
SWING_PRICE = 15  # about that of a change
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

    def model(logs: bool) -> Column:
        seen = np.log(values) if logs else values
        centre, unit, own = standardised(seen)
        # The change of variable makes the likelihoods of both scales those of the same values.
        price = 2 * len(values) * math.log(unit) + (2 * seen.sum() + LOG_PRICE if logs else 0)
        column = Column(index, points, own, fitter(own, ticks), logs, centre, unit, price)
        return _with_patterns(column, timeline, fitter)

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


def _with_patterns(column: Column, timeline: Timeline, fitter: Fitter) -> Column:
    """Add the caller's season or, without one, each pattern that makes the model better."""
    if timeline.season is not None:
        cycle = timeline.season.among(column.points)
        return (is_seen(cycle) and _with_pattern(column, cycle, fitter, 0)) or column
    for cycle in timeline.calendar():
        column = _best(column, [cycle.among(column.points)], fitter, expected=True)
    if not column.cycles:
        trend = column.trend
        cycles = scheduled_cycles(trend.values, trend.ticks, trend.fit.edges)
        column = _best(column, cycles, fitter, expected=True)
    while len(column.cycles) < MOST_PATTERNS:
        # A slow wave would have shown as wander, as slopes or as several changes.
        slow = not column.is_plain or len(column.trend.fit.edges) > 2 * FEWEST_REPEATS
        cycles = learnt_cycles(column.trend.values, column.trend.ticks, slow=slow)
        if (best := _best(column, cycles, fitter, expected=False)) is column:
            break
        column, last = best, best.cycles[-1]
        if timeline.step is None and last.period >= SHORTEST_DAY:  # it may be a day
            week = Cycle(last.period * WEEK, last.turns / WEEK)
            column = _best(column, [week], fitter, expected=True)
    return column


def _best(column: Column, cycles: list[Cycle], fitter: Fitter, *, expected: bool) -> Column:
    """Return the column with the pattern of one of the cycles, or as it is if that is better."""
    models = [column]
    for cycle in filter(is_seen, cycles):
        model = _with_pattern(column, cycle, fitter, EXPECTED_SHARE if expected else LEARNT_SHARE)
        if model is None or not _is_credible(model, column, expected=expected):
            continue
        spared = len(column.trend.fit.edges) - len(model.trend.fit.edges)
        if not expected:
            model = replace(model, price=model.price + PERIOD_PRICE * math.log(column.trend.n))
        elif spared >= max(math.floor(cycle.repeats + WHOLE) - 1, FEWEST_REPEATS + 1):
            # A sharp weekend takes so many harmonics that two changes a week would be cheaper,
            # and those that it leaves out blur its edges.
            model = replace(model, price=column.price - BLUR_A_ROW * column.trend.n)
        models.append(model)
    return min(models, key=lambda model: model.criterion)


def _is_credible(model: Column, without: Column, *, expected: bool) -> bool:
    cycle, trend = model.cycles[-1], model.trend
    if cycle.repeats >= (FEWEST_REPEATS + 1 if expected else FEW_REPEATS):
        return True
    rest = trend.clean.values - trend.curve()
    dominates = np.var(model.pattern - without.pattern) > DOMINANCE * rest.var()
    # Two swings of any wander look alike, once the noise may wander about them too.
    calm = trend.fit.phi < CALM_PHI if cycle.repeats >= FEWEST_REPEATS + 1 else not trend.wanders
    return bool(dominates) and calm and len(trend.fit.edges) - 2 < cycle.repeats


def _with_pattern(column: Column, cycle: Cycle, fitter: Fitter, least: float) -> Column | None:
    """Fit a pattern and the trend in turn, if that has the share `least` of the variance."""
    values, ticks = column.trend.values, column.trend.ticks
    rest = tamed(without_level(values, cycle))
    pattern, price = pattern_of(rest, cycle)
    if not price or (pattern * pattern).sum() < least * (rest * rest).sum():
        return None
    if swings := swings_of(rest, pattern, cycle):
        # The mean over a period had not cancelled the pattern there.
        swung = swing_shares(rest, pattern, swings) * pattern
        rest = swung + tamed(without_level(values - swung, cycle))
        swings = swings_of(rest, pattern, cycle)
    widths = swing_shares(rest, pattern, swings)
    shares = widths * strengths(values, widths * pattern, column.trend.fit.edges)
    trend = fitter(values - shares * pattern, ticks)
    rest = trend.clean.values - trend.curve()
    if trend.fit.phi >= CALM_PHI:
        rest = without_level(rest, cycle)
    widths = swing_shares(shares * pattern + rest, pattern, swings)
    pattern, price = pattern_of(pattern + rest / np.maximum(shares, 1), cycle)
    pattern *= widths
    pattern *= strengths(values, pattern, column.trend.fit.edges)
    return replace(
        column,
        trend=fitter(values - pattern, ticks),
        price=column.price + price + SWING_PRICE * len(swings),
        cycles=(*column.cycles, cycle),
        pattern=column.pattern + pattern,
        swings=(*column.swings, *swings),
    )
