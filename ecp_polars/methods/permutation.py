"""The permutation test of the best split."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.arrays import Flags
from ecp_polars.methods.options import Options
from ecp_polars.methods.segment import Segment
from ecp_polars.methods.stopping import first_stop, hopeless_count
from ecp_polars.methods.workers import Workers


class Verdict(NamedTuple):
    """The outcome of one test."""

    p_value: float
    replicates: int


def permutation_test(
    segments: Sequence[Segment], best: Segment, options: Options, workers: Workers
) -> Verdict:
    """Compare the split of `best` with the best splits of all the segments, shuffled.

    Replicates run in batches but count one by one, so batching never shows in the result.
    """
    done = reached = 0
    while True:
        size = _batch_size(done, reached, options, workers)
        tasks = [task for segment in segments for task in segment.extend(done + size, workers)]
        workers.run(tasks, sum(s.replicate_seconds for s in segments) * size if tasks else 0)
        counts = reached + _reaching(segments, best, done, done + size, workers).cumsum()
        stop = first_stop(counts, done, options)
        if stop is not None:
            replicates = done + stop + 1
            return Verdict((1 + int(counts[stop])) / (1 + replicates), replicates)
        done, reached = done + size, int(counts[-1])


def _batch_size(done: int, reached: int, options: Options, workers: Workers) -> int:
    """Guess how many more replicates the test needs, in whole vectors for every thread."""
    needed = hopeless_count(options.sig_level, options.permutations) - reached
    guess = needed * (done + 1) / (reached + 0.5) if done else min(needed, 64)
    guess = min(guess, max(done, 64) if options.eps else max(4 * done, 256))
    unit = kernels.VECTOR_LANES * workers.threads
    return min(int(-(-guess // unit)) * unit, options.permutations - done)


def _reaching(
    segments: Sequence[Segment], best: Segment, first: int, last: int, workers: Workers
) -> Flags:
    """Say which replicates reach the statistic, redoing in float64 those too close to call."""
    observed = best.search.statistic - best.search.tolerance
    excess = np.array([s.maxima[first:last] - (observed - s.search.tolerance) for s in segments])
    margins = np.array([[s.search.margin] for s in segments])
    reaching: Flags = (excess >= margins).any(axis=0)
    doubtful = [
        (segments[which], int(index))
        for which, index in zip(*np.nonzero((excess >= -margins) & ~reaching), strict=True)
    ]

    def settle(segment: Segment, index: int) -> None:
        if not reaching[index] and isinstance(segment.search, kernels.ExactSearch):
            statistic = segment.search.replicate(segment.shuffler, first + index, workers.stop)
            if statistic >= observed - segment.search.tolerance:
                reaching[index] = True

    workers.run(
        [partial(settle, *case) for case in doubtful],
        sum(segment.observe_seconds for segment, _ in doubtful),
    )
    return reaching
