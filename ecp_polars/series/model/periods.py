"""The periods that the values of a column suggest."""

import math

import numpy as np

from ecp_polars._kernels.order import running_quantile
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.outliers import quantile
from ecp_polars.series.model.patterns import (
    FEWEST_REPEATS,
    SHORTEST_PERIOD,
    WHOLE,
    first_pattern,
    pattern_of,
    tamed,
    without_level,
)
from ecp_polars.series.model.timeline import Cycle

FEWEST_ROWS = 20  # in which a period can be told from chance
STEP_SHARE = 0.95  # larger steps between rows are cut to this quantile, so changes hardly show
MOST_GRID = 4  # steps a point; sparser points are taken in their order, whatever their times

# A periodogram's ordinates are exponential, so the largest of n is about ln n times their mean.
PEAK_BEYOND_CHANCE = 5
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS, NEIGHBOUR_SHARE = 10, 60, 0.1  # that give that mean
MOST_MULTIPLE = 12  # the strongest harmonic of a period is one of its first
NEAR_PERIODS = 9  # that are tried about a rough one
PEAK_WIDTH = 1 / 3  # cycles over the series; a clear peak is no further from its frequency
ROUGH_SHARE = 0.08  # of the variance; half of what a pattern must have in the end
HARMLESS_SLIP = 0.05  # cycles over the series

# A cycle with few repeats has too few neighbours for that, and must dominate the chart.
FEW_REPEATS, DOMINANT_SHARE, SHORTEST_SLOW = 5, 0.5, 40
SLOW_POINTS, SLOW_PADDING = 256, 32

# Changes follow a schedule if this share of them come again, on time, in so many periods.
SCHEDULED_SHARE, FEWEST_SCHEDULED = 0.7, 6
MOST_CHANGES_A_PERIOD = 4
LATENESS = 0.01  # of the period, and at least a step

PRICE_SHARE = 0.3  # of a pattern's harmonics: about what they explain by chance
WHOLE_BONUS = 6  # of the criterion; most periods are whole numbers of rows


def learnt_cycles(values: Floats, ticks: Floats, *, slow: bool) -> list[Cycle]:
    """Return the one or two periods that the values suggest most strongly, if any.

    Only with `slow` does it look for a cycle that has few repeats.
    """
    n, span = len(values), round(ticks[-1] - ticks[0]) + 1
    if n < FEWEST_ROWS:
        return []
    even = values
    if not n <= span <= MOST_GRID * n:
        ticks = np.arange(n, dtype=np.float64)
    elif span > n:
        even = np.interp(ticks[0] + np.arange(span), ticks, values)
    rough = _fast_periods(even) or (_slow_periods(even) if slow else [])
    # Most peaks that come by chance explain too little to be worth refining.
    rough = [own for own in rough if first_pattern(values, Cycle(own, ticks / own), ROUGH_SHARE)]
    periods = {_refined(values, ticks, period) for period in rough}
    return [Cycle(period, ticks / period) for period in sorted(periods)]


