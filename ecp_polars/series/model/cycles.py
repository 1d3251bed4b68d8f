"""Choosing the cycles whose patterns make a column's model better."""

import math
from dataclasses import replace

import numpy as np

from ecp_polars.series.model.column import Column, Fitter
from ecp_polars.series.model.patterns import (
    FEWEST_REPEATS,
    WHOLE,
    first_pattern,
    is_seen,
    pattern_of,
    strengths,
    tamed,
    without_level,
)
from ecp_polars.series.model.periods import FEW_REPEATS, learnt_cycles, scheduled_cycles
from ecp_polars.series.model.swings import swing_shares, swings_of
from ecp_polars.series.model.ticks import WEEK
from ecp_polars.series.model.timeline import Cycle, Timeline

MOST_PATTERNS = 3  # a day, a week and a year
EXPECTED_SHARE, LEARNT_SHARE = 0.03, 0.15  # of the variance; a fainter pattern misleads no test
SHORTEST_DAY = 12  # rows
BLUR_A_ROW = 0.2  # about the share more variance that a pattern may leave than its changes did
SWING_PRICE = 15  # about that of a change
EXPECTED_PRICE = 6  # of the calendar's periods, one of whose harmonics may earn its own by chance
PERIOD_PRICE = 3  # times ln n, for a period that was learnt
# A learnt pattern with few repeats could be the noise's own swings, unless it leaves little.
DOMINANCE, CALM_PHI = 2, 0.9


def with_patterns(column: Column, timeline: Timeline, fitter: Fitter) -> Column:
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
        else:
            model = replace(model, price=model.price + EXPECTED_PRICE)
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
    if (first := first_pattern(values, cycle, least)) is None:
        return None
    rest, pattern = first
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
    if not price:  # with the trend out, no harmonic earns its price
        return None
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
