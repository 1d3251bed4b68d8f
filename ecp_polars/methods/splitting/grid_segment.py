"""A segment of the fast search, and the statistics for which its replicates need not run."""

import math

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import Features
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.ceiling import unlikely_in_blocks, unlikely_statistic
from ecp_polars.methods.splitting.segment import NO_WORK, Precedent, Segment, Work
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

# Rough timings. They decide how the work is shared out, and never the answer.
FEATURE_SECONDS = 4e-10  # one feature of one row, in a replicate on the grid
REPLICATES_A_GRID_SEARCH = 8  # what the observed split costs, with its refinement

LOWEST_CEILING = 60  # mean distances; the inequality never gives less

# A remainder's replicates are much like those of the segment that it was part of.
FEWEST_FOR_A_PRECEDENT = 100  # replicates
PRECEDENT_MARGIN = 2  # over the highest of them
# A few far rows can meet in one window, too seldom for any of those replicates to have shown it.
# The inequality knows of such rows, so no precedent counts below this share of its ceiling.
LEAST_OF_CEILING = 1 / 4


class GridSegment(Segment):
    """A segment of the fast search."""

    search: "kernels.GridSearch"

    def __init__(
        self, series: Series, start: int, end: int, options: EnergyOptions, features: Features
    ) -> None:
        super().__init__(series, start, end, options)
        self.features, self.search = features, self._search_of(features)
        row_seconds = features.table.shape[1] * FEATURE_SECONDS
        self.replicate_seconds = self.n * row_seconds
        self.observe_seconds = REPLICATES_A_GRID_SEARCH * features.n * row_seconds

    def _search_of(self, features: Features) -> "kernels.GridSearch":
        table, codes, _, mean_square, unit = features
        return kernels.GridSearch(table, codes, mean_square, unit, self._options.min_size)

    def unlikely(self, left_out: Floats | None = None) -> float:
        """Return the ceiling that the inequality gives. It is proved only for free shuffles."""
        options, block = self._options, self.shuffler.block
        grid = (options.min_size, self.search.splits, options.permutations)
        of_rows = unlikely_statistic(self.features, *grid, left_out)
        if block == 1:
            return of_rows
        return max(of_rows, unlikely_in_blocks(self.features, block, *grid))

    def bounding(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        if self.ranges.ceiling < math.inf:
            return NO_WORK
        height, block = self.precedent
        foretold = PRECEDENT_MARGIN * height / self.n if block == self.shuffler.block else math.inf
        may_be_proved = self.shuffler.is_free and bar > LOWEST_CEILING * self.search.mean_distance
        if may_be_proved or bar > foretold:
            unlikely = self.unlikely()
            ceiling = max(foretold, LEAST_OF_CEILING * unlikely)
            self.ranges.cap(min(ceiling, unlikely) if self.shuffler.is_free else ceiling)
        return NO_WORK

    def precedent_for_parts(self) -> Precedent:
        ranges = (self.ranges[number] for number in range(len(self.ranges)))
        statistics = [low for low, high in ranges if low == high]
        if len(statistics) < FEWEST_FOR_A_PRECEDENT:
            return self.precedent
        return Precedent(max(statistics) * self.n, self.shuffler.block)
