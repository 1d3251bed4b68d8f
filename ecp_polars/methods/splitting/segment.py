"""A stretch of the series that may still be split, and the replicates already run on it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import features_of
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.runtime.budget import memory_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

TASK_SECONDS = 5e-4
CACHED_BYTES = 2**25  # about a last-level cache
SHORTEST_ON_A_GRID = 1000
LONGEST_ON_A_FINE_GRID = 50_000


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    A replicate shuffles each segment by a stream of its own, so a segment that was not split
    keeps its `maxima` from one test to the next. The costs in seconds are rough, and only decide
    how the work is shared out.
    """

    def __init__(
        self,
        series: Series,
        start: int,
        end: int,
        options: EnergyOptions,
        workers: Workers,
        fast: bool,
    ) -> None:
        self.start, self.end = start, end
        points, alpha = series.points[:, start:end], options.alpha
        d, n = points.shape
        self.search: kernels.ExactSearch | kernels.GridSearch
        if fast and n >= SHORTEST_ON_A_GRID:
            features = features_of(points, alpha, workers)
            density = 8 if n <= LONGEST_ON_A_FINE_GRID else 4
            self.search = kernels.GridSearch(*features, options.min_size, density)
            self.replicate_seconds = n * features.table.shape[1] * 4e-10
            self.observe_seconds = 20 * self.replicate_seconds
            self._together = 1
        else:
            stored = options.tests and _stores_distances(n, series, alpha)
            self.search = kernels.ExactSearch(points, alpha, options.min_size, stored)
            on_lanes, cells = alpha in (1, 2) and not stored, n * n / 2 * 1e-9
            self.observe_seconds = cells * (1.2 + 0.3 * d + 6 * (alpha not in (1, 2)))
            screened = cells * (0.5 if stored else 0.05 + 0.06 * d)
            self.replicate_seconds = screened if stored or on_lanes else self.observe_seconds
            self._together = kernels.VECTOR_LANES if on_lanes else 1
        self._key = (options.seed, start, end)
        self._season = series.season
        self.shuffler = self._shuffler(1)
        self.maxima = np.empty(0)  # each replicate's statistic, within search.margin

    @property
    def position(self) -> int:
        """The best split, counted from the start of the series."""
        return self.start + self.search.position

    def shuffle_in_blocks(self, block: int) -> None:
        """Make the replicates keep runs of `block` rows together."""
        if self._season is not None and block >= self._season.period:
            block += -block % self._season.period
        if block != self.shuffler.block:
            self.shuffler, self.maxima = self._shuffler(block), np.empty(0)

    def _shuffler(self, block: int) -> kernels.Shuffler:
        # Blocks of whole cycles keep the season. Shorter ones must stay in their phase.
        season, phases = self._season, None
        if season is not None and (block == 1 or block < season.period):
            phases = season.ticks[self.start : self.end] % season.period
        return kernels.Shuffler(self.end - self.start, self._key, block, phases)

    def extend(self, count: int, workers: Workers) -> list[Callable[[], None]]:
        """Return the tasks that bring `maxima` up to `count` replicates."""
        done = len(self.maxima)
        if count <= done:
            return []
        known, self.maxima = self.maxima, np.empty(count)
        self.maxima[:done] = known
        step = self._together * math.ceil(TASK_SECONDS / (self._together * self.replicate_seconds))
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
