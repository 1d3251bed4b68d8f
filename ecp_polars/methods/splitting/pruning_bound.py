"""An upper bound on the fast search's statistic far from the start of a segment.

With g and h as in cython_ext/grid_search/windows.pxi, a split of a rows against the next b has

    Q <= 2 (b h(X) + a h(Y) + 2 sqrt(a b g(X) g(Y))) / (a + b).

So the highest g and h for each window length, measured once, bound the splits of any part of the
segment. remainders.py uses the bound to prune the search. Measuring takes about 50 bytes a row.

The bound is not a proof, because that part gets new features. These can capture a rare cluster of
outliers that the measured features missed, so the approximation error of the measured features is
added. A margin allows for other differences, and for the windows that are not measured.
"""

import math
from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import ROWS_PER_TASK, Features, winsorise
from ecp_polars.methods.energy.sums import pair_seconds
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

# Windows are measured at strides of 1, 2, 4... rows, and are this many strides long.
MIN_STRIDES, MAX_STRIDES = 32, 64
# Missing a plateau's ends by half a stride loses up to 5%. Several columns also get new landmarks.
MARGIN_OF_ONE_COLUMN, MARGIN_OF_SEVERAL = 1.07, 1.2
# Two sets of features are similar if their variances on a sample of rows are within this ratio.
MAX_VARIANCE_RATIO, SAMPLED_ONE_IN = 1.03, 16
POSITIONS_PER_LENGTH = 8  # positions per window length at which the approximation error is measured
FEATURE_SECONDS = 1e-8  # the rough cost of one feature of one row, over all the strides
REFERENCE_ROWS = 16  # true and approximate distances are compared between each point and these
USUAL_ERROR_QUANTILE = 0.95  # only the approximation error above this quantile counts


class PruningBound:
    """The pruning bound for a segment, given its `features` and their `approximation_error`."""

    def __init__(
        self, features: Features, approximation_error: Floats, min_size: int, workers: Workers
    ) -> None:
        self._sample = features.of_rows(slice(None, None, SAMPLED_ONE_IN)).copy()
        self._unit = features.unit
        lengths, g, h = _highest_windows(features, min_size, workers)
        error_g = _highest_g(approximation_error, lengths)
        g, h = g + error_g, h + error_g
        a, b = lengths[:, None], lengths
        bounds = 2 * (b * h[:, None] + a * h + 2 * np.sqrt(a * g[:, None] * b * g)) / (a + b)
        # A split that ends at row r or later has a side of at least r / 2 rows.
        bound_by_length = np.maximum.accumulate(bounds.max(axis=1)[::-1])[::-1]
        margin = MARGIN_OF_SEVERAL if features.codes is None else MARGIN_OF_ONE_COLUMN
        self._ends, self._bounds = 2 * lengths, margin * features.unit * bound_by_length

    def horizon(self, statistic: float) -> float:
        """Return the row count beyond which no split can end and still reach `statistic`."""
        below = self._ends[self._bounds < statistic]
        return float(below[0]) if len(below) else math.inf

    def is_valid_for(self, features: Features, first: int) -> bool:
        """Say whether new `features`, of the rows from `first` on, resemble the measured ones."""
        skipped = -first % SAMPLED_ONE_IN
        new_sample = features.of_rows(slice(skipped, None, SAMPLED_ONE_IN))
        old_sample = self._sample[(first + skipped) // SAMPLED_ONE_IN :][: len(new_sample)]
        new = new_sample.var(axis=0, dtype=np.float64).sum() * features.unit
        old = old_sample.var(axis=0, dtype=np.float64).sum() * self._unit
        return bool(old / MAX_VARIANCE_RATIO <= new <= old * MAX_VARIANCE_RATIO)


def _highest_windows(features: Features, min_size: int, workers: Workers) -> Floats:
    """Return shape (3, lengths): the window lengths in ascending order, and their g and h."""
    table, codes, _, mean_square, _ = features
    found: list[Floats] = []

    def measure(stride: int) -> None:
        shortest = max(min_size // stride, MIN_STRIDES if stride > 1 else 2)
        windows = (stride, shortest, MAX_STRIDES, workers.stop)
        found.append(kernels.highest_windows(table, codes, mean_square, *windows))

    strides = [2**power for power in range((features.n // MIN_STRIDES).bit_length())]
    tasks = [partial(measure, stride) for stride in strides if stride * MAX_STRIDES >= min_size]
    workers.run(tasks, features.n * table.shape[1] * FEATURE_SECONDS)
    windows = np.hstack(found)
    return windows[:, np.lexsort(windows[::-1])]


def _highest_g(values: Floats, lengths: Floats) -> Floats:
    """Return the highest g of a single feature, for each window length."""
    sums = np.append(0, (values - values.mean()).cumsum())
    highest = []
    for length in lengths.astype(int):
        stride = max(1, length // POSITIONS_PER_LENGTH)
        highest.append(np.abs(sums[length::stride] - sums[:-length:stride]).max())
    return np.square(highest) / lengths


def measure_approximation_error(
    points: Floats, features: Features, alpha: float, workers: Workers
) -> Floats:
    """Return, for each point, the norm of what the features miss, beyond the usual error."""
    d, n = points.shape
    points, unit = winsorise(points)
    sampled = slice(None, None, n // REFERENCE_ROWS)
    reference, exact = np.ascontiguousarray(points[:, sampled]), np.empty(n)

    def measure(rows: slice) -> None:
        distances = kernels.distance_matrix(reference, np.ascontiguousarray(points[:, rows]), alpha)
        exact[rows] = distances.mean(axis=0) * (unit**alpha / features.unit)

    tasks = [partial(measure, slice(i, i + ROWS_PER_TASK)) for i in range(0, n, ROWS_PER_TASK)]
    workers.run(tasks, n * REFERENCE_ROWS * pair_seconds(d, alpha))

    # The mean of |f - f'|^2 over the reference rows, up to a constant that the quantile removes.
    table, centre = features.table, features.of_rows(sampled).mean(axis=0)
    approximate = table[:, -1] - 2 * np.einsum("ij,j->i", table[:, :-1], centre)
    squares = exact - features.for_each_point(approximate)
    return np.asarray(np.sqrt(np.maximum(squares - np.quantile(squares, USUAL_ERROR_QUANTILE), 0)))
