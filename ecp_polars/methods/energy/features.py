"""Features whose squared differences come close to the distances: the fast search's input.

|x - y|^alpha is a squared distance in some space of many dimensions. The features are the
leading principal axes of that space, estimated from a few hundred landmarks (Nystrom's method).
Landmarks are chosen by value and never by position, so the permutation test stays exact however
rough the features are. BLAS is avoided, since its rounding depends on the CPU and the threads.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.tally import Tally
from ecp_polars.runtime.budget import FLOAT32_BYTES, FLOAT64_BYTES
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

LANDMARKS = 256  # so that one byte names the nearest
GROUP = 16  # the kernels take features in groups of this many
CACHE_LINE = 64  # bytes
ROWS_A_TASK = 8192  # enough work to hide the cost of a call
WEIGHT_SECONDS = 1e-10  # the rough cost of one landmark's part in one feature of one row

# These trade power against time. The test holds its level whatever they are.
EXTRA_A_COLUMN, MOST_EXTRA = 9, 70  # features beyond the columns' own
LANDMARKS_A_FEATURE = 2  # where that comes to more than LANDMARKS
TAMED_ONE_IN, MOST_TAMED = 250, 4  # rows pulled in at each end of a column


class Features(NamedTuple):
    """Centred features. The last column holds the squared length of the others, centred too."""

    table: NDArray[np.float32]  # one row for each point or, with `codes`, for each code
    codes: NDArray[np.uint8] | None
    shares: Floats | None  # of the points, that have each code
    mean_square: float
    unit: float  # turns a squared difference of features into a distance between points

    @property
    def n(self) -> int:
        """The number of points."""
        return len(self.table if self.codes is None else self.codes)

    def of_rows(self, rows: slice) -> NDArray[np.float32]:
        """Return the features of some points, without their squared lengths."""
        return self.table[rows if self.codes is None else self.codes[rows], :-1]

    def for_each_point(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Spread values, one for each row of the table, over the points."""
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
    """Return the length of a row of features: room for each column, and for pairs and curves."""
    return GROUP * math.ceil((d + min(MOST_EXTRA, EXTRA_A_COLUMN * d)) / GROUP)


def bytes_needed(d: int, n: int) -> int:
    """Return the memory of the float32 features of several columns, and of their landmarks."""
    landmarks = LANDMARKS_A_FEATURE * width(d)
    return FLOAT32_BYTES * n * width(d) + FLOAT64_BYTES * landmarks**2


def features_of(
    points: Floats,
    alpha: float,
    workers: Workers,
    first_rows: int | None = None,
    tally: Tally | None = None,
) -> Features:
    """Embed points of shape (d, n), or only the `first_rows` on the axes of them all.

    Given the `tally` of a single column, the later rows are not read.
    """
    d, codes = len(points), None
    if d == 1:
        landmarks, codes, weights, unit = _quantised(points[0], first_rows, tally)
        points = landmarks
    else:
        points, unit = tamed(points)
        landmarks, weights = _sampled(points, max(LANDMARKS, LANDMARKS_A_FEATURE * width(d)))
        points = np.ascontiguousarray(points[:, :first_rows])
    axes = _principal_axes(kernels.distance_matrix(landmarks, landmarks, alpha), weights, width(d))

    count = points.shape[1]
    # Rows start on cache lines, since replicates read them in random order.
    memory = np.empty((count + 1) * width(d), np.float32)
    first = (-memory.ctypes.data % CACHE_LINE) // memory.itemsize
    table = memory[first : first + count * width(d)].reshape(count, -1)
    fill = partial(kernels.embed, points, landmarks, alpha, axes)
    starts = range(0, count, ROWS_A_TASK)
    tasks = [partial(fill, i, min(i + ROWS_A_TASK, count), table, workers.stop) for i in starts]
    workers.run(tasks, count * axes.size * WEIGHT_SECONDS)

    def mean(values: NDArray[np.float32]) -> Floats:
        if codes is None:
            return np.asarray(values.sum(0, np.float64) / count)
        return np.asarray((values.T * weights).sum(-1))

    table -= mean(table).astype(np.float32)
    table[:, -1] = np.einsum("ij,ij->i", table, table)
    mean_square = np.float32(mean(table[:, -1]))
    table[:, -1] -= mean_square
    return Features(
        table, codes, None if codes is None else weights, float(mean_square), unit**alpha
    )


