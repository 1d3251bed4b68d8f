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
    features: Features, n: int, min_size: int, splits: tuple[int, int], replicates: int
) -> float:
    """Return the ceiling for `n` rows. `splits` counts the grid's different X, and its Y."""
    if not features.mean_square > 0:
        return math.inf
    sizes, shares = _sizes(features)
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

    return ROUNDING * 2 * sum(map(highest_g, splits)) * features.mean_square * features.unit


def _sizes(features: Features) -> tuple[Floats, Floats]:
    """Return the lengths of the rows' features, over their root mean square, and their shares."""
    squares = features.table[:, -1].astype(np.float64) / features.mean_square + 1
    sizes = np.sqrt(np.maximum(squares, 0))
    if features.shares is not None:
        return sizes, features.shares
    steps = np.ceil(SIZE_STEPS * np.log2(np.maximum(sizes, 1 / SIZE_STEPS))).astype(np.int64)
    shares = np.bincount(steps - steps.min()) / len(steps)
    return 2 ** ((steps.min() + np.arange(len(shares))) / SIZE_STEPS), shares
