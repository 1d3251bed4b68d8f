"""Estimates of level and scale that a few wild rows cannot move."""

import math
from collections.abc import Sequence

import numpy as np

from ecp_polars._kernels.order import running_mean, running_quantile
from ecp_polars.series.arrays import Floats

OUTLIER = 3.5  # standard deviations: one normal row in two thousand
NEIGHBOURHOOD = 15  # rows on each side, which give a local scale to within about a fifth
NEAR_ROWS = 3  # the fewest whose median ignores an outlier; changes this near are one
SHORTEST = 10  # rows; the mean of fewer is too far from normal to be judged by a likelihood
RARE = 0.02  # of the rows: too few to count toward what is usual

# Facts of the standard normal distribution.
UPPER_QUARTILE_SIZE = 1.15  # three quarters of its values are smaller in size
MEAN_SIZE = math.sqrt(2 / math.pi)

ROUNDING = 8 * float(np.finfo(float).eps)  # of a value's size, after the few steps that made it
FARTHEST = 1e50  # in usual sizes; further values are brought in, so that their squares add up


def quantile(values: Floats, share: float) -> float:
    """Return a quantile without interpolation, which is far quicker on a short series."""
    rank, copy = int(share * len(values)), values.copy()
    copy.partition(rank)
    return float(copy[rank])


def median(values: Floats) -> float:
    """Return the middle value, or the upper of the two."""
    return quantile(values, 1 / 2)


def medians_beside(
    values: Floats, cuts: Sequence[int], rows: int = NEAR_ROWS
) -> tuple[float, float]:
    """Return the medians of a few rows on each side of the middle one of three cuts."""
    start, cut, end = cuts
    return median(values[start:cut][-rows:]), median(values[cut:end][:rows])


def scale_of(deviations: Floats) -> float:
    """Return a standard deviation about zero, from the upper quartile of the sizes.

    Where most are zero, as in rare counts or a history without noise, it comes from the smaller
    of the others.
    """
    sizes = np.abs(deviations)
    if usual := quantile(sizes, 3 / 4):
        return usual / UPPER_QUARTILE_SIZE
    others = sizes[sizes > 0]
    return quantile(others, 1 / 4) * math.sqrt(len(others) / len(sizes)) if len(others) else 0.0


def winsorised(deviations: Floats) -> Floats:
    """Bring the outliers in to the edge of the usual values."""
    limit = OUTLIER * scale_of(deviations)
    return deviations.clip(-limit, limit)


def differences(values: Floats) -> Floats:
    """Return each row less the one before, without the usual drift, in the size of the noise."""
    steps = values[1:] - values[:-1]
    return (steps - median(steps)) / math.sqrt(2)


def local_noise(values: Floats) -> Floats:
    """Return the standard deviation of the noise about each row, from nearby differences."""
    sizes = np.abs(differences(values))
    sizes = np.append(sizes[0], sizes)
    limits = OUTLIER / UPPER_QUARTILE_SIZE * running_quantile(sizes, NEIGHBOURHOOD, 3 / 4)
    return running_mean(np.minimum(sizes, limits), 2 * NEIGHBOURHOOD + 1) / MEAN_SIZE


def despiked(values: Floats, min_size: int, noise: Floats | float) -> Floats:
    """Replace the outliers that last fewer than `min_size` rows by the median about them."""
    medians = running_quantile(values, min_size - 1, 1 / 2)
    # Beside a step on a slope, or at an end, that median is the value of a row a few steps away.
    slopes = running_quantile(np.diff(values, prepend=values[0]), NEIGHBOURHOOD, 1 / 2)
    is_spike = np.abs(values - medians) > OUTLIER * noise + min_size * np.abs(slopes)
    return np.where(is_spike, medians, values)


def rescaled(values: Floats) -> tuple[Floats, int]:
    """Divide by the power of two that makes most values about 1 in size. Return its exponent."""
    sizes = np.abs(values)
    exponent = math.frexp(quantile(sizes, 0.9) or sizes.max())[1]
    with np.errstate(over="ignore"):
        return np.ldexp(values, -exponent).clip(-FARTHEST, FARTHEST), exponent
