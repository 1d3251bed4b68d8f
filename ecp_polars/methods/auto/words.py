"""What the method assumed of a column, in words."""

import math

import numpy as np

from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.timeline import CALENDAR, Cycle, Timeline
from ecp_polars.series.model.trend import NO_RETURN

UNEVEN = 3  # a ratio of the largest to the smallest local noise that is worth a word
NOTABLE_SPIKE = 5  # standard deviations; normal noise has smaller ones set aside now and then
LEAST_RISE = 0.5  # standard deviations over a segment, for its slope to be worth a word
SAME_PERIOD = 0.15  # a relative difference
LIKE_A_WALK = 0.995  # an autocorrelation that would be printed as 1
ROUNDING = 10  # times the least variance


def model_of(column: Column, timeline: Timeline, *, explained: bool = False) -> str:
    """Spell a column's model. If `explained`, shared steps have replaced its slopes and wander."""
    trend = column.trend
    parts = [_pattern(cycle, timeline) for cycle in _distinct(column.cycles)]
    if not explained and (slopes := _slopes(column, timeline)):
        parts.append(slopes)
    parts += ["independent noise"] if explained else _noise(column)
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


def too_short(timeline: Timeline, fewest: int) -> list[Notice]:
    """Say so if the series, or some of its columns, have too few values to be tested."""
    counts = np.count_nonzero(timeline.columns == timeline.columns, axis=1)
    if counts.min() >= fewest:
        return []
    noun = "times" if timeline.averaged else "values"
    if counts.max() < fewest:
        message = (
            f"The series is too short to test, with {counts.max():,} of the {fewest:,} {noun} "
            "needed. Wait for more rows, or lower min_size=."
        )
        return [Notice(Untested.SHORT, message)]
    message = (
        f"Of {len(counts):,} columns, {np.count_nonzero(counts < fewest):,} had fewer than the "
        f"{fewest:,} {noun} needed, and went untested. Leave out such columns."
    )
    return [Notice("short columns", message)]


def _distinct(cycles: tuple[Cycle, ...]) -> list[Cycle]:
    """Leave out the cycles that only make an earlier one swell and fade."""
    return [
        cycle
        for index, cycle in enumerate(cycles)
        if all(abs(cycle.period / other.period - 1) > SAME_PERIOD for other in cycles[:index])
    ]


def _pattern(cycle: Cycle, timeline: Timeline) -> str:
    if cycle.name in CALENDAR:
        return f"{cycle.name} pattern"
    if cycle.name:
        return f"a pattern every {cycle.name}"
    unit, steps = timeline.slope_unit()
    period = cycle.period / steps
    return f"a pattern every {round(period, 2 if period < 10 else 1):,g} {unit}s"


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


def _noise(column: Column) -> list[str]:
    trend = column.trend
    fit, scale = trend.fit, trend.clean.scale
    if fit.variance <= ROUNDING * trend.rules.least_variance:
        return [] if trend.clean.modes_price or trend.clean.bursty else ["no noise"]
    size = "noise in proportion to the level" if column.logs else ""
    if not size and scale.max() > UNEVEN * scale.min():
        size = "noise of uneven size"
    if fit.phi == 0:
        return [f"independent {size or 'noise'}"]
    if fit.white > 0:
        memory = "slow wander under fast noise"
    elif trend.wanders and ((1 - fit.phi) * trend.n < NO_RETURN or fit.phi > LIKE_A_WALK):
        memory = "wandering like a random walk"
    else:
        memory = f"autocorrelation {fit.phi:.{1 if fit.phi < 0.95 else 2}f}"
    return [memory, size] if size else [memory]


def _spikes(column: Column) -> int:
    trend = column.trend
    sizes = np.abs(trend.clean.one_mode - trend.clean.values) / trend.clean.scale
    return int(np.count_nonzero(sizes > NOTABLE_SPIKE * math.sqrt(trend.surprise)))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
