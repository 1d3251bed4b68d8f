"""A statistic that the fast search's replicates all but never reach, found without running any.

Let g(A) be the squared length of the sum of the centred features of the rows A, over their number.
A split of X against Y has Q <= 2 (g(X) + g(Y)). In a replicate, any m given places hold a sample
drawn without replacement. Its sum S is less spread than that of independent draws f (Hoeffding,
1963), for which Pinelis (1994) gives, at every rate t,

    P(|S| >= r) <= 2 exp(-t r) (1 + E[exp(t |f|) - 1 - t |f|]) ** m.

The chances are added up over all the X and the Y of the grid, and over all the replicates.
"""

import math

import numpy as np

from ecp_polars.methods.energy.features import Features
from ecp_polars.series.arrays import Floats

CHANCE = 1e-6  # at most, that any replicate reaches the ceiling. Each step above is generous.
ROUNDING = 1.01  # far more than float32 adds to a statistic
# The rates that are tried, over the root mean square of |f|. Any of them gives a true bound.
RATES = np.geomspace(1e-3, 8, 48)
LARGEST_EXPONENT = 500  # a rate that needs more is useless, and would overflow
LENGTH_GROWTH = 1.5  # from one range of lengths to the next
SIZE_STEPS = 16  # to which the rows' |f| are rounded up, in each doubling


def unlikely_statistic(
    features: Features,
    min_size: int,
    splits: tuple[int, int],
    replicates: int,
    left_out: Floats | None = None,
) -> float:
    """Return the ceiling. `splits` counts the grid's different X, and its Y.

    Given what is `left_out` of the rows, it is the ceiling for features that hold that too.
    """
    if not features.mean_square > 0:
        return math.inf
    lengths, shares = features.table[:, -1].astype(np.float64), features.shares
    if left_out is not None:
        lengths, shares = features.for_each_point(features.table[:, -1]) + left_out**2, None
    sizes = np.sqrt(np.maximum(lengths / features.mean_square + 1, 0))
    if shares is None:
        sizes, shares = _rounded_up(sizes)
    ceiling = _ceiling(sizes, shares, features.n, min_size, splits, replicates)
    return ceiling * features.mean_square * features.unit


def unlikely_in_blocks(
    features: Features, block: int, min_size: int, splits: tuple[int, int], replicates: int
) -> float:
    """Return the ceiling as if each run of `block` rows were one row. That is a guide, no proof."""
    if 2 * block > features.n:
        return math.inf
    squares = np.zeros(features.n - block)
    for column in features.columns():
        sums = column.cumsum(dtype=np.float64)
        squares += (sums[block:] - sums[:-block]) ** 2 / block
    mean_square = float(squares.mean())
    if not mean_square > 0:
        return math.inf
    tallied = _rounded_up(np.sqrt(squares / mean_square))
    ceiling = _ceiling(*tallied, features.n / block, max(min_size / block, 1), splits, replicates)
    return ceiling * mean_square * features.unit


def _ceiling(
    sizes: Floats,
    shares: Floats,
    n: float,
    min_size: float,
    splits: tuple[int, int],
    replicates: int,
) -> float:
    """Return the ceiling of rows whose |f| have these `sizes`, which are about 1."""
    rates = RATES[RATES * sizes.max() < LARGEST_EXPONENT]
    if not len(rates):
        return math.inf
    exponents = rates[:, None] * sizes
    growth = np.log1p(((np.expm1(exponents) - exponents) * shares).sum(axis=1))
    ranges = math.ceil(math.log(n / min_size, LENGTH_GROWTH))
    lengths = np.geomspace(min_size, n, ranges + 1)[:, None]

    def highest_g(count: int) -> float:
        # One 2 is that of the inequality, and the other shares the chance between X and Y.
        rarity = math.log(2 * 2 * count * replicates / CHANCE)
        roots = (rarity + lengths * growth) / (rates * np.sqrt(lengths))
        # At one rate this is convex in the root of the length, so the ends of a range cover it.
        return float(np.maximum(roots[:-1], roots[1:]).min(axis=1).max() ** 2)

    return ROUNDING * 2 * sum(map(highest_g, splits))


def _rounded_up(sizes: Floats) -> tuple[Floats, Floats]:
    """Return a few sizes that stand for these, and their shares."""
    steps = np.ceil(SIZE_STEPS * np.log2(np.maximum(sizes, 1 / SIZE_STEPS))).astype(np.int64)
    shares = np.bincount(steps - steps.min()) / len(steps)
    return 2 ** ((steps.min() + np.arange(len(shares))) / SIZE_STEPS), shares
