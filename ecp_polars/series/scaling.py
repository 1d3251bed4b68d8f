"""Putting columns in comparable units."""

import math

import numpy as np

from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.series.arrays import Flags, Floats

DROWNING_RATIO = 7.5  # so that a sample of a tenfold difference is over it, and a fivefold under
ALIKE_RANGES = 2.5  # ranges within this ratio spare the cost of measuring the spreads
MOST_MEASURED = 5000  # moves of a column, which give its spread to within 2%
FEWEST_ROWS = 20  # in which the spreads can be compared
FEWEST_MOVES = 4  # unlike the first, in a column that has noise
ROUNDING = 1e-9  # of the largest move; moves that differ by less are alike
USUAL_SHARE = 0.95  # the quantile at which larger moves, such as steps and spikes, are cut
LARGEST_SHOWN_EXPONENT = 1000  # keeps the ratio in the message finite
MAD_TO_SD = 1.4826  # 1 over the normal distribution's upper quartile
MIDDLE = (0.05, 0.95)
MIDDLE_TO_SD = 4.5  # above the normal's 3.29, so that for normal data the deviation decides


def scaled(columns: Floats, how: str) -> Floats:
    """Centre each of the columns, none of which is constant, and divide it by its spread."""
    centred, _ = _centred(columns)
    spreads = centred.std(axis=1) if how == "standard" else _robust(centred)
    result: Floats = centred / spreads[:, None]
    return result


def are_alike(ranges: Floats) -> Flags:
    """Say whether no column can drown another, by their ranges along the last axis."""
    return np.asarray(ranges.max(axis=-1) / ALIKE_RANGES < ranges.min(axis=-1))


def drowning(columns: Floats, ranges: Floats) -> list[Notice]:
    """Say so if one column's spread would hide another's changes. `ranges` are half ranges.

    A column's own changes are no part of its spread. So this measures the moves between rows,
    and the difference must hold in both halves of the series.
    """
    n = columns.shape[1]
    if are_alike(ranges) or n < FEWEST_ROWS:
        return []
    every, ranges = math.ceil(n / MOST_MEASURED), np.maximum(ranges, np.finfo(float).tiny)
    moves = (columns[:, 1::every] / 2 - columns[:, :-1:every] / 2) / ranges[:, None]
    half = moves.shape[1] // 2
    exponent = np.inf
    for part in (moves[:, :half], moves[:, half:]):
        exponent = min(exponent, np.ptp(np.log2(_relative_spreads(part)) + np.log2(ranges)))
        if exponent < math.log2(DROWNING_RATIO):
            return []
    ratio = 2 ** min(exponent, LARGEST_SHOWN_EXPONENT)
    message = (
        f"The spread of one column is {ratio:,.3g} times that of another, "
        "whose changes it may hide; scale='robust' weighs the columns alike."
    )
    return [Notice(Assumption.ONE_SCALE, message)]


def _relative_spreads(moves: Floats) -> Floats:
    """Return each column's standard deviation over its half range, from half its moves in those."""
    sizes, rank = np.abs(moves), int(USUAL_SHARE * (moves.shape[1] - 1))
    usual = np.partition(sizes, rank)[:, rank, None]
    sizes = np.where(usual > 0, np.minimum(sizes, usual), sizes)
    spreads = np.sqrt(2 * (sizes * sizes).sum(axis=1) / moves.shape[1])
    # A column that seldom moves, or always alike as a counter does, has only its range to go by.
    noisy = (np.abs(moves - moves[:, :1]) > ROUNDING * sizes.max(axis=1)[:, None]).sum(axis=1)
    return np.where((noisy >= FEWEST_MOVES) & (spreads > 0), spreads, 1.0)


def _centred(columns: Floats) -> tuple[Floats, Floats]:
    """Return the columns less their medians, in units whose squares are finite, and the units."""
    exponents = np.frexp(np.abs(columns).max(axis=1))[1]
    small = np.ldexp(columns, -exponents[:, None])
    return small - np.median(small, axis=1)[:, None], exponents


def _robust(centred: Floats) -> Floats:
    """Return the median absolute deviation, scaled to equal a normal standard deviation.

    It says nothing of a column that is mostly one value, which gets its standard deviation, and
    too little of one that nearly is, which the width of its middle 90% guards against.
    """
    deviation = MAD_TO_SD * np.median(np.abs(centred), axis=1)
    low, high = np.quantile(centred, MIDDLE, axis=1)
    spread: Floats = np.where(
        deviation > 0, np.maximum(deviation, (high - low) / MIDDLE_TO_SD), centred.std(axis=1)
    )
    return spread
