"""Splitting segments, strongest first, for as long as the permutation test allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.dependence import autocorrelated, estimated_block
from ecp_polars.series.preparation import Series


@dataclass
class Splitter:
    """Splits a series. With `allowed`, only at the points that it marks.

    Replicates may split anywhere, so the test holds however `allowed` was chosen from the data.
    """

    series: Series
    options: EnergyOptions
    workers: Workers
    fast: bool
    allowed: NDArray[np.uint8] | None = None

    # The outcome, in the order of discovery. Positions count points.
    positions: list[int] = field(default_factory=list)
    statistics: list[float] = field(default_factory=list)
    p_values: list[float] = field(default_factory=list)  # of each test, a failed last one too
    replicates: list[int] = field(default_factory=list)  # likewise
    rejected: int | None = None

    def run(self, k: int | None = None) -> None:
        """Take `k` splits untested or, without `k`, all that pass."""
        series, options, workers = self.series, self.options, self.workers
        segments = self._searched([0, series.n]) if k != 0 else []
        while segments:
            best = _strongest(segments)
            if best.search.statistic == -math.inf:  # `allowed` leaves no split
                break
            if k is None:
                workers.progress.status = f"testing change {len(self.positions) + 1}"
                if options.dependence is not None:
                    _shuffle_in_blocks(segments, self._block(best.position))
                p_value, replicates = permutation_test(segments, best, options, workers)
                self.p_values.append(p_value)
                self.replicates.append(replicates)
                if p_value > options.sig_level:
                    self.rejected = best.position
                    break
            self.positions.append(best.position)
            self.statistics.append(best.search.refined * series.unit)
            if len(self.positions) == k:
                break
            edges, place = [best.start, best.position, best.end], segments.index(best)
            del best, segments[place]  # frees its distances before the halves store theirs
            segments[place:place] = self._searched(edges)
        if self.p_values and options.dependence is None:
            series.notices.extend(autocorrelated(series.points, self._edges(), workers))

    def detection(self) -> Detection:
        """Return the changes in ascending order, at the caller's rows."""
        order = sorted(range(len(self.positions)), key=self.positions.__getitem__)
        return EnergyDetection(
            self.series,
            self.series.rows(sorted(self.positions)).tolist(),
            [self.p_values[index] if self.p_values else None for index in order],
            [self.statistics[index] for index in order],
        )

    def _edges(self, *more: int) -> list[int]:
        return sorted([0, *self.positions, *more, self.series.n])

    def _block(self, candidate: int) -> int:
        if isinstance(self.options.dependence, int):
            return self.options.dependence
        return estimated_block(self.series.points, self._edges(candidate), self.workers)

    def _searched(self, edges: list[int]) -> list[Segment]:
        """Return the stretches between `edges` that are long enough to split, each searched."""
        workers, allowed = self.workers, self.allowed
        workers.progress.status = f"searching {edges[-1] - edges[0]:,} rows"
        segments = [
            Segment(self.series, start, end, self.options, workers, self.fast)
            for start, end in pairwise(edges)
            if end - start >= 2 * self.options.min_size
        ]
        tasks: list[Callable[[], None]] = [
            partial(
                s.search.observe,
                None if allowed is None else allowed[s.start : s.end],
                workers.stop,
            )
            for s in segments
        ]
        if (
            len(segments) == 1
            and segments[0].search.ready
            and self.options.tests
            and self.options.dependence is None
        ):
            # The threads that would wait for the search run the first replicates.
            ahead = min((workers.threads - 1) * kernels.VECTOR_LANES, self.options.permutations)
            tasks += segments[0].extend(ahead, workers)
        workers.run(tasks, sum(segment.observe_seconds for segment in segments))
        return segments


def _shuffle_in_blocks(segments: list[Segment], block: int) -> None:
    for segment in segments:
        segment.shuffle_in_blocks(block)


def _strongest(segments: list[Segment]) -> Segment:
    """Return the segment with the highest statistic; the leftmost on a tie."""
    top = max(segments, key=lambda segment: segment.search.statistic).search
    floor = top.statistic - top.tolerance
    return next(s for s in segments if s.search.statistic + s.search.tolerance >= floor)
