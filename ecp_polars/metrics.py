"""Measures of how close two segmentations are.

A change point is the first row of a new segment, counted from 0. Rows 0 and n are never listed.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecp_polars.errors import InputError
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.series.arrays import Integers, segment_labels

__all__ = ["adjusted_rand_index", "covering", "f1", "hausdorff", "rand_index"]


def rand_index(truth: ArrayLike, found: ArrayLike, n: int | None = None) -> float:
    """Return the share of pairs of rows that both segmentations join, or both separate.

    Parameters
    ----------
    truth, found
        Labels, one a row; or change points, if `n` is given.
    n
        The number of rows.

    Examples
    --------
    >>> rand_index([0, 0, 1, 1], [0, 0, 0, 1]), rand_index([2], [3], n=4)
    (0.5, 0.5)
    """
    pairs, first, second, both = _pair_counts(truth, found, n)
    return 1 - (first + second - 2 * both) / pairs if pairs else 1.0


@with_parameter_docs(rand_index)
def adjusted_rand_index(truth: ArrayLike, found: ArrayLike, n: int | None = None) -> float:
    """Return Hubert and Arabie's index: 1 for equal segmentations, about 0 by chance.

    Examples
    --------
    >>> adjusted_rand_index([2], [2], n=4), adjusted_rand_index([2], [3], n=4)
    (1.0, 0.0)
    """
    pairs, first, second, both = _pair_counts(truth, found, n)
    denominator = pairs * (first + second) - 2 * first * second
    return 2 * (pairs * both - first * second) / denominator if denominator else 1.0


def f1(truth: ArrayLike, found: ArrayLike, margin: int = 5) -> float:
    """Return the F1 score of change points, matched one to one.

    Parameters
    ----------
    truth
        The true change points.
    found
        The change points to judge.
    margin
        The most rows by which a found change point may miss a true one, and still match it.

    Examples
    --------
    >>> f1([100, 200], [98, 150])
    0.5
    """
    actual, detected = _change_points(truth), _change_points(found)
    matches = i = j = 0
    while i < len(actual) and j < len(detected):
        if abs(actual[i] - detected[j]) <= margin:
            matches, i, j = matches + 1, i + 1, j + 1
        elif actual[i] < detected[j]:
            i += 1
        else:
            j += 1
    return 2 * matches / (len(actual) + len(detected)) if len(actual) + len(detected) else 1.0


@with_parameter_docs(f1, rand_index)
def covering(truth: ArrayLike, found: ArrayLike, n: int) -> float:
    """Return each true segment's best Jaccard overlap with a found one, averaged over rows.

    Examples
    --------
    >>> covering([50], [], n=100)
    0.5
    """
    actual, detected = (np.concatenate([[0], _change_points(c, n), [n]]) for c in (truth, found))
    if n == 0:
        return 1.0
    overlap = np.minimum.outer(actual[1:], detected[1:]) - np.maximum.outer(
        actual[:-1], detected[:-1]
    )
    union = np.maximum.outer(actual[1:], detected[1:]) - np.minimum.outer(
        actual[:-1], detected[:-1]
    )
    return float(np.diff(actual) @ (overlap / union).max(axis=1) / n)


@with_parameter_docs(f1)
def hausdorff(truth: ArrayLike, found: ArrayLike) -> float:
    """Return the farthest that a change point of either set is from the other set.

    It is 0 if both are empty, and infinite if only one is.

    Examples
    --------
    >>> hausdorff([100, 200], [98, 150])
    50.0
    """
    actual, detected = _change_points(truth), _change_points(found)
    if not (len(actual) and len(detected)):
        return 0.0 if len(actual) == len(detected) else math.inf
    gaps = np.abs(np.subtract.outer(actual, detected))
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))


def _change_points(values: ArrayLike, n: float = math.inf) -> Integers:
    points = np.asarray(values, np.float64)
    if points.ndim != 1 or not np.all((points > 0) & (points < n) & (points == np.round(points))):
        raise InputError(f"Change points must be whole numbers between 0 and n, not {values!r}.")
    return np.unique(points).astype(np.int64)


def _pair_counts(truth: ArrayLike, found: ArrayLike, n: int | None) -> tuple[int, int, int, int]:
    """Count all pairs of rows, then those within a segment of `truth`, of `found` and of both."""
    if n is not None:
        truth, found = (segment_labels(_change_points(c, n), n) for c in (truth, found))
    if np.ndim(truth) != 1 or np.shape(truth) != np.shape(found):
        raise InputError(
            f"Labels must have one entry a row; got shapes {np.shape(truth)} and "
            f"{np.shape(found)}. To compare change points, pass n."
        )
    first, second = (np.unique(labels, return_inverse=True)[1] for labels in (truth, found))
    rows = len(first)
    both = first * rows + second
    return math.comb(rows, 2), _equal_pairs(first), _equal_pairs(second), _equal_pairs(both)


def _equal_pairs(labels: NDArray[Any]) -> int:
    sizes = np.unique(labels, return_counts=True)[1]
    return int((sizes * (sizes - 1) // 2).sum())
