"""E-Divisive's permutation test, on scores that the method makes of a series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.energy.options import EXCEEDANCES
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.searches import segment_of
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

# By simulation, one replicate in ten reaches so many mean distances, and more if there are ties.
USUAL_DISTANCES, DISTANCES_A_LOG = 1.7, 1.7


@dataclass(frozen=True)
class Tester:
    """Tests at `share` of the level. Its p-values are raised to match, and so compare with it."""

    options: AutoOptions
    workers: Workers
    share: float = 1.0

    @property
    def level(self) -> float:
        """The chance that these tests accept a change which is not there."""
        return self.options.sig_level * self.share

    def with_share(self, share: float) -> "Tester":
        """Return the tester that has some of this one's share."""
        return Tester(self.options, self.workers, self.share * share)

    def series(self, scores: Floats) -> Series:
        """Wrap scores of shape (d, n): one column of ranks, or several of about their size."""
        n = scores.shape[1]
        return Series(n, n, None, [], scores, scores, self.options.alpha, 1.0, [0], False, None)

    def segment(self, series: Series, start: int, end: int, min_size: int) -> Segment:
        """Make a segment of at least 2 * `min_size` points, which `search` must see next."""
        options = _lowered(self.options, self.share, min_size)
        fast, ranked = options.search != "exact", len(series.points) == 1
        return segment_of(series, start, end, options, self.workers, fast=fast, ranked=ranked)

    def search(self, segments: Sequence[Segment]) -> None:
        """Find the best split of each segment."""
        tasks = [partial(segment.search.observe, None, self.workers.stop) for segment in segments]
        self.workers.run(tasks, sum(segment.observe_seconds for segment in segments))

    def p_value(self, segments: Sequence[Segment], best: Segment) -> float | None:
        """Test the split of `best` against all the segments, shuffled. None if it fails."""
        options = _lowered(self.options, self.share, self.options.min_size)
        if best.search.statistic == -math.inf:
            return None
        # Most splits fail, which a few replicates show. The others are worth as many as make the
        # raised p-value as fine as the caller's permutations would.
        enough = math.ceil((self.options.permutations + 1) / self.share) - 1
        for permutations in sorted({options.permutations, max(options.permutations, enough)}):
            asked = replace(options, permutations=permutations)
            if (p_value := permutation_test(segments, best, asked, self.workers)[0]) > self.level:
                return None
        return min(p_value / self.share, self.options.sig_level)

    def bound(self, excess: float) -> float:
        """Return the p-value of a break of a fit, which is rarer than the level by `excess`.

        It claims no more than the caller's permutations could have shown.
        """
        chance = self.options.sig_level * math.exp(-max(excess, 0))
        return max(chance, min(1 / (self.options.permutations + 1), self.options.sig_level))

    def is_hopeless(self, best: Segment, room: float) -> bool:
        """Say whether a split of ranks is so weak that a test would be a waste of time.

        `room` is how often min_size fits into its track's segments, beyond twice in each.
        """
        if self.level > AutoOptions.sig_level or self.options.alpha != 1 or room < 2:
            return False
        usual = USUAL_DISTANCES + DISTANCES_A_LOG * math.log(room)
        return best.search.statistic < usual * best.search.mean_distance


@lru_cache(maxsize=256)
def _lowered(options: AutoOptions, share: float, min_size: int) -> AutoOptions:
    level = options.sig_level * share
    permutations = math.ceil(EXCEEDANCES / level) - 1
    return replace(options, sig_level=level, permutations=permutations, min_size=min_size)
