"""The energy distance between two samples, and its permutation test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.arrays import Floats, as_columns
from ecp_polars.methods.blocks import distance_sums
from ecp_polars.methods.notices import announce
from ecp_polars.methods.options import DivisiveOptions, Missing, Options, check_integer
from ecp_polars.methods.series import Series, prepare
from ecp_polars.methods.workers import Workers

TILE_CELLS = 2**21


@dataclass(frozen=True)
class EnergyTestResult:
    """The outcome of `energy_test`.

    Attributes
    ----------
    statistic
        The energy distance times m n / (m + n), for samples of m and n rows.
    p_value
        (1 + replicates that reach the statistic) / (1 + replicates).
    permutations
        The number of replicates.
    """

    statistic: float
    p_value: float
    permutations: int


def energy_distance(
    x: ArrayLike, y: ArrayLike, alpha: float = Options.alpha, *, missing: Missing = Options.missing
) -> float:
    """Estimate 2 E|X - Y|^alpha - E|X - X'|^alpha - E|Y - Y'|^alpha from two samples.

    This is the paper's unbiased estimate, so it is negative about as often as not when the
    distributions are equal. `x` and `y` have shapes (m,) and (n,), or (m, d) and (n, d).

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> ecp.energy_distance([0, 1], [10, 11])
    18.0
    """
    series, m = _pooled(x, y, DivisiveOptions(alpha=alpha, missing=missing))
    with Workers(progress=None) as workers:
        return split_energy(series.points, m, alpha, workers) * series.unit


def energy_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    alpha: float = Options.alpha,
    permutations: int = Options.permutations,
    seed: int = Options.seed,
    missing: Missing = Options.missing,
) -> EnergyTestResult:
    """Test whether two samples of independent rows come from one distribution.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> rng = np.random.default_rng(0)
    >>> ecp.energy_test(rng.normal(0, 1, 80), rng.normal(0, 3, 80)).p_value
    0.005
    """
    check_integer("permutations", permutations, 1)
    series, m = _pooled(x, y, DivisiveOptions(alpha=alpha, seed=seed, missing=missing))
    shuffler = kernels.Shuffler(series.n, [seed])
    batch, reached = max(1, 8 * TILE_CELLS // series.n), 0
    for first in range(0, permutations, batch):
        replicates = range(first, min(first + batch, permutations))
        in_x = np.array([np.arange(series.n), *map(shuffler.order, replicates)], np.int32) < m
        energies, tolerance = _energies(series.points, in_x.astype(np.float64), m, alpha)
        reached += int(np.count_nonzero(energies[1:] >= energies[0] - tolerance))
    statistic = float(energies[0]) * m * (series.n - m) / series.n * series.unit
    return EnergyTestResult(statistic, (1 + reached) / (1 + permutations), permutations)


def split_energy(points: Floats, m: int, alpha: float, workers: Workers) -> float:
    """Return the energy distance between the first `m` points and the rest."""
    n = points.shape[1]
    # Several blocks a sample, so that the threads have something to share.
    edges = np.union1d(np.arange(0, n, max(1024, n // 64)), [m, n])
    sums = np.tril(distance_sums(points, edges, alpha, workers))
    cut = int(np.searchsorted(edges, m))
    totals = np.array([sums[cut:, :cut].sum(), sums[:cut, :cut].sum(), sums[cut:, cut:].sum()])
    return float(_energy(totals, m, n - m))


def _energy(totals: Floats, m: int, n: int) -> Floats:
    """Combine the sums over pairs between the samples, inside the first and inside the second."""
    between, first, second = totals
    energy: Floats = between / (m * n) - first / max(1, m * m - m) - second / max(1, n * n - n)
    return 2 * energy


def _energies(points: Floats, in_x: Floats, m: int, alpha: float) -> tuple[Floats, float]:
    """Return the energy distance under each row of 0/1 memberships, and its rounding error."""
    n = points.shape[1]
    within, row_sums = np.zeros(len(in_x)), np.empty(n)
    step = max(1, TILE_CELLS // n)
    for start in range(0, n, step):
        rows = slice(start, start + step)
        tile = kernels.distance_matrix(np.ascontiguousarray(points[:, rows]), points, alpha)
        within += (in_x @ tile.T * in_x[:, rows]).sum(axis=1) / 2
        row_sums[rows] = tile.sum(axis=1)
    between, total = in_x @ row_sums - 2 * within, row_sums.sum() / 2
    energies = _energy(np.array([between, within, total - between - within]), m, n - m)
    return energies, 1e-13 * total / min(m, n - m) ** 2


def _pooled(x: ArrayLike, y: ArrayLike, options: Options) -> tuple[Series, int]:
    """Return the two samples as one series, and how many of its points come from `x`."""
    first, second = as_columns(x, options.missing, "x"), as_columns(y, options.missing, "y")
    if len(first) != len(second):
        raise InputError(f"x has {len(first)} columns and y has {len(second)}; they must match.")
    columns = np.hstack([first, second])
    if np.asarray(x).dtype.kind in "iu" and np.asarray(y).dtype.kind in "iu":
        # Huge integers are shifted to fit float64, and both samples must shift alike.
        columns = as_columns(np.vstack([np.reshape(s, (-1, len(first))) for s in (x, y)]), "skip")
    series = prepare(columns, options)
    m = int(series.positions(first.shape[1]))
    if min(m, series.n - m) < 2:
        raise InputError(f"x and y need two complete rows each; they have {m} and {series.n - m}.")
    announce(notice for notice in series.notices if notice.topic == "missing")
    return series, m
