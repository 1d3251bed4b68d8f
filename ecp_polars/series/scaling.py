"""Putting columns in comparable units."""

import numpy as np

from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats

DROWNING_RATIO = 80  # so that a sample of a hundredfold difference is over it


def scaled(columns: Floats, how: str) -> Floats:
    """Centre each of the columns, none of which is constant, and divide it by its spread."""
    centred, _ = _centred(columns)
    result: Floats = (
        centred / (centred.std(axis=1) if how == "standard" else _robust(centred))[:, None]
    )
    return result


def drowning(columns: Floats, ranges: Floats) -> list[Notice]:
    """Say so if one column's spread would hide another's changes."""
    if ranges.max() / 10 < ranges.min():
        return []
    centred, exponents = _centred(columns)
    sizes = np.log2(_robust(centred)) + exponents
    if np.ptp(sizes) < np.log2(DROWNING_RATIO):
        return []
    message = (
        f"The spread of one column is {2 ** min(np.ptp(sizes), 1000):,.3g} times that of another, "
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
    deviation = 1.4826 * np.median(np.abs(centred), axis=1)
    low, high = np.quantile(centred, [0.05, 0.95], axis=1)
    spread: Floats = np.where(
        deviation > 0, np.maximum(deviation, (high - low) / 4.5), centred.std(axis=1)
    )
    return spread
