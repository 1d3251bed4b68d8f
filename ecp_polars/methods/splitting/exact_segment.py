"""A segment of the exact search, and the cheapest way to decide each of its replicates."""

import math
from functools import partial
from itertools import pairwise

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.sums import NANOSECOND, pair_seconds
from ecp_polars.methods.splitting.segment import NO_WORK, TASK_SECONDS, Segment, Work, as_tasks
from ecp_polars.runtime.budget import FLOAT32_BYTES, memory_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

# Rough timings. They decide how the work is done and divided, and never affect the result.
SEARCH_OVERHEAD = 1.2  # nanoseconds to score a pair of rows in float64, beyond its distance
STORED_SECONDS = 5e-10  # per pair of rows in a replicate, with stored distances
LANE_SECONDS, LANE_COLUMN_SECONDS = 5e-11, 6e-11  # per pair in a SIMD lane, and per column
SHUFFLE_SECONDS = 2 * NANOSECOND  # per row
CACHED_BYTES = 2**25  # about a last-level cache
# Reading a stored distance costs about as much as computing a distance over this many columns.
COLUMNS_PER_CACHED_READ, COLUMNS_PER_MEMORY_READ = 6, 12

# cython_ext/exact_search/bound.pxi bounds a replicate by about one mean distance for each block of
# rows, plus a few for the two cuts. These are the blocks' usual and largest share of the threshold.
USUAL_BLOCK_SHARE, MAX_BLOCK_SHARE = 1 / 3, 2 / 3
MIN_THRESHOLD = 15  # in mean distances; the cuts alone would use up a lower threshold
MIN_BLOCK_ROWS = 6  # shorter blocks save almost no time
MAX_BOUND_COST = 0.5  # the most time that a bound may take, as a share of a full replicate's
BOUND_PAIR_COST = 0.5  # a pair's time in a bound, relative to the observed search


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
            self._lanes = kernels.VECTOR_LANES
        else:
            self.replicate_seconds = self.observe_seconds

    def bounding_work(self, numbers: list[int], threshold: float, workers: Workers) -> Work:
        search, n = self.search, self.n
        if threshold > search.upper_bound:
            self.ranges.cap(search.upper_bound)
            return NO_WORK
        if not threshold > MIN_THRESHOLD * search.mean_distance:
            return NO_WORK
        rows_per_distance = n * search.mean_distance / threshold
        seconds_per_block_row = BOUND_PAIR_COST * self.observe_seconds / n
        max_length = MAX_BOUND_COST * self.replicate_seconds / seconds_per_block_row
        if max_length < max(rows_per_distance / MAX_BLOCK_SHARE, MIN_BLOCK_ROWS):
            return NO_WORK
        usual_length = max(rows_per_distance / USUAL_BLOCK_SHARE, MIN_BLOCK_ROWS)
        length = math.ceil(min(usual_length, max_length))
        bound = partial(search.bound, self.shuffler, self.ranges, length, workers.stop)
        seconds = n * SHUFFLE_SECONDS + length * seconds_per_block_row
        return as_tasks(bound, numbers, seconds, kernels.VECTOR_LANES)

    def setup_work(self, workers: Workers) -> Work:
        if not (strips := self.search.reserve_matrix()):
            return NO_WORK
        # A strip's cost is proportional to its index, so equal tasks end at square roots.
        count = math.ceil(self.observe_seconds / TASK_SECONDS)
        cuts = sorted({round(strips * math.sqrt(share / count)) for share in range(count + 1)})
        store = partial(self.search.store, workers.stop)
        return Work([partial(store, *ends) for ends in pairwise(cuts)], self.observe_seconds)


def _stores_distances(n: int, series: Series, alpha: float) -> bool:
    """Decide whether replicates read a distance matrix. This affects speed, never the result."""
    cached = FLOAT32_BYTES * n * n < CACHED_BYTES
    columns_per_read = COLUMNS_PER_CACHED_READ if cached else COLUMNS_PER_MEMORY_READ
    if alpha in (1, 2) and len(series.points) <= columns_per_read:
        return False
    # Each segment's share of the memory budget is its share of the rows.
    return FLOAT32_BYTES * n * series.n <= memory_budget()
