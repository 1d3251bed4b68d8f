"""A column's pattern over one period."""

import math
from itertools import pairwise

import numpy as np

from ecp_polars._kernels.order import running_mean
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.outliers import jitter, quantile
from ecp_polars.series.model.timeline import Cycle

FEWEST_REPEATS, SHORTEST_PERIOD = 2, 2
WHOLE = 1e-4  # a period this near to a whole number, in proportion, is one
PHASES_A_STEP, FEWEST_PHASES = 16, 1024  # of one that is not
HARMONIC_PRICE = 1.5  # times ln n, for its two parameters
MOST_CORRELATION = 0.98
USUAL_SHARE, FAR_JITTERS = 0.9, 4  # values further out than both together are cut

# A segment has a strength of its own if that differs by this factor, and so many standard errors.
OTHER_STRENGTH, STRENGTH_ERRORS = 2, 5
FEWEST_FOR_STRENGTH = 5  # rows
LEAST_SWING = 0.04  # of the pattern's variance; less may be only the ripple of a sharp edge


def is_seen(cycle: Cycle) -> bool:
    """Say whether the points show a cycle: twice, and in more than one phase."""
    return cycle.period >= SHORTEST_PERIOD and cycle.repeats >= FEWEST_REPEATS - WHOLE


def without_level(values: Floats, cycle: Cycle) -> Floats:
    """Subtract the mean over a period about each row, which takes out trends and most of a step."""
    rows = min(cycle.period, len(values) / cycle.repeats)  # gaps have none
    width = max(round(rows), 1)
    level, half = running_mean(values, width), width // 2
    moving = level[half : len(values) - half]
    if len(moving) > 1:  # at the ends the window stands still, but a trend goes on
        lead = quantile(moving[1:] - moving[:-1], 0.5) * np.arange(1, half + 1)
        level[:half] -= lead[::-1]
        level[len(values) - half :] += lead
    return values - level


def tamed(values: Floats) -> Floats:
    """Cut the values that are too rare and too far out to be part of a pattern."""
    centred = values - quantile(values, 0.5)
    limit = quantile(np.abs(centred), USUAL_SHARE) + FAR_JITTERS * jitter(values)
    return np.minimum(np.maximum(centred, -limit), limit)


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
    harmonics = np.fft.rfft(means)[: int(period / 2) + 1]
    harmonics[0] = 0
    if count > period:  # a phase then has so few rows that its mean is mostly their noise
        rest = values - np.fft.irfft(harmonics, count)[phases]
    # Whatever the pattern leaves has lost a degree of freedom to each of its values.
    freedom = max(n - min(period, int(np.count_nonzero(rows))), 1)
    noise = _spectrum(rest, np.arange(len(harmonics)) / period) * n / freedom
    price = HARMONIC_PRICE * math.log(n)
    earns = 2 * n * np.abs(harmonics / count) ** 2 > price * noise
    if not earns.any():
        return np.zeros(n), 0
    return np.fft.irfft(harmonics * earns, count)[phases], price * int(np.count_nonzero(earns))


def first_pattern(values: Floats, cycle: Cycle, least: float) -> tuple[Floats, Floats] | None:
    """Return the values less their level, and their pattern, if that has the share `least`."""
    rest = tamed(without_level(values, cycle))
    pattern, price = pattern_of(rest, cycle)
    if not price or (pattern * pattern).sum() < least * (rest * rest).sum():
        return None
    return rest, pattern


def strengths(values: Floats, pattern: Floats, edges: list[int]) -> Floats:
    """Return how much of the pattern each row has. In an outage, a day is like a night."""
    shares, least = np.ones(len(values)), LEAST_SWING * float(pattern.var())
    for start, end in pairwise(edges if len(edges) > 2 else []):
        own, swing = (side[start:end] - side[start:end].mean() for side in (values, pattern))
        square = float((swing * swing).sum())
        if end - start >= FEWEST_FOR_STRENGTH and square > least * (end - start):
            share = float((own * swing).sum()) / square
            error = math.sqrt(_spectrum(own - share * swing, np.zeros(1))[0] / square)
            alike = 1 / OTHER_STRENGTH < share < OTHER_STRENGTH
            if not alike and abs(share - 1) > STRENGTH_ERRORS * error:
                shares[start:end] = share if share > STRENGTH_ERRORS * error else 0
    return shares


def _spectrum(values: Floats, frequencies: Floats) -> Floats:
    """Return that of the AR(1) which fits the values."""
    square = (values * values).sum()
    phi = min(max((values[1:] * values[:-1]).sum() / square, 0), MOST_CORRELATION) if square else 0
    innovations = values[1:] - phi * values[:-1]
    variance = (innovations * innovations).sum() / len(values)
    spectrum: Floats = variance / (1 + phi * phi - 2 * phi * np.cos(2 * np.pi * frequencies))
    return spectrum