def scheduled_cycles(values: Floats, ticks: Floats, edges: list[int]) -> list[Cycle]:
    """Return the period at which the inner `edges` of a fit recur, if they do.

    A periodogram spreads a sharp pattern, such as a nightly job, thinly over many harmonics.
    """
    times = ticks[edges[1:-1]]
    for count in range(1, min(MOST_CHANGES_A_PERIOD, len(times) // (FEWEST_SCHEDULED - 1)) + 1):
        period = quantile(times[count:] - times[:-count], 0.5)
        if not SHORTEST_PERIOD <= period <= (ticks[-1] - ticks[0] + 1) / FEWEST_SCHEDULED:
            continue
        due, slack = times[times + period < ticks[-1]] + period, max(LATENESS * period, 1)
        on_time = times.searchsorted(due + slack, "right") > times.searchsorted(due - slack)
        # Steps that go up and down in turn take two of their gaps to repeat.
        periods = [period, 2 * period] if count == 1 else [period]
        if on_time.sum() >= SCHEDULED_SHARE * max(len(due), FEWEST_SCHEDULED - 1):
            refined = (_refined(values, ticks, own) for own in periods)
            cycles = (Cycle(own, ticks / own) for own in refined)
            return [cycle for cycle in cycles if cycle.repeats >= FEWEST_SCHEDULED - WHOLE]
    return []


def _refined(values: Floats, ticks: Floats, period: float) -> float:
    """Return the period near this one whose pattern leaves least.

    An error adds up with each repeat, and would show as changes at both ends of the series.
    """
    n, doubt = len(values), PEAK_WIDTH * period * period / (ticks[-1] - ticks[0])
    if period == round(period) and doubt < 1 / 2:
        return period

    def criterion(own: float) -> float:
        # With their full price, a wrong period would gain by blurring the harmonics away.
        pattern, price = pattern_of(rest, Cycle(own, ticks / own))
        return n * math.log(((rest - pattern) ** 2).sum() or 1) + PRICE_SHARE * price

    for _ in range(2):
        rest = tamed(without_level(values, Cycle(period, ticks / period)))
        near = np.linspace(max(period - doubt, SHORTEST_PERIOD), period + doubt, NEAR_PERIODS)
        period, doubt = min(near.tolist(), key=criterion), doubt / (NEAR_PERIODS // 2)
    whole = min(math.floor(period), math.ceil(period), key=criterion)
    return whole if criterion(whole) < criterion(period) + WHOLE_BONUS else period


def _fast_periods(values: Floats) -> list[float]:
    """Look for a peak far above its neighbours, in the periodogram of the steps between rows."""
    n, steps = len(values), values[1:] - values[:-1]
    steps -= quantile(steps, 0.5)
    limit = quantile(np.abs(steps), STEP_SHARE)
    steps = np.minimum(np.maximum(steps, -limit), limit)
    steps -= steps.sum() / len(steps)
    size = 1 << (3 * n // 2).bit_length()
    power = np.abs(np.fft.rfft(steps, size)) ** 2
    reach = min(max(int(NEIGHBOUR_SHARE * n), FEWEST_NEIGHBOURS), MOST_NEIGHBOURS)
    background = running_quantile(power, reach, 0.5) / math.log(2)
    peaks = np.flatnonzero(power > background * (math.log(n) + PEAK_BEYOND_CHANCE))
    peaks = peaks[peaks >= FEWEST_REPEATS * size / n]
    if not len(peaks):
        return []
    # Of the peaks, the one with the largest swing in the values themselves.
    top = int(peaks[np.argmax(power[peaks] / np.sin(np.pi * peaks / size) ** 2)])
    period = size / _summit(power, top)
    whole = _whole_period(steps, period)
    if whole is None:
        return [period]
    # A whole number may merely approximate the period, and then slips a little with each repeat.
    return [whole] if abs(n / whole - n / period) < HARMLESS_SLIP else [whole, period]


def _summit(power: Floats, top: int) -> float:
    """Place a peak between its ordinates, by a parabola."""
    if top + 1 < len(power) and power[top + 1] > power[top]:
        top += 1
    if top + 1 == len(power):
        return top
    left, middle, right = np.sqrt(power[top - 1 : top + 2]).tolist()
    curvature = 2 * middle - left - right
    return float(top + (right - left) / (2 * curvature)) if middle > max(left, right) else top


def _whole_period(steps: Floats, period: float) -> int | None:
    """Return the whole number of rows, near a multiple of `period`, whose phases explain most."""
    n, variance = len(steps), float(steps.var())
    doubt = PEAK_WIDTH * period * period / n
    tried = {
        whole
        for multiple in range(1, MOST_MULTIPLE + 1)
        for near in np.linspace(period - doubt, period + doubt, NEAR_PERIODS) * multiple
        if abs((whole := round(near)) - multiple * period) <= multiple * doubt
        and SHORTEST_PERIOD <= whole <= n / FEWEST_REPEATS
    }
    gains = {}
    for whole in sorted(tried):
        sums = steps[: n - n % whole].reshape(-1, whole).sum(axis=0)
        # Akaike's criterion, per row used, since each period leaves another remainder.
        gains[whole] = (sums * sums).sum() * n / (n // whole) ** 2 / whole / variance - 2 * whole
    best = max(gains, key=gains.__getitem__, default=None)
    return best if best is not None and gains[best] > 0 else None


def _slow_periods(values: Floats) -> list[float]:
    """Look for a wave with a few repeats that is most of what a line leaves."""
    n = len(values)
    if n < FEWEST_REPEATS * SHORTEST_SLOW:
        return []
    time = np.arange(n) - (n - 1) / 2
    rest = values - values.sum() / n - time * ((time * values).sum() / (time * time).sum())
    total, stride = (rest * rest).sum(), math.ceil(n / SLOW_POINTS)
    sums = np.add.reduceat(rest, np.arange(0, n, stride))
    if (sums * sums).sum() / stride <= DOMINANT_SHARE * total:
        return []
    size = SLOW_PADDING * len(sums)
    shares = 2 * np.abs(np.fft.rfft(sums, size)[1:]) ** 2 / n / total
    period = stride * size / (1 + int(shares.argmax()))
    fits = SHORTEST_SLOW <= period <= n / FEWEST_REPEATS
    return [period] if fits and shares.max() > DOMINANT_SHARE else []
