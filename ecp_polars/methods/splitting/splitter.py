"""Splitting segments, strongest first, for as long as the permutation test allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.changes.segments import split_statistic
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.searches import segment_of
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.assumptions import broken_assumptions
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.preparation import Series, no_room
from ecp_polars.series.steps import Step, hidden_steps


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

    _steps: list[Step] | None = None  # those that blocks hid, once they have been looked for

    def run(self, k: int | None = None) -> None:
        """Take `k` splits untested or, without `k`, all that pass."""
        series, options, workers = self.series, self.options, self.workers
        if k != 0 and series.n < 2 * options.min_size:
            series.notices.append(no_room(series, options.min_size))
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
                    if self._finds_hidden_steps(best):
                        del best, segments[:]  # frees their distances
                        self._take_plain_steps()
                        segments = self._searched(self._edges())
                        continue
                    self.rejected = best.position
                    break
            self.positions.append(best.position)
            self.statistics.append(best.search.refined * series.unit)
            if len(self.positions) == k:
                break
            edges, place = [best.start, best.position, best.end], segments.index(best)
            precedent = best.precedent_for_parts()
            del best, segments[place]  # frees its distances before the halves store theirs
            segments[place:place] = self._searched(edges, precedent)
        if self.p_values:
            self._check_assumptions()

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
        edges = {*self._edges(candidate), *(step.position for step in self._steps or [])}
        return estimated_block(self.series.points, sorted(edges), self.workers)

    def _finds_hidden_steps(self, failed: Segment) -> bool:
        """Look once for steps that blocks of an estimated length have hidden."""
        options = self.options
        if options.dependence != "auto" or failed.shuffler.block == 1 or self._steps is not None:
            return False
        self.workers.progress.status = "looking for steps that the blocks hide"
        self._steps = hidden_steps(self.series, self._edges(), options.min_size, self.workers)
        return bool(self._steps)

    def _take_plain_steps(self) -> None:
        """Record them in place of the test that has just failed, which will be run anew."""
        series, options = self.series, self.options
        del self.p_values[-1], self.replicates[-1]
        steps = [s for s in self._steps or [] if s.is_plain and s.p_value <= options.sig_level]
        edges = self._edges(*(step.position for step in steps))
        for step in steps:
            index = edges.index(step.position)
            around = edges[index - 1 : index + 2]
            self.positions.append(step.position)
            self.statistics.append(split_statistic(series, around, self.workers))
            # No p-value claims more than the caller's permutations could have shown.
            self.p_values.append(max(step.p_value, 1 / (options.permutations + 1)))
            self.replicates.append(0)

    def _check_assumptions(self) -> None:
        series, options = self.series, self.options
        independent = options.dependence is None
        series.notices.extend(
            broken_assumptions(
                series, self._edges(), options.min_size, self.workers, independent=independent
            )
        )

    def _searched(self, edges: list[int], precedent: float = math.inf) -> list[Segment]:
        """Return the stretches between `edges` that are long enough to split, each searched."""
        workers, allowed = self.workers, self.allowed
        workers.progress.status = f"searching {edges[-1] - edges[0]:,} rows"
        segments = [
            segment_of(self.series, start, end, self.options, workers, fast=self.fast)
            for start, end in pairwise(edges)
            if end - start >= 2 * self.options.min_size
        ]
        for segment in segments:
            segment.precedent = precedent
        tasks: list[Callable[[], None]] = [
            partial(
                s.search.observe,
                None if allowed is None else allowed[s.start : s.end],
                workers.stop,
            )
            for s in segments
        ]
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
