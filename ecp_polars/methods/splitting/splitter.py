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
from ecp_polars.methods.splitting.candidates import Candidates
from ecp_polars.methods.splitting.hidden import Step, hidden_steps
from ecp_polars.methods.splitting.kept_block import KeptBlock
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.remainders import Remainders
from ecp_polars.methods.splitting.searches import segment_of
from ecp_polars.methods.splitting.segment import Precedent, Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.assumptions import broken_assumptions
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.preparation import Series, no_room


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
    _kept: KeptBlock = field(default_factory=KeptBlock)

    def run(self, k: int | None = None) -> None:
        """Take `k` splits untested or, without `k`, all that pass."""
        if k == 0:
            return
        if self.series.n < 2 * self.options.min_size:
            self.series.notices.append(no_room(self.series, self.options.min_size))
        while not self._split(k):
            pass
        if self.p_values:
            self._check_assumptions()

    def _split(self, k: int | None) -> bool:
        """Go on from the changes so far. Return False if those were revised, and it must rerun."""
        series, options = self.series, self.options
        candidates = Candidates(options.permutations)
        remainders = Remainders(series, options, self.workers, self.allowed)
        candidates.add(self._searched(self._edges(), remainders, Precedent()))
        while candidates:
            best = candidates.strongest()
            if best.search.statistic == -math.inf:  # `allowed` leaves no split
                break
            if k is None:
                outcome = self._test(best, candidates)
                if outcome is None:
                    return False
                p_value, replicates = outcome
                if p_value > options.sig_level and self._finds_hidden_steps(best):
                    self._take_plain_steps()
                    return False
                self.p_values.append(p_value)
                self.replicates.append(replicates)
                if p_value > options.sig_level:
                    self.rejected = best.position
                    break
            self.positions.append(best.position)
            self.statistics.append(best.search.refined * series.unit)
            if len(self.positions) == k:
                break
            edges, precedent = [best.start, best.position, best.end], best.precedent_for_parts()
            remainders.note_split(best)
            candidates.remove(best)
            del best  # frees its distances before the halves store theirs
            candidates.add(self._searched(edges, remainders, precedent))
        return True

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

    def _test(self, best: Segment, candidates: Candidates) -> tuple[float, int] | None:
        """Return the p-value and the number of replicates, or None if changes were taken back."""
        options, found = self.options, len(self.positions)
        self.workers.progress.status = f"testing change {found + 1}"

        def tested() -> tuple[float, int]:
            return permutation_test(candidates.rivals(best), best, options, self.workers)

        if self.fast and self._kept.is_usable:
            p_value, replicates = tested()
            if p_value <= min(1 / (1 + replicates), options.sig_level):
                self._kept.use()
                return p_value, replicates
        if options.dependence == "auto":
            block = self._estimated_block(best.position)
            if doubtful := self._kept.renew(block, found):
                for outcome in (self.positions, self.statistics, self.p_values, self.replicates):
                    del outcome[-doubtful:]
                return None
            candidates.shuffle_in_blocks(block)
        elif options.dependence is not None:
            candidates.shuffle_in_blocks(options.dependence)
        return tested()

    def _estimated_block(self, candidate: int) -> int:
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
        self._kept = KeptBlock()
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

    def _searched(
        self, edges: list[int], remainders: Remainders, precedent: Precedent
    ) -> list[Segment]:
        """Return the stretches between `edges` that are long enough to split, each searched."""
        workers, allowed = self.workers, self.allowed
        segments: list[Segment] = []
        tasks: list[Callable[[], None]] = []
        seconds = 0.0
        for start, end in pairwise(edges):
            if end - start < 2 * self.options.min_size:
                continue
            workers.progress.status = f"searching {edges[-1] - edges[0]:,} rows"
            segment: Segment | None = remainders.searched(start, end)
            if segment is None:
                segment = segment_of(self.series, start, end, self.options, workers, fast=self.fast)
                own = None if allowed is None else allowed[start:end]
                tasks.append(partial(segment.search.observe, own, workers.stop))
                seconds += segment.observe_seconds
            segment.precedent = precedent
            segments.append(segment)
        workers.run(tasks, seconds)
        return segments
