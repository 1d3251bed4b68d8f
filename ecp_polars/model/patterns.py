"""The pattern that a column repeats over one period, and the rows at which that changes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import group_medians, running_mean
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.cycles import Cycle
from ecp_polars.model.robust import (
    NEAR_ROWS,
    NEIGHBOURHOOD,
    despiked,
    differences,
    median,
    quantile,
    scale_of,
)
from ecp_polars.model.steps import Step
from ecp_polars.series.arrays import Floats

HUBER = 2  # standard deviations about a phase's median, within which rows count in full
SHRINKAGE = 2.5  # times its noise, which a harmonic's power must pass; one in twelve does by chance
OVERSAMPLING = 16  # phases a step, at which a period that is not a whole number is evaluated
FEWEST_RESHAPED = 5  # cycles on each side of a change of pattern
RESHAPING = 0.5  # of the larger pattern, by which the two must differ


class Pattern(NamedTuple):
    """A pattern at each row."""

    values: Floats
    evidence: float  # minus the logarithm of the chance that noise gives so strong a one


def level_under(values: Floats, cycle: Cycle) -> Floats:
    """Return the mean over a period about each row, which holds no trace of the pattern."""
    values = despiked(values, NEAR_ROWS, scale_of(differences(values)))
    width = min(cycle.rows, round(cycle.period))
    level, half = running_mean(values, width), width // 2
    moving = level[half : len(values) - half]
    if len(moving) > 1:  # at the ends the window stands still, but a trend goes on
        lead = median(np.diff(moving)) * np.arange(1, half + 1)
        level[:half] -= lead[::-1]
        level[len(values) - half :] += lead
    return level


def pattern_of(deviations: Floats, cycle: Cycle) -> Pattern:
    """Take a robust mean of each phase, and shrink each harmonic of those by its noise."""
    n, count, phases = len(deviations), cycle.phase_count, cycle.phases
    if n < NEAR_ROWS * count:
        deviations = without_extremes(deviations)
    rows, medians = np.bincount(phases, minlength=count), group_medians(deviations, phases, count)
    residuals = deviations - medians[phases]
    limit = HUBER * scale_of(residuals)
    clipped = residuals.clip(-limit, limit)
    shifts = np.bincount(phases, clipped, count) / np.maximum(rows, 1)
    seen = np.flatnonzero(rows)
    means = np.interp(np.arange(count), seen, (medians + shifts)[seen], period=count)

    harmonics = np.fft.rfft(means) / count
    orders, harmonics[0] = np.arange(len(harmonics)), 0
    # The variance of Huber's estimate grows with the share of the rows that are clipped.
    errors = (clipped - shifts[phases]) / (np.abs(residuals) <= limit).mean()
    noise = _spectrum(errors, orders / cycle.rows, n // cycle.rows) / max(n - len(seen), 1)
    ratios = np.abs(harmonics) ** 2 / np.maximum(noise, np.finfo(float).eps ** 2)
    harmonics *= 1 - SHRINKAGE / np.maximum(ratios, SHRINKAGE)
    evidence = float((ratios - math.log(len(orders)) - SHRINKAGE).clip(min=0).sum())
    if cycle.is_whole:
        return Pattern(np.fft.irfft(harmonics * count, count)[phases], evidence)
    # A phase's mean has blurred the rows within it, which the division undoes.
    fine = OVERSAMPLING * count
    values = np.fft.irfft(harmonics * fine / np.sinc(orders / count), fine)
    return Pattern(np.interp(cycle.turns * fine, np.arange(fine), values, period=fine), evidence)


def _spectrum(values: Floats, frequencies: Floats, cycles: int) -> Floats:
    """Return the mean of the periodogram about each frequency, as far as the next harmonics."""
    power = np.abs(np.fft.rfft(values)) ** 2 / len(values)
    smooth = running_mean(power, max(cycles, NEIGHBOURHOOD))
    return np.interp(frequencies * len(values), np.arange(len(power)), smooth)


def without_extremes(deviations: Floats) -> Floats:
    """Cut the values that are too rare and too far out to be part of a pattern."""
    limit = HUBER * quantile(np.abs(deviations), 0.9)
    return deviations.clip(-limit, limit) if limit else deviations


def changing_pattern(
    deviations: Floats, cycle: Cycle, criteria: Criteria
) -> tuple[Floats, list[Step]]:
    """Fit a pattern between each two rows at which it changes, found by binary segmentation."""
    changes, spans = [], [(0, len(deviations))]
    while spans:
        start, end = spans.pop()
        rows = slice(start, end)
        if step := _reshaping(without_extremes(deviations[rows]), cycle.among(rows), criteria):
            changes.append(step._replace(row=start + step.row))
            spans += [(start, start + step.row), (start + step.row, end)]
    edges = [0, *sorted(change.row for change in changes), len(deviations)]
    parts = [pattern_of(deviations[a:b], cycle.among(slice(a, b))) for a, b in pairwise(edges)]
    return np.concatenate([part.values for part in parts]), sorted(changes)


def _reshaping(deviations: Floats, cycle: Cycle, criteria: Criteria) -> Step | None:
    """Find the row at which the mean cycle differs most between the two sides, if that is clear."""
    count, phases = cycle.phase_count, cycle.phases
    numbers = cycle.numbers // (1 if cycle.is_whole else math.ceil(2 * count / cycle.rows))
    cycles = int(numbers[-1]) + 1
    if cycles < 2 * FEWEST_RESHAPED or cycles * count > OVERSAMPLING * len(deviations):
        return None
    cells, usual = numbers * count + phases, group_medians(deviations, phases, count)
    rows = np.bincount(cells, minlength=cycles * count).reshape(cycles, count)
    sums = np.bincount(cells, deviations, cycles * count).reshape(cycles, count)
    table = np.where(rows, sums / np.maximum(rows, 1), usual)
    table -= table.mean(axis=1, keepdims=True)

    sizes = np.arange(FEWEST_RESHAPED, cycles - FEWEST_RESHAPED + 1)
    totals = table.cumsum(axis=0)
    before = totals[sizes - 1] / sizes[:, None]
    after = (totals[-1] - totals[sizes - 1]) / (cycles - sizes)[:, None]
    distances, errors = ((after - before) ** 2).mean(axis=1), 1 / sizes + 1 / (cycles - sizes)
    best = int((distances / errors).argmax())
    old, new = before[best], after[best]
    fitted = np.where(np.arange(cycles)[:, None] < sizes[best], old, new)
    variance = float(((table - fitted) ** 2).sum()) / ((cycles - 2) * count)
    least = max(RESHAPING * max(old.std(), new.std()), 2 * criteria.effect_floor * variance**0.5)
    # As in Welch's test, the shorter side may be the noisier.
    sides = np.split((table - fitted) ** 2, [sizes[best]])
    chance = max(variance * errors[best], sum(float(s.mean()) / (len(s) - 1) for s in sides))
    if distances[best] <= max(least**2 + chance, criteria.rarity * chance):
        return None
    gains = ((deviations - new[phases]) ** 2 - (deviations - old[phases]) ** 2).cumsum()
    first, last = numbers.searchsorted([sizes[best] - 1, sizes[best] + 1]).tolist()
    row = first + 1 + int(gains[first:last].argmax())
    return Step(row, distances[best] / chance - criteria.rarity if chance else math.inf)
