"""The permutation test of the best split."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.segment import Segment, Work
from ecp_polars.methods.splitting.stopping import first_stop, hopeless_count
from ecp_polars.runtime.workers import Workers

# These size the batches, and so change only the speed.
CLEAR_DISTANCES = 25  # a statistic in mean distances; shuffled rows seldom give half of it
FIRST_LOOK = 64  # replicates, which end most tests that fail
FULL_BATCH = 256  # replicates: all of the default 199, in whole vectors
MOST_GROWTH = 4  # of a batch, over the replicates so far


def permutation_test(
    segments: Sequence[Segment], best: Segment, options: EnergyOptions, workers: Workers
) -> tuple[float, int]:
    """Compare the split of `best` with the best splits of all the segments, shuffled.

    Returns the p-value and the number of replicates. They run in batches but count one by one, so
    batching never shows in the result.
    """
    done, reached = 0, list[int]()
    observed = best.search.statistic - best.search.tolerance
    replicates = None
    while replicates is None:
        if done == 0 and _will_run_in_full(best, options):
            size = FULL_BATCH
        else:
            size = _batch_size(segments, done, len(reached), options, workers)
        last = min(done + size, options.permutations)
        reached += reaching(segments, observed, done, last, workers)
        done = last
        replicates = first_stop(reached, done, options)
    return (1 + bisect_left(reached, replicates)) / (1 + replicates), replicates


def _will_run_in_full(best: Segment, options: EnergyOptions) -> bool:
    """Say whether the change is so clear that a first look at a few replicates would be wasted."""
    clear = best.search.statistic > CLEAR_DISTANCES * best.search.mean_distance
    return clear and options.eps is None and best.shuffler.block == 1


def _batch_size(
    segments: Sequence[Segment], done: int, reached: int, options: EnergyOptions, workers: Workers
) -> int:
    """Guess how many more replicates the test needs, in whole vectors."""
    needed = hopeless_count(options.sig_level, options.permutations) - reached
    guess = needed * (done + 1) / (reached + 0.5) if done else min(needed, FIRST_LOOK)
    guess = min(
        guess, max(done, FIRST_LOOK) if options.eps else max(MOST_GROWTH * done, FULL_BATCH)
    )
    vectors = math.ceil(guess / kernels.VECTOR_LANES)
    # Threads that would idle run more, which may save another round.
    behind = sum(len(segment.ranges) < done + guess for segment in segments)
    share = workers.threads // behind if 0 < behind < workers.threads else 1
    return math.ceil(vectors / share) * share * kernels.VECTOR_LANES


def reaching(
    segments: Sequence[Segment], observed: float, first: int, last: int, workers: Workers
) -> list[int]:
    """List the replicates that reach a statistic. Only those that no bound clears are run."""
    bars = {segment: observed - segment.search.tolerance for segment in segments}

    def undecided(among: Iterable[Segment]) -> dict[Segment, list[int]]:
        return {s: numbers for s in among if (numbers := s.ranges.undecided(first, last, bars[s]))}

    pending = undecided(segments)
    _run([s.bounding(numbers, bars[s], workers) for s, numbers in pending.items()], workers)
    pending = undecided(pending)
    _run([segment.preparing(workers) for segment in pending], workers)
    _run([s.settling(numbers, bars[s], workers) for s, numbers in pending.items()], workers)
    return sorted({i for s, bar in bars.items() for i in s.ranges.reaching(first, last, bar)})


def _run(works: list[Work], workers: Workers) -> None:
    if tasks := [task for work in works for task in work.tasks]:
        workers.run(tasks, sum(work.seconds for work in works))
