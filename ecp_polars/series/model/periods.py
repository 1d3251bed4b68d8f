"""The periods that a column may have, and its pattern over one."""

import math

import numpy as np

from ecp_polars._kernels.order import running_mean, running_quantile
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.outliers import jitter, quantile
from ecp_polars.series.model.timeline import Cycle

FEWEST_ROWS = 20  # in which a period can be told from chance
FEWEST_REPEATS, SHORTEST_PERIOD = 2, 2
STEP_SHARE = 0.95  # larger steps between rows are cut to this quantile, so changes hardly show
MOST_GRID = 4  # steps a point; sparser points are taken in their order, whatever their times

# A periodogram's ordinates are exponential, so the largest of n is about ln n times their mean.
PEAK_BEYOND_CHANCE = 5
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS, NEIGHBOUR_SHARE = 10, 60, 0.1  # that give that mean
MOST_MULTIPLE = 12  # the strongest harmonic of a period is one of its first
NEAR_PERIODS = 9  # whole numbers that are tried about each multiple
PEAK_WIDTH = 1 / 3  # cycles over the series; a clear peak is no further from its frequency

# A cycle with few repeats has too few neighbours for that, and must dominate the chart.
FEW_REPEATS, DOMINANT_SHARE, SHORTEST_SLOW = 5, 0.5, 40
SLOW_POINTS, SLOW_PADDING = 256, 32

WHOLE = 1e-4  # a period this near to a whole number, in proportion, is one
PHASES_A_STEP, FEWEST_PHASES = 16, 1024  # of one that is not
HARMONIC_PRICE = 1.5  # times ln n, for its two parameters
MOST_CORRELATION = 0.98
USUAL_SHARE, FAR_JITTERS = 0.9, 4  # values further out than both together are cut


def learnt_cycles(values: Floats, ticks: Floats) -> list[Cycle]:
    """Return the one or two periods that the values suggest most strongly, if any."""
    n, span = len(values), round(ticks[-1] - ticks[0]) + 1
    if n < FEWEST_ROWS:
        return []
    if not n <= span <= MOST_GRID * n:
        ticks = np.arange(n, dtype=np.float64)
    elif span > n:
        values = np.interp(ticks[0] + np.arange(span), ticks, values)
    periods = _fast_periods(values) or _slow_periods(values)
    return [Cycle(period, ticks / period) for period in periods]


def is_seen(cycle: Cycle) -> bool:
    """Say whether the points show a cycle: twice, and in more than one phase."""
    return cycle.period >= SHORTEST_PERIOD and cycle.repeats >= FEWEST_REPEATS - WHOLE


def without_level(values: Floats, period: float) -> Floats:
    """Subtract the mean over a period about each row, which takes out trends and most of a step."""
    return values - running_mean(values, round(period))


def tamed(values: Floats) -> Floats:
    """Cut the values that are too rare and too far out to be part of a pattern."""
    centred = values - quantile(values, 0.5)
    limit = quantile(np.abs(centred), USUAL_SHARE) + FAR_JITTERS * jitter(values)
    return np.clip(centred, -limit, limit)


def pattern_of(values: Floats, cycle: Cycle) -> tuple[Floats, float]:
    """Return the pattern at each row, and its price. It keeps the harmonics that earn theirs."""
    n, period = len(values), cycle.period
    if abs(period - round(period)) < WHOLE * period:
        period = count = round(period)
    else:
        count = max(PHASES_A_STEP * math.ceil(period), FEWEST_PHASES)
    phases = np.rint(cycle.turns * count).astype(np.int64) % count
    rows = np.bincount(phases, minlength=count)
    means = np.bincount(phases, values, count) / np.maximum(rows, 1)
    rest = values - means[phases]
    if not rows.all():
        seen = np.flatnonzero(rows)
        means = np.interp(np.arange(count), seen, means[seen], period=count)
    harmonics = np.fft.rfft(means)
    harmonics[0] = harmonics[int(period / 2) + 1 :] = 0
    if count > period:  # a phase then has so few rows that its mean is mostly their noise
        rest = values - np.fft.irfft(harmonics, count)[phases]
    # Whatever the pattern leaves has lost a degree of freedom to each of its values.
    noise = _spectrum(rest, np.arange(len(harmonics)) / period) * n / max(n - period, 1)
    price = HARMONIC_PRICE * math.log(n)
    earns = 2 * n * np.abs(harmonics / count) ** 2 > price * noise
    return np.fft.irfft(harmonics * earns, count)[phases], price * int(np.count_nonzero(earns))


def _spectrum(values: Floats, frequencies: Floats) -> Floats:
    """Return that of the AR(1) which fits the values."""
    square = (values * values).sum()
    phi = min(max((values[1:] * values[:-1]).sum() / square, 0), MOST_CORRELATION) if square else 0
    innovations = values[1:] - phi * values[:-1]
    variance = (innovations * innovations).sum() / len(values)
    spectrum: Floats = variance / (1 + phi * phi - 2 * phi * np.cos(2 * np.pi * frequencies))
    return spectrum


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
    # A long multiple may be a mere approximation of a period that is no whole number.
    return [whole] if abs(whole - period) < 1 / 2 else [whole, period]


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
