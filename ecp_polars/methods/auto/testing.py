"""E-Divisive's permutation test, on scores that the method makes of a series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.energy.options import EXCEEDANCES
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series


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
        """Wrap scores of shape (d, n), each at most 1 in size."""
        n = scores.shape[1]
        return Series(n, n, None, [], scores, self.options.alpha, 1.0, [0], False, None)

    def segment(self, series: Series, start: int, end: int, min_size: int) -> Segment:
        """Make a segment of at least 2 * `min_size` points, which `search` must see next."""
        options = _lowered(self.options, self.share, min_size)
        return Segment(series, start, end, options, self.workers, options.search != "exact")

    def search(self, segments: Sequence[Segment], allowed: NDArray[np.uint8] | None = None) -> None:
        """Find the best split of each segment, among the points that are `allowed`."""
        stop = self.workers.stop
        tasks = [
            partial(s.search.observe, None if allowed is None else allowed[s.start : s.end], stop)
            for s in segments
        ]
        self.workers.run(tasks, sum(segment.observe_seconds for segment in segments))

    def p_value(self, segments: Sequence[Segment], best: Segment) -> float | None:
        """Test the split of `best` against all the segments, shuffled. None if it fails."""
        options = _lowered(self.options, self.share, self.options.min_size)
        if best.search.statistic == -math.inf:
            return None
        p_value = permutation_test(segments, best, options, self.workers)[0]
        if p_value > options.sig_level:
            return None
        return min(p_value / self.share, self.options.sig_level)


@lru_cache(maxsize=256)
def _lowered(options: AutoOptions, share: float, min_size: int) -> AutoOptions:
    level = options.sig_level * share
    permutations = options.permutations
    if share < 1:
        permutations = max(permutations, math.ceil(EXCEEDANCES / level) - 1)
    return replace(options, sig_level=level, permutations=permutations, min_size=min_size)
