"""Sums of distances between blocks of points, and the energy distance that they give."""

from functools import partial
from itertools import pairwise

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


def distance_sums(points: Floats, edges: Integers, alpha: float, workers: Workers) -> Floats:
    """Return the total distance between every two blocks, in the lower triangle."""
    count, (d, n) = len(edges) - 1, points.shape
    sums = np.empty((count, count))
    # A row costs in proportion to its position, so equal shares end at square roots.
    shares = n * np.sqrt(np.linspace(0, 1, 16 * workers.threads + 1))
    cuts = np.unique(np.searchsorted(edges, shares)).tolist()
    fill = partial(kernels.block_sums, points, edges, alpha)
    workers.progress.status = f"measuring distances between {count:,} blocks"
    workers.run(
        [partial(fill, first, last, sums, workers.stop) for first, last in pairwise(cuts)],
        n * n / 2 * (1 + 0.3 * d + 6 * (alpha not in (1, 2))) * 1e-9,
    )
    return sums


def split_energy(points: Floats, m: int, alpha: float, workers: Workers) -> float:
    """Return the energy distance between the first `m` points and the rest."""
    n = points.shape[1]
    # Several blocks a sample, so that the threads have something to share.
    edges = np.union1d(np.arange(0, n, max(1024, n // 64)), [m, n])
    sums = np.tril(distance_sums(points, edges, alpha, workers))
    cut = int(np.searchsorted(edges, m))
    totals = np.array([sums[cut:, :cut].sum(), sums[:cut, :cut].sum(), sums[cut:, cut:].sum()])
    return float(energy_from(totals, m, n - m))


def energy_from(totals: Floats, m: int, n: int) -> Floats:
    """Combine the sums over pairs between the samples, inside the first and inside the second."""
    between, first, second = totals
    energy: Floats = between / (m * n) - first / max(1, m * m - m) - second / max(1, n * n - n)
    return 2 * energy
