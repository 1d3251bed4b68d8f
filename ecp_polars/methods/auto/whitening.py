"""The ranks of several columns, made uncorrelated, and the steps that they take together."""

import math

import numpy as np

from ecp_polars._kernels.order import ranks
from ecp_polars.model.regression import decorrelated
from ecp_polars.series.arrays import Floats

RIDGE = 0.01  # of the mean variance, so that columns which repeat each other do not blow up


def ranked(columns: Floats) -> Floats:
    """Replace each of the columns, of shape (d, n), by its ranks."""
    return np.array([ranks(np.ascontiguousarray(column)) for column in columns])


def whitened(columns: Floats, spread: Floats) -> Floats:
    """Transform centred `columns` so that `spread`, which has as many, would be uncorrelated."""
    d, n = spread.shape
    if d > n:  # so few rows say nothing of the correlations, which would cost most of the time
        return columns / math.sqrt((spread * spread).mean() or 1)
    covariance = np.einsum("in,jn->ij", spread, spread) / n
    # Few rows give a rough covariance, whose smallest directions are mere chance.
    covariance[np.diag_indices(d)] += (RIDGE + (d / n) ** 2) * (np.trace(covariance) / d or 1)
    return decorrelated(covariance, columns)


def shared_steps(scores: Floats, min_size: int) -> list[int]:
    """Propose rows at which the means of ranks move, by binary segmentation and with no test."""
    d, n = scores.shape
    scores = whitened(scores, np.diff(scores) / math.sqrt(2))
    sums = np.zeros((d, n + 1))
    scores.cumsum(axis=1, out=sums[:, 1:])
    # About the largest of n chi-squared values with d degrees of freedom.
    rarity = math.log(n) + 1
    bar = d + 2 * math.sqrt(d * rarity) + rarity
    steps, spans = [], [(0, n)]
    while spans:
        start, end = spans.pop()
        rows, first, last = end - start, start + min_size, end - min_size
        if first > last:
            continue
        before = np.arange(min_size, rows - min_size + 1)
        line = sums[:, start, None] + (sums[:, end] - sums[:, start])[:, None] * (before / rows)
        gaps = sums[:, first : last + 1] - line
        gains = (gaps * gaps).sum(axis=0) * rows / before / (rows - before)
        if gains.max() > bar:
            steps.append(first + int(gains.argmax()))
            spans += [(start, steps[-1]), (steps[-1], end)]
    return sorted(steps)
