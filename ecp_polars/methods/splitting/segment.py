"""A stretch of the series that may still be split, and the replicates already run on it."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import features_of, of_ranks
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.sums import NANOSECOND, pair_seconds
from ecp_polars.methods.splitting.ceiling import unlikely_statistic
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
REPLICATES_A_GRID_SEARCH = 8  # what the observed split costs, with its refinement
SEARCH_OVERHEAD = 1.2  # nanoseconds to score a pair of rows in float64, beyond its distance
STORED_SECONDS = 5e-10  # a pair in a replicate, read from the matrix
LANE_SECONDS, LANE_COLUMN_SECONDS = 5e-11, 6e-11  # or computed in a lane, and for each column
SHUFFLE_SECONDS = 2 * NANOSECOND  # a row
CACHED_BYTES = 2**25  # about a last-level cache
# Reading a distance costs about as much as computing one of so many columns.
COLUMNS_A_CACHED_READ, COLUMNS_A_MEMORY_READ = 6, 12

# A bound has about one mean distance for each block, and needs the rest of the bar for its cuts.
USUAL_BLOCKS, MOST_BLOCKS = 1 / 3, 2 / 3  # of the bar, in mean distances
LOWEST_BOUND = 15  # mean distances; under such a bar the cuts leave no room
SHORTEST_BLOCK = 6  # rows; shorter ones save next to nothing
BOUND_SHARE = 0.5  # of a scan's time, the most that a bound may take
LANES_A_BOUND = 0.5  # a pair's time in a bound, over that in the observed search
LOWEST_CEILING = 60  # mean distances; the fast search's ceiling is never lower


class Work(NamedTuple):
    """Tasks, and about how long they take together."""

    tasks: list[Callable[[], None]]
    seconds: float


NO_WORK = Work([], 0)


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    A replicate shuffles each segment by a stream of its own, so a segment that was not split
    keeps the `ranges` of its replicates' statistics from one test to the next.
    """

    search: "kernels.ExactSearch | kernels.GridSearch"
    observe_seconds: float
    replicate_seconds: float
    _together = 1  # replicates that cost no more than one

    def __init__(self, series: Series, start: int, end: int, options: EnergyOptions) -> None:
        self.start, self.end, self._options = start, end, options
        self._shuffler_of = partial(kernels.Shuffler.of_segment, options.seed, start, end)
        self._season = series.season
        self.shuffler = self._shuffler_of(1, self._season)
        self.ranges = kernels.Ranges()

    @property
    def position(self) -> int:
        """The best split, counted from the start of the series."""
        return self.start + self.search.position

    def shuffle_in_blocks(self, block: int) -> None:
        """Make the replicates keep runs of `block` rows together."""
        if block != self.shuffler.block:
            shuffler = self._shuffler_of(block, self._season)
            if shuffler.block != self.shuffler.block:
                self.shuffler, self.ranges = shuffler, kernels.Ranges()

    def bounding(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        """Return the work that may show cheaply that these replicates fall short of `bar`."""
        raise NotImplementedError

    def preparing(self, workers: Workers) -> Work:
        """Return the work that must come before any `settling`."""
        return NO_WORK

    def settling(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        """Return the work that puts each of these replicates on one side of `bar`."""
        settle = partial(self.search.settle, self.shuffler, self.ranges, bar, workers.stop)
        return _shared_out(settle, numbers, self.replicate_seconds, self._together)


class ExactSegment(Segment):
    """A segment in which every split is tried."""

    search: "kernels.ExactSearch"

    def __init__(self, series: Series, start: int, end: int, options: EnergyOptions) -> None:
        super().__init__(series, start, end, options)
        points, alpha = series.points[:, start:end], options.alpha
        d, n = points.shape
        stored, pairs = options.tests and _stores_distances(n, series, alpha), n * n / 2
        self.search = kernels.ExactSearch(points, alpha, options.min_size, stored)
        self.observe_seconds = pairs * pair_seconds(d, alpha, SEARCH_OVERHEAD)
        if stored:
            self.replicate_seconds = pairs * STORED_SECONDS
        elif alpha in (1, 2):
            self.replicate_seconds = pairs * (LANE_SECONDS + LANE_COLUMN_SECONDS * d)
            self._together = kernels.VECTOR_LANES
        else:
            self.replicate_seconds = self.observe_seconds

    def bounding(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        search, n = self.search, self.end - self.start
        if bar > search.ceiling:
            self.ranges.cap(search.ceiling)
            return NO_WORK
        if not bar > LOWEST_BOUND * search.mean_distance:
            return NO_WORK
        rows_a_distance = n * search.mean_distance / bar
        seconds_a_length = LANES_A_BOUND * self.observe_seconds / n
        affordable = BOUND_SHARE * self.replicate_seconds / seconds_a_length
        if affordable < max(rows_a_distance / MOST_BLOCKS, SHORTEST_BLOCK):
            return NO_WORK
        length = math.ceil(min(max(rows_a_distance / USUAL_BLOCKS, SHORTEST_BLOCK), affordable))
        bound = partial(search.bound, self.shuffler, self.ranges, length, workers.stop)
        seconds = n * SHUFFLE_SECONDS + length * seconds_a_length
        return _shared_out(bound, numbers, seconds, kernels.VECTOR_LANES)

    def preparing(self, workers: Workers) -> Work:
        if not (strips := self.search.reserve_matrix()):
            return NO_WORK
        # A strip costs in proportion to its number, so equal shares end at square roots.
        count = math.ceil(self.observe_seconds / TASK_SECONDS)
        cuts = sorted({round(strips * math.sqrt(share / count)) for share in range(count + 1)})
        store = partial(self.search.store, workers.stop)
        return Work([partial(store, *ends) for ends in pairwise(cuts)], self.observe_seconds)


class GridSegment(Segment):
    """A segment of the fast search."""

    search: "kernels.GridSearch"

    def __init__(
        self,
        series: Series,
        start: int,
        end: int,
        options: EnergyOptions,
        workers: Workers,
        *,
        ranked: bool,
    ) -> None:
        super().__init__(series, start, end, options)
        points, n = series.points[:, start:end], end - start
        features = of_ranks(points[0]) if ranked else features_of(points, options.alpha, workers)
        table, codes, _, mean_square, unit = self._features = features
        density = FINE_DENSITY if n <= LONGEST_ON_A_FINE_GRID else COARSE_DENSITY
        self.search = kernels.GridSearch(table, codes, mean_square, unit, options.min_size, density)
        self.replicate_seconds = n * table.shape[1] * FEATURE_SECONDS
        self.observe_seconds = REPLICATES_A_GRID_SEARCH * self.replicate_seconds

    def bounding(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        is_high = bar > LOWEST_CEILING * self.search.mean_distance
        if is_high and self.shuffler.is_free and self.ranges.ceiling == math.inf:
            n, options = self.end - self.start, self._options
            self.ranges.cap(
                unlikely_statistic(
                    self._features, n, options.min_size, self.search.splits, options.permutations
                )
            )
        return NO_WORK


def segment_of(
    series: Series,
    start: int,
    end: int,
    options: EnergyOptions,
    workers: Workers,
    *,
    fast: bool,
    ranked: bool = False,
) -> Segment:
    """Make a segment. `ranked` says that the points are one column of ranks, from -1/2 to 1/2."""
    ready_made = ranked and options.alpha == 1
    if fast and end - start >= (SHORTEST_RANKED_ON_A_GRID if ready_made else SHORTEST_ON_A_GRID):
        return GridSegment(series, start, end, options, workers, ranked=ready_made)
    return ExactSegment(series, start, end, options)


def _shared_out(
    kernel: Callable[[list[int]], None], numbers: list[int], seconds: float, together: int
) -> Work:
    """Divide replicates of so many `seconds` each into tasks, in multiples of `together`."""
    step = together * math.ceil(TASK_SECONDS / (together * seconds))
    tasks: list[Callable[[], None]] = [
        partial(kernel, numbers[i : i + step]) for i in range(0, len(numbers), step)
    ]
    return Work(tasks, len(numbers) * seconds)


def _stores_distances(n: int, series: Series, alpha: float) -> bool:
    """Decide whether replicates read a distance matrix. It changes speed, never the answer."""
    cached = FLOAT32_BYTES * n * n < CACHED_BYTES
    columns_a_read = COLUMNS_A_CACHED_READ if cached else COLUMNS_A_MEMORY_READ
    if alpha in (1, 2) and len(series.points) <= columns_a_read:
        return False
    # Each segment gets the share of the budget that it has of the rows.
    return FLOAT32_BYTES * n * series.n <= memory_budget()
