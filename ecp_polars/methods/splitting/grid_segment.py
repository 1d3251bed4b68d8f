"""A segment of the fast search, and the upper bounds that let its replicates be skipped."""

import math

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import Features
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.segment import NO_WORK, ParentMaximum, Segment, Work
from ecp_polars.methods.splitting.upper_bound import block_upper_bound, replicate_upper_bound
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

# Rough timings. They decide how the work is divided, and never affect the result.
FEATURE_SECONDS = 4e-10  # one feature of one row, in a replicate on the grid
REPLICATES_PER_SEARCH = 8  # the cost of the observed search, with its refinement

MIN_BOUND = 60  # in mean distances; upper_bound.py never gives less

# A segment's replicates resemble those of the segment that it was split from. So a multiple of the
# parent's highest replicate serves as a heuristic upper bound, if enough were computed.
# It serves where the proved bound cannot: for smaller steps, and for tests with seasons or blocks.
MIN_PARENT_REPLICATES = 100
PARENT_MARGIN = 2  # times the parent's highest replicate
# A few outliers can land in one window, too rarely for the parent's replicates to have shown it.
# The proved bound allows for outliers, so the heuristic bound is at least this share of it.
MIN_SHARE_OF_PROVED = 1 / 4


class GridSegment(Segment):
    """A segment of the fast search."""

    search: "kernels.GridSearch"

    def __init__(
        self, series: Series, start: int, end: int, options: EnergyOptions, features: Features
    ) -> None:
        super().__init__(series, start, end, options)
        self.features, self.search = features, self._make_search(features)
        row_seconds = features.table.shape[1] * FEATURE_SECONDS
        self.replicate_seconds = self.n * row_seconds
        self.observe_seconds = REPLICATES_PER_SEARCH * features.n * row_seconds

    def _make_search(self, features: Features) -> "kernels.GridSearch":
        table, codes, _, mean_square, unit = features
        return kernels.GridSearch(table, codes, mean_square, unit, self._options.min_size)

    def upper_bound(self, approximation_error: Floats | None = None) -> float:
        """Return the bound of upper_bound.py. It is proved only for unrestricted shuffles."""
        options, block = self._options, self.shuffler.block
        grid = (options.min_size, self.search.splits, options.permutations)
        row_bound = replicate_upper_bound(self.features, *grid, approximation_error)
        if block == 1:
            return row_bound
        return max(row_bound, block_upper_bound(self.features, block, *grid))

    def bounding_work(self, numbers: list[int], threshold: float, workers: Workers) -> Work:
        if self.ranges.upper_bound < math.inf:
            return NO_WORK
        maximum, block = self.parent_maximum
        inherited = PARENT_MARGIN * maximum / self.n if block == self.shuffler.block else math.inf
        is_free = self.shuffler.is_free
        if (is_free and threshold > MIN_BOUND * self.search.mean_distance) or threshold > inherited:
            proved = self.upper_bound()
            heuristic = max(inherited, MIN_SHARE_OF_PROVED * proved)
            self.ranges.cap(min(heuristic, proved) if is_free else heuristic)
        return NO_WORK

    def maximum_for_parts(self) -> ParentMaximum:
        ranges = (self.ranges[number] for number in range(len(self.ranges)))
        statistics = [low for low, high in ranges if low == high]
        if len(statistics) < MIN_PARENT_REPLICATES:
            return self.parent_maximum
        return ParentMaximum(max(statistics) * self.n, self.shuffler.block)
