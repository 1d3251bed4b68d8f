"""Plain steps: those that stand clear of everything else in their series.

A contrast is the trimmed mean of a window of rows after a cut, less that of a window before it.
Far too many steps are proposed. The contrasts that straddle none of them are the rivals, and show
what the series does by itself at each window length. A step must exceed, at some length,

- a multiple of the rivals' scale, which makes it significant whatever the dependence; and
- if the series soon returns to its old level, the largest rival too, so that a habit is no change.

The weakest steps are dropped and become rivals, until all that are left pass.
"""

from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import steps as kernel
from ecp_polars.model.contrasts import Years, contrasts_of
from ecp_polars.model.criteria import STRONG_EVIDENCE, Criteria
from ecp_polars.model.rivals import FEWEST_WINDOWS, Rivals
from ecp_polars.model.robust import despiked, differences, local_noise, median, scale_of
from ecp_polars.model.scale import LINEAR, Scale
from ecp_polars.model.trend import FEWEST_SLOPED
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats, Integers

# Each is about 1.4 times the last, so every length has a window that sees most of it.
WINDOWS = (1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112)
QUIETEST = 0.3  # of the usual noise; a stretch that is quieter still makes no step plainer


class Step(NamedTuple):
    """The first row of a new level."""

    row: int
    excess: float  # the logarithm of how much rarer it is than the level of the test


def plain_steps(
    values: Floats,
    least_noise: float,
    criteria: Criteria,
    workers: Workers,
    years: Years | None = None,
    is_frozen: Flags | None = None,
    scale: Scale = LINEAR,
) -> list[Step]:
    """Find the plain steps in `values`, which are about 1 in size."""
    n, min_size = len(values), criteria.min_size
    values = _levelled(values)
    # A frozen value does not make the rows beside it any quieter.
    rows = live = np.arange(n)
    if is_frozen is not None and 2 * np.count_nonzero(is_frozen) < n:
        live = rows[~is_frozen]
    noise = max(scale_of(differences(values[live])), least_noise)
    local = np.maximum(np.interp(rows, live, local_noise(values[live])), QUIETEST * noise)
    # The proposals are the best flat segments if the noise were independent, and nowhere louder.
    least = np.minimum(local, noise)
    edges = kernel.partition(
        despiked(values, min_size, least), least**-2, STRONG_EVIDENCE, min_size
    )
    if len(edges) == 2:
        return []
    # The first window is too short for a step, and only gives rivals.
    windows = np.array([w for w in WINDOWS if min(min_size, 3) - 1 <= w <= n // 2])
    contrasts = contrasts_of(values, windows, years, workers)
    rivals = Rivals(values, scale, contrasts, noise, local, criteria)
    _relocate(values, edges, n, min_size)
    while len(edges) > 2:
        workers.check()
        scores, reaches = rivals.scores(edges)
        if scores.min() >= 1:
            excesses = criteria.rarity * (scores**2 - 1)
            return list(map(Step, edges[1:-1].tolist(), excesses.tolist()))
        dropped = _weakest(scores)
        has_more_room = np.convolve(dropped, [1, 0, 1])[1:-1] > 0
        edges = np.concatenate([[0], edges[1:-1][~dropped], [n]])
        # A lone step has the same level on both sides, which says nothing about its row.
        may_move = has_more_room[~dropped] & ~rivals.are_lone(edges)
        _relocate(values, edges, reaches[~dropped] * may_move, min_size)
    return []


def _levelled(values: Floats) -> Floats:
    """Take out a steady drift: the median rise over the shortest lag at which that is clear."""
    # With many lags in the series, one step cannot make the median rise.
    longest = max(len(values) // (2 * FEWEST_WINDOWS), min(FEWEST_SLOPED, len(values) // 3))
    for lag in (window for window in WINDOWS if FEWEST_SLOPED <= window <= longest):
        rises = values[lag:] - values[:-lag]
        if abs(rise := median(rises)) > scale_of(rises - rise):
            return values - rise / lag * np.arange(len(values))
    return values


def _relocate(values: Floats, edges: Integers, reaches: Integers | int, min_size: int) -> None:
    """Move each step to its best row, judged by as many rows on one side as on the other."""
    lengths = np.diff(edges)
    shorter = np.minimum(lengths[:-1], lengths[1:])
    kernel.relocate(values, edges, np.minimum(reaches, shorter), min_size)


def _weakest(scores: Floats) -> Flags:
    """Mark the weaker half of the failing steps, but no two neighbours, which cramp each other."""
    beside = np.concatenate([[np.inf], scores, [np.inf]])
    is_lowest = (scores <= beside[:-2]) & (scores < beside[2:])
    weakest: Flags = is_lowest & (scores <= median(scores[scores < 1]))
    return weakest
