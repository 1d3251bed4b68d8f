"""Features whose squared differences approximate the distances: the input of the fast search.

|x - y|^alpha is a squared Euclidean distance in some high-dimensional space. The features are the
leading principal axes of that space, estimated from a few hundred landmark points (Nystrom's
method). Landmarks are chosen by value and never by position, so the permutation test stays exact
however rough the features are. BLAS is avoided, since its rounding depends on the CPU and the
threads.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.value_counts import ValueCounts
from ecp_polars.runtime.budget import FLOAT32_BYTES, FLOAT64_BYTES
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

LANDMARKS = 256  # so that the index of the nearest landmark fits in one byte
FEATURE_GROUP = 16  # the kernels take features in groups of this many
CACHE_LINE = 64  # bytes
ROWS_PER_TASK = 8192  # enough work to hide the cost of a call
WEIGHT_SECONDS = 1e-10  # the rough cost per landmark, feature and row

# These trade power against time. They do not affect the level of the test.
EXTRA_PER_COLUMN, MAX_EXTRA = 9, 70  # features in addition to one for each column
LANDMARKS_PER_FEATURE = 2  # if that gives more than LANDMARKS
WINSORISED_ONE_IN, MAX_WINSORISED = 250, 4  # rows winsorised at each end of a column


class Features(NamedTuple):
    """Centred features. The last column of `table` is the squared norm of the others, centred."""

    table: NDArray[np.float32]  # a row for each point or, with `codes`, for each code
    codes: NDArray[np.uint8] | None  # for a single column: each point's row in `table`
    shares: Floats | None  # the share of the points that have each code
    mean_square: float  # the mean squared norm
    unit: float  # turns a squared difference of features into a distance between points

    @property
    def n(self) -> int:
        """The number of points."""
        return len(self.table if self.codes is None else self.codes)

    def of_rows(self, rows: slice) -> NDArray[np.float32]:
        """Return the features of some points, without their squared norms."""
        return self.table[rows if self.codes is None else self.codes[rows], :-1]

    def for_each_point(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Expand `values` from one for each row of `table` to one for each point."""
        return values if self.codes is None else values[self.codes]

    def columns(self) -> Iterator[NDArray[np.float32]]:
        """Yield one feature of every point at a time."""
        return map(self.for_each_point, self.table.T[:-1])

    def means(self, edges: Integers) -> Floats:
        """Return the mean features between `edges`, shape (features, blocks)."""
        sums = [np.add.reduceat(c, edges[:-1], dtype=np.float64) for c in self.columns()]
        means: Floats = np.array(sums) / np.diff(edges)
        return means


def width(d: int) -> int:
    """Return the width of the feature table: one for each column, plus nonlinear terms, padded."""
    return FEATURE_GROUP * math.ceil((d + min(MAX_EXTRA, EXTRA_PER_COLUMN * d)) / FEATURE_GROUP)


def bytes_needed(d: int, n: int) -> int:
    """Return the memory of the float32 features of several columns, and of their landmarks."""
    landmarks = LANDMARKS_PER_FEATURE * width(d)
    return FLOAT32_BYTES * n * width(d) + FLOAT64_BYTES * landmarks**2


def compute_features(
    points: Floats,
    alpha: float,
    workers: Workers,
    first_rows: int | None = None,
    value_counts: ValueCounts | None = None,
) -> Features:
    """Compute the features of points of shape (d, n).

    With `first_rows`, only those get features, on the principal axes of all the points. With the
    `value_counts` of a single column, the later rows are not even read.
    """
    d, codes = len(points), None
    if d == 1:
        landmarks, codes, weights, unit = _quantise(points[0], first_rows, value_counts)
        points = landmarks
    else:
        points, unit = winsorise(points)
        landmarks, weights = _sample_landmarks(points)
        points = np.ascontiguousarray(points[:, :first_rows])
    axes = _principal_axes(kernels.distance_matrix(landmarks, landmarks, alpha), weights, width(d))

    count = points.shape[1]
    # Rows start on cache lines, since replicates read them in random order.
    memory = np.empty((count + 1) * width(d), np.float32)
    first = (-memory.ctypes.data % CACHE_LINE) // memory.itemsize
    table = memory[first : first + count * width(d)].reshape(count, -1)
    fill = partial(kernels.embed, points, landmarks, alpha, axes)
    starts = range(0, count, ROWS_PER_TASK)
    tasks = [partial(fill, i, min(i + ROWS_PER_TASK, count), table, workers.stop) for i in starts]
    workers.run(tasks, count * axes.size * WEIGHT_SECONDS)

    def mean(values: NDArray[np.float32]) -> Floats:
        if codes is None:
            return np.asarray(values.sum(0, np.float64) / count)
        return np.asarray((values.T * weights).sum(-1))

    table -= mean(table).astype(np.float32)
    table[:, -1] = np.einsum("ij,ij->i", table, table)
    mean_square = np.float32(mean(table[:, -1]))
    table[:, -1] -= mean_square
    shares = None if codes is None else weights
    return Features(table, codes, shares, float(mean_square), unit**alpha)


