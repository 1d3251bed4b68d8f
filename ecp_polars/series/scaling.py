"""Putting columns in comparable units, and warning when they are not."""

import math

import numpy as np

from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.series.arrays import Flags, Floats

WARNING_RATIO = 7.5  # of two spreads; a true ratio of 10 is measured above this, and 5 below
SIMILAR_RANGES = 2.5  # if the ranges are within this ratio, the spreads are not measured
MAX_DIFFERENCES = 5000  # sampled from a column; they give its spread to within 2%
MIN_ROWS = 20  # needed to compare spreads
MIN_NOISY_DIFFERENCES = 4  # a column has noise if this many differences are unlike its first
TOLERANCE = 1e-9  # relative to the largest difference; closer differences count as equal
WINSORISING_QUANTILE = 0.95  # larger differences, such as steps and spikes, are capped at it
MAX_SHOWN_EXPONENT = 1000  # keeps the ratio in the message finite
MAD_TO_SD = 1.4826  # 1 over the normal distribution's upper quartile
MIDDLE = (0.05, 0.95)
MIDDLE_TO_SD = 4.5  # above the normal's 3.29, so that the MAD decides for normal data


def scaled(columns: Floats, how: str) -> Floats:
    """Centre each of the columns, none of which is constant, and divide it by its spread."""
    # Scaling by a power of two first keeps the squares finite.
    small = np.ldexp(columns, -np.frexp(np.abs(columns).max(axis=1))[1][:, None])
    centred = small - np.median(small, axis=1)[:, None]
    spreads = centred.std(axis=1) if how == "standard" else _robust_sd(centred)
    result: Floats = centred / spreads[:, None]
    return result


def have_similar_ranges(ranges: Floats) -> Flags:
    """Say whether the columns' ranges, along the last axis, are too similar for a warning."""
    return np.asarray(ranges.max(axis=-1) / SIMILAR_RANGES < ranges.min(axis=-1))


def unequal_scale_notices(columns: Floats, half_ranges: Floats) -> list[Notice]:
    """Return a notice if one column's spread would hide another's changes.

    A column's changes must not count toward its spread. So spreads are estimated from differences
    between rows, and the ratio must be large in both halves of the series.
    """
    n = columns.shape[1]
    if have_similar_ranges(half_ranges) or n < MIN_ROWS:
        return []
    stride, ranges = math.ceil(n / MAX_DIFFERENCES), np.maximum(half_ranges, np.finfo(float).tiny)
    differences = (columns[:, 1::stride] / 2 - columns[:, :-1:stride] / 2) / ranges[:, None]
    half = differences.shape[1] // 2
    exponent = np.inf
    for part in (differences[:, :half], differences[:, half:]):
        exponent = min(exponent, np.ptp(np.log2(_relative_spreads(part)) + np.log2(ranges)))
        if exponent < math.log2(WARNING_RATIO):
            return []
    ratio = 2 ** min(exponent, MAX_SHOWN_EXPONENT)
    message = (
        f"The spread of one column is {ratio:,.3g} times that of another, "
        "whose changes it may hide; scale='robust' weighs the columns alike."
    )
    return [Notice(Assumption.ONE_SCALE, message)]


def _relative_spreads(differences: Floats) -> Floats:
    """Estimate each column's SD from half its `differences`, both in units of its half range."""
    sizes, rank = np.abs(differences), int(WINSORISING_QUANTILE * (differences.shape[1] - 1))
    cap = np.partition(sizes, rank)[:, rank, None]
    sizes = np.where(cap > 0, np.minimum(sizes, cap), sizes)
    spreads = np.sqrt(2 * (sizes * sizes).sum(axis=1) / differences.shape[1])
    # For a column that seldom changes, or rises evenly like a counter, the half range is used.
    tolerance = TOLERANCE * sizes.max(axis=1)[:, None]
    noisy = (np.abs(differences - differences[:, :1]) > tolerance).sum(axis=1)
    return np.where((noisy >= MIN_NOISY_DIFFERENCES) & (spreads > 0), spreads, 1.0)


def _robust_sd(centred: Floats) -> Floats:
    """Return the median absolute deviation (MAD), scaled to equal a normal standard deviation.

    The MAD is zero for a column that is mostly one value, which gets its standard deviation
    instead. It is too small for a column that nearly is, so the width of the middle 90% sets a
    lower limit.
    """
    deviation = MAD_TO_SD * np.median(np.abs(centred), axis=1)
    low, high = np.quantile(centred, MIDDLE, axis=1)
    spread: Floats = np.where(
        deviation > 0, np.maximum(deviation, (high - low) / MIDDLE_TO_SD), centred.std(axis=1)
    )
    return spread
