"""A stretch of the series that may still be split, and the replicates already run on it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.budget import memory_budget
from ecp_polars.methods.options import Options
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers

TASK_SECONDS = 5e-4
CACHED_BYTES = 2**25  # about a last-level cache


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    A replicate shuffles each segment by a stream of its own, so a segment that was not split
    keeps its `maxima` from one test to the next.
    """

    def __init__(self, series: Series, start: int, end: int, options: Options) -> None:
        self.start, self.end = start, end
        n, d = end - start, len(series.points)
        stored = options.tests and _stores_distances(n, series, options.alpha)
        self.search = kernels.ExactSearch(
            series.points[:, start:end], options.alpha, options.min_size, stored
        )
        self.shuffler = kernels.Shuffler(n, (options.seed, start, end))
        self.maxima = np.empty(0)  # each replicate's statistic, within search.margin

        # Rough costs, which only decide how the work is shared out.
        whole_power = options.alpha in (1, 2)
        self.observe_seconds = n * n / 2 * (1.2 + 0.3 * d + 6 * (not whole_power)) * 1e-9
        self.replicate_seconds = (
            n * n / 2 * (0.5 if stored else 0.05 + 0.06 * d) * 1e-9
            if stored or whole_power
            else self.observe_seconds
        )

    @property
    def position(self) -> int:
        """The best split, counted from the start of the series."""
        return self.start + self.search.position

    def extend(self, count: int, workers: Workers) -> list[Callable[[], None]]:
        """Return the tasks that bring `maxima` up to `count` replicates."""
        done = len(self.maxima)
        if count <= done:
            return []
        self.maxima = np.concatenate([self.maxima, np.empty(count - done)])
        lanes = kernels.VECTOR_LANES
        step = lanes * math.ceil(TASK_SECONDS / (lanes * self.replicate_seconds))
        if workers.threads == 1 and self.replicate_seconds < TASK_SECONDS:
            step = count
        return [
            partial(self.search.screen, self.shuffler, i, self.maxima[i : i + step], workers.stop)
            for i in range(done, count, step)
        ]


def _stores_distances(n: int, series: Series, alpha: float) -> bool:
    """Decide whether replicates read a distance matrix. It changes speed, never the answer."""
    # Reading costs about as much as computing six variables from cache, or twelve from memory.
    if alpha in (1, 2) and len(series.points) <= (6 if 4 * n * n < CACHED_BYTES else 12):
        return False
    # Each segment gets the share of the budget that it has of the rows.
    return 4 * n * series.n <= memory_budget()
