"""When a permutation test may stop: bounds on the count of replicates that reach the statistic."""

import math
from functools import lru_cache

import numpy as np

from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.series.arrays import Integers

SHORTEST_HORIZON = 256  # covers the default 199 replicates; doubling it keeps the cache small


@lru_cache(maxsize=64)
def hopeless_count(sig_level: float, replicates: int) -> int:
    """Return the smallest count at which the p-value after `replicates` is above `sig_level`."""
    # Counting up from safely below leaves the rounding to the comparison that the test makes.
    count = max(0, math.floor(sig_level * (replicates + 1)) - 2)
    while (count + 1) / (replicates + 1) <= sig_level:
        count += 1
    return count


def first_stop(reaching: list[int], done: int, options: EnergyOptions) -> int | None:
    """Return the number of replicates at which the test ends, if that is `done` or fewer.

    `reaching` lists, from 0 and in order, those that reach the statistic.
    """
    hopeless = hopeless_count(options.sig_level, options.permutations)
    ends = [reaching[hopeless - 1] + 1] if len(reaching) >= hopeless else []
    if done == options.permutations:
        ends.append(done)
    if options.eps is not None:
        horizon = max(SHORTEST_HORIZON, 2 ** done.bit_length())
        lower, upper = gandy_boundaries(options.sig_level, options.eps, options.half, horizon)
        counts = np.searchsorted(reaching, np.arange(done), "right")
        crossed = (counts <= lower[:done]) | (counts >= upper[:done])
        if crossed.any():
            ends.append(int(crossed.argmax()) + 1)
    return min(ends, default=None)


@lru_cache(maxsize=64)
def gandy_boundaries(
    sig_level: float, eps: float, half: int, horizon: int
) -> tuple[Integers, Integers]:
    """Return the counts at or beyond which a test stops after 1, 2, ... `horizon` replicates.

    These are the boundaries of Gandy (2009). Were the exact p-value equal to `sig_level`, the
    chance of having crossed either one by replicate n would be at most eps * n / (n + half).
    """
    lower, upper = np.empty((2, horizon), np.int64)
    # The chance of still running with a count of base, base + 1, ...
    running, base = np.ones(1), 0
    spent_below = spent_above = 0.0
    for n in range(1, horizon + 1):
        running = np.convolve(running, (1 - sig_level, sig_level))
        allowed = eps * n / (n + half)
        low = int(np.searchsorted(running.cumsum(), allowed - spent_below, "right"))
        high = len(running) - int(
            np.searchsorted(running[::-1].cumsum(), allowed - spent_above, "right")
        )
        # A test only stops on the side of sig_level where its reported p-value lies.
        divide = hopeless_count(sig_level, n) - base
        low, high = max(0, min(low, divide)), max(high, divide)
        spent_below += running[:low].sum()
        spent_above += running[high:].sum()
        lower[n - 1], upper[n - 1] = base + low - 1, base + high
        running, base = running[low:high], base + low
    return lower, upper
