"""Sums of distances between blocks of points, and the energy distance that they give."""

from functools import partial
from itertools import pairwise

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

# The rough cost of one distance, in nanoseconds: for each column, and for a fractional power.
COLUMN_COST, POWER_COST = 0.3, 6
NANOSECOND = 1e-9
TASKS_PER_THREAD = 16  # so that the threads end at about the same time
# `split_energy` divides each sample into several blocks, so that threads can share the work.
MIN_BLOCK_ROWS, MAX_BLOCKS = 1024, 64


def pair_seconds(d: int, alpha: float, overhead: float = 1) -> float:
    """Estimate the seconds for one float64 distance, plus `overhead` nanoseconds for using it."""
    power = 0 if alpha in (1, 2) else POWER_COST
    return (overhead + COLUMN_COST * d + power) * NANOSECOND


def distance_sums(points: Floats, edges: Integers, alpha: float, workers: Workers) -> Floats:
    """Return the total distance between every two blocks, in the lower triangle."""
    count, (d, n) = len(edges) - 1, points.shape
    sums = np.empty((count, count))
    # A row's cost is proportional to its index, so equal tasks end at square roots.
    shares = n * np.sqrt(np.linspace(0, 1, TASKS_PER_THREAD * workers.threads + 1))
    cuts = np.unique(np.searchsorted(edges, shares)).tolist()
    fill = partial(kernels.block_sums, points, edges, alpha)
    workers.progress.status = f"measuring distances between {count:,} blocks"
    workers.run(
        [partial(fill, first, last, sums, workers.stop) for first, last in pairwise(cuts)],
        n * n / 2 * pair_seconds(d, alpha),
    )
    return sums


def split_energy(points: Floats, m: int, alpha: float, workers: Workers) -> float:
    """Return the energy distance between the first `m` points and the later points."""
    n = points.shape[1]
    edges = np.union1d(np.arange(0, n, max(MIN_BLOCK_ROWS, n // MAX_BLOCKS)), [m, n])
    sums = np.tril(distance_sums(points, edges, alpha, workers))
    cut = int(np.searchsorted(edges, m))
    totals = np.array([sums[cut:, :cut].sum(), sums[:cut, :cut].sum(), sums[cut:, cut:].sum()])
    return float(energy_from(totals, m, n - m))


def energy_from(totals: Floats, m: int, n: int) -> Floats:
    """Return the energy distance from three sums: between the samples, and within each."""
    between, first, second = totals
    energy: Floats = between / (m * n) - first / max(1, m * m - m) - second / max(1, n * n - n)
    return 2 * energy
