"""A segment of the fast search, and the statistics for which its replicates need not run."""

import math

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import features_of, of_ranks
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.ceiling import unlikely_statistic
from ecp_polars.methods.splitting.segment import NO_WORK, Segment, Work
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

LONGEST_ON_A_FINE_GRID = 50_000  # rows; past it, time counts for more than the last of the power
FINE_DENSITY, COARSE_DENSITY = 8, 4  # steps in the grid's shortest window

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
        if self.ranges.ceiling < math.inf or self.shuffler.block > 1:
            return NO_WORK
        n, options, search = self.end - self.start, self._options, self.search
        foretold = PRECEDENT_MARGIN * self.precedent / n
        may_be_proved = self.shuffler.is_free and bar > LOWEST_CEILING * search.mean_distance
        if may_be_proved or bar > foretold:
            unlikely = unlikely_statistic(
                self._features, n, options.min_size, search.splits, options.permutations
            )
            ceiling = max(foretold, LEAST_OF_CEILING * unlikely)
            self.ranges.cap(min(ceiling, unlikely) if self.shuffler.is_free else ceiling)
        return NO_WORK

    def precedent_for_parts(self) -> float:
        ranges = (self.ranges[number] for number in range(len(self.ranges)))
        statistics = [low for low, high in ranges if low == high]
        if len(statistics) < FEWEST_FOR_A_PRECEDENT or self.shuffler.block > 1:
            return self.precedent
        return max(statistics) * (self.end - self.start)