def of_ranks(ranks: Floats) -> Features:
    """Embed ranks from -1/2 to 1/2, for alpha = 1. On an interval, the axes are cosines."""
    return Features(*kernels.rank_features(ranks), 1.0)


def tamed(points: Floats) -> tuple[Floats, float]:
    """Centre the points, pull in each column's few most extreme, and scale them to about 1."""
    ranks, result = _taming_ranks(points.shape[1]), np.empty(points.shape)
    for column, out in zip(points, result, strict=True):
        low, middle, high = np.sort(column)[ranks]
        np.subtract(column.clip(low, high, out=out), middle, out=out)
    exponent = math.frexp(max(result.max(), -result.min()))[1]
    return np.ldexp(result, -exponent, out=result), 2.0**exponent


def _taming_ranks(n: int) -> list[int]:
    outside = min(n // TAMED_ONE_IN, MOST_TAMED)
    return [outside, n // 2, n - 1 - outside]


def _quantised(
    values: Floats, first_rows: int | None, tally: Tally | None
) -> tuple[Floats, NDArray[np.uint8], Floats, float]:
    """Round one column to quantiles that crowd toward both tails, so that a row is one byte.

    Returns those levels, tamed as several columns are; the codes of the first rows; the share of
    all the rows that each level has; and the unit.
    """
    n = len(values)
    first, middle, last = _taming_ranks(n)
    odds = np.geomspace(1 / n, n, LANDMARKS)
    ranks = np.append((n * odds / (1 + odds)).astype(np.int64).clip(first, last), middle)
    quantiles = np.sort(values)[ranks] if tally is None else tally.take(ranks)
    centre = quantiles[-1]
    levels = np.unique(quantiles[:-1] - centre)
    if tally is None:
        codes, counts = kernels.nearest_levels(values - centre, levels)
    else:
        codes, _ = kernels.nearest_levels(values[:first_rows] - centre, levels)
        halfway = (levels[:-1] + levels[1:]) / 2
        counts = np.diff(tally.at_most(halfway, centre), prepend=0, append=n)
    exponent = math.frexp(max(levels[-1], -levels[0]))[1]
    return np.ldexp(levels, -exponent)[None], codes[:first_rows], counts / n, 2.0**exponent


def _sampled(points: Floats, count: int) -> tuple[Floats, Floats]:
    """Choose landmarks and their weights. Far points are favoured, so that rare ones are seen."""
    reach = np.zeros(points.shape[1])
    for column in points:
        reach += np.abs(column)
    ordered = np.sort(reach)
    chance = ordered + (reach.mean() or 1)
    total = chance.cumsum()
    picked = total.searchsorted((np.arange(count) + 0.5) / count * total[-1])
    weights = 1 / chance[picked]
    rows = _rows_at(picked, reach, ordered)
    return np.ascontiguousarray(points[:, rows]), weights / weights.sum()


def _rows_at(places: Integers, values: Floats, ordered: Floats) -> Integers:
    """Return the rows that a stable sort of the `values` would put in these places.

    That sort takes ten times as long as a plain one, so it gets only rows that may be wanted: those
    whose value has the same last bits as one in the places.
    """
    wanted = ordered[places]
    is_wanted = np.zeros(2**16, np.bool_)
    is_wanted[wanted.view(np.uint64).astype(np.uint16)] = True
    rows = np.flatnonzero(is_wanted[values.view(np.uint64).astype(np.uint16)])
    rows = rows[np.argsort(values[rows], kind="stable")]
    among_equals = places - ordered.searchsorted(wanted)
    found: Integers = rows[values[rows].searchsorted(wanted) + among_equals]
    return found


def _principal_axes(distances: Floats, weights: Floats, width: int) -> NDArray[np.float32]:
    """Return what to multiply the distances to the landmarks by. The last feature stays empty."""
    start = np.random.default_rng(0).random((width - 1, len(weights)))
    axes = np.zeros((len(weights), width), np.float32)
    axes[:, :-1] = kernels.principal_axes(distances, weights, start).T
    return axes
