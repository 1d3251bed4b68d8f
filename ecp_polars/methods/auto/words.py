"""What the method assumed of a column, in words."""

import math

import numpy as np

from ecp_polars.series.model.column import Column
from ecp_polars.series.model.timeline import CALENDAR, Cycle, Timeline
from ecp_polars.series.model.trend import NO_RETURN

UNEVEN = 3  # a ratio of the largest to the smallest local noise that is worth a word
NOTABLE_SPIKE = 5  # standard deviations; normal noise has smaller ones set aside now and then
LEAST_RISE = 0.5  # standard deviations over a segment, for its slope to be worth a word
ROUNDING = 10  # times the least variance


def model_of(column: Column, timeline: Timeline, *, explained: bool = False) -> str:
    """Spell a column's model. If `explained`, shared steps have replaced its slopes and wander."""
    trend = column.trend
    parts = [_pattern(cycle, timeline) for cycle in column.cycles]
    if not explained and (slopes := _slopes(column, timeline)):
        parts.append(slopes)
    parts.append("independent noise" if explained else _noise(column))
    if column.logs:
        parts.append("noise in proportion to the level")
    elif trend.clean.scale.max() > UNEVEN * trend.clean.scale.min():
        parts.append("uneven noise")
    if trend.clean.modes_price:
        parts.append("two modes")
    if trend.clean.bursty:
        parts.append("recurring bursts")
    elif spikes := _spikes(column):
        parts.append("1 spike" if spikes == 1 else f"{spikes:,} spikes")
    if timeline.averaged:
        parts.append("one mean for each time")
    return ", ".join(parts)


def why_unmodelled(timeline: Timeline, index: int, fewest: int) -> str:
    """Say why a column has no model."""
    values = timeline.columns[index]
    count = int((values == values).sum())
    if count >= fewest:
        return "constant"
    noun = "times" if timeline.averaged else "values"
    return f"not tested, with {count} of the {fewest} {noun} needed"


def _pattern(cycle: Cycle, timeline: Timeline) -> str:
    if cycle.name in CALENDAR:
        return f"{cycle.name} pattern"
    if cycle.name:
        return f"a pattern every {cycle.name}"
    if timeline.step is None:
        return f"a pattern every {cycle.period:,.4g} {timeline.slope_unit()[0]}s"
    unit, steps = timeline.slope_unit()
    return f"a pattern every {cycle.period / steps:,.4g} {unit}s"


def _slopes(column: Column, timeline: Timeline) -> str:
    """Give the one slope that the column has throughout, or else its latest."""
    trend = column.trend
    spans = np.diff(trend.ticks[[*trend.fit.edges[:-1], -1]])
    least = LEAST_RISE * math.sqrt(trend.surprise)
    slopes = [
        line.slope if abs(line.slope) * span > least else 0
        for line, span in zip(trend.segments(), spans, strict=True)
    ]
    if not slopes[-1]:
        return "sloped at times" if any(slopes) else ""
    unit, steps = timeline.slope_unit()
    rate, each = slopes[-1] * column.unit * steps, f"an {unit}" if unit == "hour" else f"a {unit}"
    if column.logs:
        percent = 100 * math.expm1(min(rate, math.log(1e300)))
        words = f"{'growing' if rate > 0 else 'shrinking'} {_rounded(abs(percent))}% {each}"
    else:
        words = f"{'rising' if rate > 0 else 'falling'} {_rounded(abs(rate))} {each}"
    return words if len(slopes) == 1 else f"lately {words}"


def _noise(column: Column) -> str:
    trend = column.trend
    fit = trend.fit
    if fit.variance <= ROUNDING * trend.rules.least_variance:
        return "no noise" if trend.rules.rows == trend.n else "no other noise"
    if fit.phi == 0:
        return "independent noise"
    if fit.white > 0:
        return "slow wander under fast noise"
    if trend.wanders and (1 - fit.phi) * trend.n < NO_RETURN:
        return "wandering like a random walk"
    return f"autocorrelation {fit.phi:.1f}" if fit.phi < 0.95 else f"autocorrelation {fit.phi:.2f}"


def _spikes(column: Column) -> int:
    trend = column.trend
    sizes = np.abs(trend.clean.one_mode - trend.clean.values) / trend.clean.scale
    return int(np.count_nonzero(sizes > NOTABLE_SPIKE * math.sqrt(trend.surprise)))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
