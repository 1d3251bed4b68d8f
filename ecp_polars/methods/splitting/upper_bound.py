"""A probabilistic upper bound on the fast search's replicates, found without running any.

Let g(A) be the squared norm of the sum of the centred features of the rows A, divided by their
number. A split of X against Y has Q <= 2 (g(X) + g(Y)). In a replicate, any m given positions
contain a sample drawn without replacement. Its sum S is less dispersed than a sum of independent
draws f (Hoeffding, 1963), for which Pinelis (1994) gives, at every rate t,

    P(|S| >= r) <= 2 exp(-t r) (1 + E[exp(t |f|) - 1 - t |f|]) ** m.

A union bound adds up these probabilities over every X and Y of the grid, and every replicate.

For normal noise in one column, a step of 2 standard deviations between segments of 300 rows exceeds
the bound. A change that is small relative to the outliers does not, and runs every replicate: a
shuffle that puts several outliers side by side can match it, and the p-value must count that.
"""

import math

import numpy as np

from ecp_polars.methods.energy.features import Features
from ecp_polars.series.arrays import Floats

FAILURE_PROBABILITY = 1e-6  # at most, that any replicate reaches the bound
ROUNDING_MARGIN = 1.01  # far more than float32 adds to a statistic
# The rates t that are tried, in units of 1 / (root mean square of |f|). Each gives a valid bound.
RATES = np.geomspace(1e-3, 8, 48)
MAX_EXPONENT = 500  # a rate with a larger exponent is useless, and would overflow
LENGTH_GROWTH = 1.5  # the ratio between consecutive window lengths that are evaluated
BINS_PER_DOUBLING = 16  # the norms |f| are rounded up to this many bins per doubling


def replicate_upper_bound(
    features: Features,
    min_size: int,
    splits: tuple[int, int],
    replicates: int,
    approximation_error: Floats | None = None,
) -> float:
    """Return the upper bound. `splits` counts the distinct X and the distinct Y of the grid.

    With each point's `approximation_error`, the bound also covers features that capture that error.
    """
    if not features.mean_square > 0:
        return math.inf
    squares, shares = features.table[:, -1].astype(np.float64), features.shares
    if approximation_error is not None:
        squares = features.for_each_point(features.table[:, -1]) + approximation_error**2
        shares = None
    norms = np.sqrt(np.maximum(squares / features.mean_square + 1, 0))
    if shares is None:
        norms, shares = _bin_norms(norms)
    bound = _pinelis_bound(norms, shares, features.n, min_size, splits, replicates)
    return bound * features.mean_square * features.unit


def block_upper_bound(
    features: Features, block: int, min_size: int, splits: tuple[int, int], replicates: int
) -> float:
    """Return the bound as if each run of `block` rows were one row. This is only a heuristic."""
    if 2 * block > features.n:
        return math.inf
    squares = np.zeros(features.n - block)
    for column in features.columns():
        sums = column.cumsum(dtype=np.float64)
        squares += (sums[block:] - sums[:-block]) ** 2 / block
    mean_square = float(squares.mean())
    if not mean_square > 0:
        return math.inf
    norms, shares = _bin_norms(np.sqrt(squares / mean_square))
    blocks, min_blocks = features.n / block, max(min_size / block, 1)
    bound = _pinelis_bound(norms, shares, blocks, min_blocks, splits, replicates)
    return bound * mean_square * features.unit


def _pinelis_bound(
    norms: Floats,
    shares: Floats,
    n: float,
    min_size: float,
    splits: tuple[int, int],
    replicates: int,
) -> float:
    """Return the bound for rows with these `norms` |f|, whose root mean square is about 1."""
    rates = RATES[RATES * norms.max() < MAX_EXPONENT]
    if not len(rates):
        return math.inf
    exponents = rates[:, None] * norms
    log_moment = np.log1p(((np.expm1(exponents) - exponents) * shares).sum(axis=1))
    ranges = math.ceil(math.log(n / min_size, LENGTH_GROWTH))
    lengths = np.geomspace(min_size, n, ranges + 1)[:, None]

    def highest_g(count: int) -> float:
        # One 2 comes from the inequality, and the other divides the probability between X and Y.
        log_factor = math.log(2 * 2 * count * replicates / FAILURE_PROBABILITY)
        roots = (log_factor + lengths * log_moment) / (rates * np.sqrt(lengths))
        # For a fixed rate this is convex in sqrt(length), so the ends of a range bound all of it.
        return float(np.maximum(roots[:-1], roots[1:]).min(axis=1).max() ** 2)

    return ROUNDING_MARGIN * 2 * sum(map(highest_g, splits))


def _bin_norms(norms: Floats) -> tuple[Floats, Floats]:
    """Round the norms up to logarithmic bins. Return each bin's norm and share of the rows."""
    doublings = np.log2(np.maximum(norms, 1 / BINS_PER_DOUBLING))
    bins = np.ceil(BINS_PER_DOUBLING * doublings).astype(np.int64)
    shares = np.bincount(bins - bins.min()) / len(bins)
    return 2 ** ((bins.min() + np.arange(len(shares))) / BINS_PER_DOUBLING), shares
