"""A segment of the exact search, and the cheapest way to decide each of its replicates."""

import math
from functools import partial
from itertools import pairwise

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.sums import NANOSECOND, pair_seconds
from ecp_polars.methods.splitting.segment import NO_WORK, TASK_SECONDS, Segment, Work, shared_out
from ecp_polars.runtime.budget import FLOAT32_BYTES, memory_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

# Rough timings. They decide how the work is done and shared out, and never the answer.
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
        search, n = self.search, self.n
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
        return shared_out(bound, numbers, seconds, kernels.VECTOR_LANES)

    def preparing(self, workers: Workers) -> Work:
        if not (strips := self.search.reserve_matrix()):
            return NO_WORK
        # A strip costs in proportion to its number, so equal shares end at square roots.
        count = math.ceil(self.observe_seconds / TASK_SECONDS)
        cuts = sorted({round(strips * math.sqrt(share / count)) for share in range(count + 1)})
        store = partial(self.search.store, workers.stop)
        return Work([partial(store, *ends) for ends in pairwise(cuts)], self.observe_seconds)


def _stores_distances(n: int, series: Series, alpha: float) -> bool:
    """Decide whether replicates read a distance matrix. It changes speed, never the answer."""
    cached = FLOAT32_BYTES * n * n < CACHED_BYTES
    columns_a_read = COLUMNS_A_CACHED_READ if cached else COLUMNS_A_MEMORY_READ
    if alpha in (1, 2) and len(series.points) <= columns_a_read:
        return False
    # Each segment gets the share of the budget that it has of the rows.
    return FLOAT32_BYTES * n * series.n <= memory_budget()
