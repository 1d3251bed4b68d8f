"""The energy distance between two samples, and its permutation test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.energy.options import EnergyOptions, prepare_for_energy
from ecp_polars.methods.energy.sums import energy_from, split_energy
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, as_columns
from ecp_polars.series.options import Missing
from ecp_polars.series.preparation import Series

TILE_CELLS = 2**21  # distances in memory at once: 16 MB
BATCH_CELLS = 2**24  # sample labels in memory at once: 128 MB, as each batch recomputes distances
TIE_TOLERANCE = 1e-13  # energies within this relative difference tie: about a thousand roundings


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


@with_parameter_docs(EnergyOptions)
def energy_distance(
    x: ArrayLike,
    y: ArrayLike,
    alpha: float = EnergyOptions.alpha,
    *,
    missing: Missing = EnergyOptions.missing,
) -> float:
    """Estimate 2 E|X - Y|^alpha - E|X - X'|^alpha - E|Y - Y'|^alpha from two samples.

    This is the paper's unbiased estimate, so it is negative about as often as not when the
    distributions are equal.

    Parameters
    ----------
    x, y
        A sample: shape (n,) or (n, d), one row an observation. Both have the same columns.

    Examples
    --------
    >>> import ecp_polars as ecp
    >>> ecp.energy_distance([0, 1], [10, 11])
    18.0
    """
    series, m = _pool_samples(x, y, EnergyOptions(alpha=alpha, missing=missing))
    with Workers(progress=None) as workers:
        return split_energy(series.points, m, alpha, workers) * series.unit


@with_parameter_docs(energy_distance, EnergyOptions)
def energy_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    alpha: float = EnergyOptions.alpha,
    permutations: int = EnergyOptions.permutations,
    seed: int = EnergyOptions.seed,
    missing: Missing = EnergyOptions.missing,
) -> EnergyTestResult:
    """Test whether two samples of independent rows come from one distribution.

    Parameters
    ----------
    permutations
        The number of replicates. All of them run.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> rng = np.random.default_rng(0)
    >>> ecp.energy_test(rng.normal(0, 1, 80), rng.normal(0, 3, 80)).p_value
    0.005
    """
    check_integer("permutations", permutations, 1)
    series, m = _pool_samples(x, y, EnergyOptions(alpha=alpha, seed=seed, missing=missing))
    shuffler = kernels.Shuffler(series.n, [seed])
    batch, reached = max(1, BATCH_CELLS // series.n), 0
    for first in range(0, permutations, batch):
        replicates = range(first, min(first + batch, permutations))
        in_x = np.array([np.arange(series.n), *map(shuffler.order, replicates)], np.int32) < m
        energies, tolerance = _energies(series.points, in_x.astype(np.float64), m, alpha)
        reached += int(np.count_nonzero(energies[1:] >= energies[0] - tolerance))
    statistic = float(energies[0]) * m * (series.n - m) / series.n * series.unit
    return EnergyTestResult(statistic, (1 + reached) / (1 + permutations), permutations)


def _energies(points: Floats, in_x: Floats, m: int, alpha: float) -> tuple[Floats, float]:
    """Return the energy distance for each row of the 0/1 matrix `in_x`, and its rounding error."""
    n = points.shape[1]
    within, row_sums = np.zeros(len(in_x)), np.empty(n)
    step = max(1, TILE_CELLS // n)
    for start in range(0, n, step):
        rows = slice(start, start + step)
        tile = kernels.distance_matrix(np.ascontiguousarray(points[:, rows]), points, alpha)
        within += (in_x @ tile.T * in_x[:, rows]).sum(axis=1) / 2
        row_sums[rows] = tile.sum(axis=1)
    between, total = in_x @ row_sums - 2 * within, row_sums.sum() / 2
    energies = energy_from(np.array([between, within, total - between - within]), m, n - m)
    return energies, TIE_TOLERANCE * total / min(m, n - m) ** 2


def _pool_samples(x: ArrayLike, y: ArrayLike, options: EnergyOptions) -> tuple[Series, int]:
    """Return the two samples as one series, and how many of its points come from `x`."""
    first, second = as_columns(x, options.missing, "x"), as_columns(y, options.missing, "y")
    if len(first) != len(second):
        raise InputError(f"x has {len(first)} columns and y has {len(second)}; they must match.")
    columns = np.hstack([first, second])
    if np.asarray(x).dtype.kind in "iu" and np.asarray(y).dtype.kind in "iu":
        # Huge integers are shifted to fit float64, and both samples must shift alike.
        columns = as_columns(np.vstack([np.reshape(s, (-1, len(first))) for s in (x, y)]), "skip")
    series = prepare_for_energy(columns, options)
    m = int(series.positions(first.shape[1]))
    if min(m, series.n - m) < 2:
        raise InputError(f"x and y need two complete rows each; they have {m} and {series.n - m}.")
    announce(notice for notice in series.notices if notice.topic == "missing")
    return series, m
