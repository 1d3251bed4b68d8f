"""The permutation test of the best split, and the rules by which it stops early."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.segment import Segment, Work
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers

# These set the sizes of the batches of replicates, and so affect only the speed.
CLEAR_DISTANCES = 25  # a clear change's statistic, in mean distances; replicates seldom reach half
FIRST_BATCH = 64  # replicates, enough to end most tests that fail
FULL_BATCH = 256  # replicates: all of the default 199, in whole vectors
MAX_BATCH_GROWTH = 4  # the largest batch, as a multiple of the replicates run so far
MIN_HORIZON = 256  # replicates for which Gandy's boundaries are cached; it doubles as needed


def permutation_test(
    segments: Sequence[Segment], best: Segment, options: EnergyOptions, workers: Workers
) -> tuple[float, int]:
    """Compare the statistic of `best` with the highest statistic of the shuffled `segments`.

    Returns the p-value and the number of replicates. Replicates run in batches but are counted one
    at a time, so the batch sizes never affect the result.
    """
    done, reached = 0, list[int]()
    observed = best.search.statistic - best.search.tolerance
    # A clear change needs all the replicates, so a small first batch would be wasted.
    is_clear = best.search.statistic > CLEAR_DISTANCES * best.search.mean_distance
    needs_all, replicates = is_clear and options.eps is None and best.shuffler.block == 1, None
    while replicates is None:
        if done == 0 and needs_all:
            size = FULL_BATCH
        else:
            size = _batch_size(segments, done, len(reached), options, workers)
        last = min(done + size, options.permutations)
        reached += reaching(segments, observed, done, last, workers)
        done = last
        replicates = _stopping_point(reached, done, options)
    return (1 + bisect_left(reached, replicates)) / (1 + replicates), replicates


def _batch_size(
    segments: Sequence[Segment], done: int, reached: int, options: EnergyOptions, workers: Workers
) -> int:
    """Estimate how many more replicates the test needs, rounded up to whole SIMD vectors."""
    needed = failing_count(options.sig_level, options.permutations) - reached
    guess = needed * (done + 1) / (reached + 0.5) if done else min(needed, FIRST_BATCH)
    limit = max(done, FIRST_BATCH) if options.eps else max(MAX_BATCH_GROWTH * done, FULL_BATCH)
    guess = min(guess, limit)
    vectors = math.ceil(guess / kernels.VECTOR_LANES)
    # Threads that would otherwise be idle run extra replicates, which may save a batch.
    unfinished = sum(len(segment.ranges) < done + guess for segment in segments)
    share = workers.threads // unfinished if 0 < unfinished < workers.threads else 1
    return math.ceil(vectors / share) * share * kernels.VECTOR_LANES


def reaching(
    segments: Sequence[Segment], observed: float, first: int, last: int, workers: Workers
) -> list[int]:
    """List the replicates from `first` to `last` that reach the `observed` statistic.

    A replicate is computed in full only if no upper bound shows that it falls short.
    """
    thresholds = {segment: observed - segment.search.tolerance for segment in segments}

    def undecided(among: Iterable[Segment]) -> dict[Segment, list[int]]:
        found = ((s, s.ranges.undecided(first, last, thresholds[s])) for s in among)
        return {segment: numbers for segment, numbers in found if numbers}

    def run(works: list[Work]) -> None:
        if tasks := [task for work in works for task in work.tasks]:
            workers.run(tasks, sum(work.seconds for work in works))

    pending = undecided(segments)
    run([s.bounding_work(numbers, thresholds[s], workers) for s, numbers in pending.items()])
    pending = undecided(pending)
    run([segment.setup_work(workers) for segment in pending])
    run([s.replicate_work(numbers, thresholds[s], workers) for s, numbers in pending.items()])
    return sorted({i for s in segments for i in s.ranges.reaching(first, last, thresholds[s])})


@lru_cache(maxsize=64)
def failing_count(sig_level: float, replicates: int) -> int:
    """Return the smallest count at which the p-value after `replicates` is above `sig_level`."""
    # Counting up from a safe underestimate makes the rounding match the test's comparison.
    count = max(0, math.floor(sig_level * (replicates + 1)) - 2)
    while (count + 1) / (replicates + 1) <= sig_level:
        count += 1
    return count


def _stopping_point(reached: list[int], done: int, options: EnergyOptions) -> int | None:
    """Return the number of replicates at which the test ends, or None if it needs over `done`.

    `reached` lists the replicates that reach the statistic, in order and counted from 0.
    """
    failing = failing_count(options.sig_level, options.permutations)
    ends = [reached[failing - 1] + 1] if len(reached) >= failing else []
    if done == options.permutations:
        ends.append(done)
    if options.eps is not None:
        horizon = max(MIN_HORIZON, 2 ** done.bit_length())
        lower, upper = gandy_boundaries(options.sig_level, options.eps, options.half, horizon)
        counts = np.searchsorted(reached, np.arange(done), "right")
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
    # running[i] is the probability that the test is still running, with a count of base + i.
    running, base = np.ones(1), 0
    spent_below = spent_above = 0.0
    for n in range(1, horizon + 1):
        running = np.convolve(running, (1 - sig_level, sig_level))
        allowed = eps * n / (n + half)
        low = int(np.searchsorted(running.cumsum(), allowed - spent_below, "right"))
        upper_tail = running[::-1].cumsum()
        high = len(running) - int(np.searchsorted(upper_tail, allowed - spent_above, "right"))
        # A test only stops on the side of sig_level where its reported p-value lies.
        first_failing = failing_count(sig_level, n) - base
        low, high = max(0, min(low, first_failing)), max(high, first_failing)
        spent_below += running[:low].sum()
        spent_above += running[high:].sum()
        lower[n - 1], upper[n - 1] = base + low - 1, base + high
        running, base = running[low:high], base + low
    return lower, upper
