"""Putting columns in comparable units."""

import numpy as np

from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats

DROWNING_RATIO = 80  # so that a sample of a hundredfold difference is over it
ALIKE_RANGES = 10  # ranges within this ratio spare the cost of measuring the spreads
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


def drowning(columns: Floats, ranges: Floats) -> list[Notice]:
    """Say so if one column's spread would hide another's changes."""
    if ranges.max() / ALIKE_RANGES < ranges.min():
        return []
    centred, exponents = _centred(columns)
    sizes = np.log2(_robust(centred)) + exponents
    if np.ptp(sizes) < np.log2(DROWNING_RATIO):
        return []
    ratio = 2 ** min(np.ptp(sizes), LARGEST_SHOWN_EXPONENT)
    message = (
        f"The spread of one column is {ratio:,.3g} times that of another, "
        "whose changes it will hide. Pass scale='robust' to weigh the columns alike."
    )
    return [Notice("scale", message)]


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