def rank_features(ranks: Floats) -> Features:
    """Return the features of ranks from -1/2 to 1/2, for alpha = 1. Their axes are cosines."""
    return Features(*kernels.rank_features(ranks), 1.0)


def winsorise(points: Floats) -> tuple[Floats, float]:
    """Winsorise each column, subtract its median and scale to about 1. Also return the scale."""
    ranks, result = _winsorising_ranks(points.shape[1]), np.empty(points.shape)
    for column, out in zip(points, result, strict=True):
        low, middle, high = np.sort(column)[ranks]
        np.subtract(column.clip(low, high, out=out), middle, out=out)
    exponent = math.frexp(max(result.max(), -result.min()))[1]
    return np.ldexp(result, -exponent, out=result), 2.0**exponent


def _winsorising_ranks(n: int) -> list[int]:
    """Return the ranks of the lower limit for winsorising, the median, and the upper limit."""
    outside = min(n // WINSORISED_ONE_IN, MAX_WINSORISED)
    return [outside, n // 2, n - 1 - outside]


def _quantise(
    values: Floats, first_rows: int | None, value_counts: ValueCounts | None
) -> tuple[Floats, NDArray[np.uint8], Floats, float]:
    """Round one column to quantiles that are denser in both tails, so that a row is one byte.

    Returns the levels, winsorised and scaled as by `winsorise`; the codes of the first rows; the
    share of all the rows at each level; and the scale.
    """
    n = len(values)
    first, middle, last = _winsorising_ranks(n)
    odds = np.geomspace(1 / n, n, LANDMARKS)
    ranks = np.append((n * odds / (1 + odds)).astype(np.int64).clip(first, last), middle)
    quantiles = np.sort(values)[ranks] if value_counts is None else value_counts.take(ranks)
    centre = quantiles[-1]
    levels = np.unique(quantiles[:-1] - centre)
    if value_counts is None:
        codes, counts = kernels.nearest_levels(values - centre, levels)
    else:
        codes, _ = kernels.nearest_levels(values[:first_rows] - centre, levels)
        halfway = (levels[:-1] + levels[1:]) / 2
        counts = np.diff(value_counts.at_most(halfway, centre), prepend=0, append=n)
    exponent = math.frexp(max(levels[-1], -levels[0]))[1]
    return np.ldexp(levels, -exponent)[None], codes[:first_rows], counts / n, 2.0**exponent


def _sample_landmarks(points: Floats) -> tuple[Floats, Floats]:
    """Sample weighted landmarks, favouring distant points so that rare ones are included."""
    count = max(LANDMARKS, LANDMARKS_PER_FEATURE * width(len(points)))
    norms = np.zeros(points.shape[1])
    for column in points:
        norms += np.abs(column)
    ordered = np.sort(norms)
    probabilities = ordered + (norms.mean() or 1)  # up to a constant factor
    total = probabilities.cumsum()
    picked = total.searchsorted((np.arange(count) + 0.5) / count * total[-1])
    weights = 1 / probabilities[picked]
    rows = _stable_argsort_at(picked, norms, ordered)
    return np.ascontiguousarray(points[:, rows]), weights / weights.sum()


def _stable_argsort_at(ranks: Integers, values: Floats, ordered: Floats) -> Integers:
    """Return `np.argsort(values, kind="stable")[ranks]`, given the `ordered` values.

    A stable sort takes ten times as long as an unstable one. So it is applied only to the rows
    whose value has the same last 16 bits as a wanted value.
    """
    wanted = ordered[ranks]
    is_wanted = np.zeros(2**16, np.bool_)
    is_wanted[wanted.view(np.uint64).astype(np.uint16)] = True
    rows = np.flatnonzero(is_wanted[values.view(np.uint64).astype(np.uint16)])
    rows = rows[np.argsort(values[rows], kind="stable")]
    among_equals = ranks - ordered.searchsorted(wanted)
    found: Integers = rows[values[rows].searchsorted(wanted) + among_equals]
    return found


def _principal_axes(distances: Floats, weights: Floats, width: int) -> NDArray[np.float32]:
    """Return the matrix that maps distances to landmarks to features. Its last column is zero."""
    start = np.random.default_rng(0).random((width - 1, len(weights)))
    axes = np.zeros((len(weights), width), np.float32)
    axes[:, :-1] = kernels.principal_axes(distances, weights, start).T
    return axes
