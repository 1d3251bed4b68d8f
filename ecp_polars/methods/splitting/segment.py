"""A stretch of the series that may still be split, and the replicates already run on it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import features_of, of_ranks
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.sums import pair_seconds
from ecp_polars.runtime.budget import FLOAT32_BYTES, memory_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

SHORTEST_ON_A_GRID = 1000  # rows; a shorter segment is quick to search exactly
SHORTEST_RANKED_ON_A_GRID = 250  # where the features cost next to nothing
LONGEST_ON_A_FINE_GRID = 50_000  # rows; past it, time counts for more than the last of the power
FINE_DENSITY, COARSE_DENSITY = 8, 4  # steps in the grid's shortest window

# Rough timings. They decide how the work is done and shared out, and never the answer.
TASK_SECONDS = 5e-4  # enough work to hide the cost of a call
FEATURE_SECONDS = 4e-10  # one feature of one row, in a replicate on the grid
REPLICATES_A_GRID_SEARCH = 20  # what the observed split costs, with its refinement
SEARCH_OVERHEAD = 1.2  # nanoseconds to score a pair of rows in float64, beyond its distance
STORED_SECONDS = 5e-10  # a pair in a replicate, read from the matrix
LANE_SECONDS, LANE_COLUMN_SECONDS = 5e-11, 6e-11  # or computed in a lane, and for each column
CACHED_BYTES = 2**25  # about a last-level cache
# Reading a distance costs about as much as computing one of so many columns.
COLUMNS_A_CACHED_READ, COLUMNS_A_MEMORY_READ = 6, 12


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    A replicate shuffles each segment by a stream of its own, so a segment that was not split
    keeps its `maxima` from one test to the next.
    """

    def __init__(
        self,
        series: Series,
        start: int,
        end: int,
        options: EnergyOptions,
        workers: Workers,
        fast: bool,
        *,
        ranked: bool = False,
    ) -> None:
        """`ranked` says that the points are one column of ranks, from -1/2 to 1/2."""
        self.start, self.end = start, end
        points, alpha = series.points[:, start:end], options.alpha
        d, n = points.shape
        self.search: kernels.ExactSearch | kernels.GridSearch
        ready_made = ranked and alpha == 1
        if fast and n >= (SHORTEST_RANKED_ON_A_GRID if ready_made else SHORTEST_ON_A_GRID):
            features = of_ranks(points[0]) if ready_made else features_of(points, alpha, workers)
            density = FINE_DENSITY if n <= LONGEST_ON_A_FINE_GRID else COARSE_DENSITY
            self.search = kernels.GridSearch(*features, options.min_size, density)
            self.replicate_seconds = n * features.table.shape[1] * FEATURE_SECONDS
            self.observe_seconds = REPLICATES_A_GRID_SEARCH * self.replicate_seconds
            self._together = 1
        else:
            stored = options.tests and _stores_distances(n, series, alpha)
            self.search = kernels.ExactSearch(points, alpha, options.min_size, stored)
            on_lanes, pairs = alpha in (1, 2) and not stored, n * n / 2
            self.observe_seconds = pairs * pair_seconds(d, alpha, SEARCH_OVERHEAD)
            if stored:
                self.replicate_seconds = pairs * STORED_SECONDS
            elif on_lanes:
                self.replicate_seconds = pairs * (LANE_SECONDS + LANE_COLUMN_SECONDS * d)
            else:
                self.replicate_seconds = self.observe_seconds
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
            block = math.ceil(block / self._season.period) * self._season.period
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
    cached = FLOAT32_BYTES * n * n < CACHED_BYTES
    columns_a_read = COLUMNS_A_CACHED_READ if cached else COLUMNS_A_MEMORY_READ
    if alpha in (1, 2) and len(series.points) <= columns_a_read:
        return False
    # Each segment gets the share of the budget that it has of the rows.
    return FLOAT32_BYTES * n * series.n <= memory_budget()
