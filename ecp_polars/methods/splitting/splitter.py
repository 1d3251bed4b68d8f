"""Binary segmentation: split the strongest segment for as long as the permutation test passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.changes.sides import split_statistic
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.block_cache import BlockLengthCache
from ecp_polars.methods.splitting.candidates import Candidates
from ecp_polars.methods.splitting.hidden_steps import Step, hidden_steps
from ecp_polars.methods.splitting.permutation import permutation_test
from ecp_polars.methods.splitting.remainders import Remainders
from ecp_polars.methods.splitting.searches import make_segment
from ecp_polars.methods.splitting.segment import ParentMaximum, Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.assumptions import broken_assumptions
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.preparation import Series, too_short_notice


@dataclass
class Splitter:
    """The loop of E-Divisive and of tested E-Agglo. `allowed` flags the points that may be splits.

    Replicates may split anywhere, so the test is valid however `allowed` was chosen from the data.
    """

    series: Series
    options: EnergyOptions
    workers: Workers
    fast: bool
    allowed: NDArray[np.uint8] | None = None

    # The results, in the order of discovery. Positions count points, not the user's rows.
    positions: list[int] = field(default_factory=list)
    statistics: list[float] = field(default_factory=list)
    p_values: list[float] = field(default_factory=list)  # of each test, a failed last one too
    replicates: list[int] = field(default_factory=list)  # likewise
    rejected: int | None = None

    # the hidden steps; None until they have been looked for
    _hidden: list[Step] | None = None
    _block_cache: BlockLengthCache = field(default_factory=BlockLengthCache)

    def run(self, k: int | None = None) -> None:
        """Take `k` splits untested or, without `k`, all that pass the test."""
        if k == 0:
            return
        series, min_size = self.series, self.options.min_size
        if series.n < 2 * min_size:
            series.notices.append(too_short_notice(series, min_size))
        while not self._split(k):
            pass
        if self.p_values:
            edges, independent = self._edges(), self.options.dependence is None
            series.notices.extend(
                broken_assumptions(series, edges, min_size, self.workers, independent=independent)
            )

    def _split(self, k: int | None) -> bool:
        """Continue from the changes so far. Return False if they were revised, to be run again."""
        series, options = self.series, self.options
        candidates = Candidates(options.permutations)
        remainders = Remainders(series, options, self.workers, self.allowed)
        candidates.add(self._search_segments(self._edges(), remainders, ParentMaximum()))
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
                    self._accept_clear_steps()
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
            edges, parent_maximum = [best.start, best.position, best.end], best.maximum_for_parts()
            remainders.record_split(best)
            candidates.remove(best)
            del best  # frees its distance matrix before the two parts allocate theirs
            candidates.add(self._search_segments(edges, remainders, parent_maximum))
        return True

    def detection(self) -> Detection:
        """Return the changes in ascending order, at the user's rows."""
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
        """Return the p-value and the number of replicates, or None if changes were withdrawn."""
        options, found = self.options, len(self.positions)
        self.workers.progress.status = f"testing change {found + 1}"

        def run_test() -> tuple[float, int]:
            return permutation_test(candidates.competitors(best), best, options, self.workers)

        # A cached block length is trusted only if no replicate reaches the statistic.
        if self.fast and self._block_cache.is_usable:
            p_value, replicates = run_test()
            if p_value <= min(1 / (1 + replicates), options.sig_level):
                self._block_cache.use()
                return p_value, replicates
        if options.dependence == "auto":
            edges = {*self._edges(best.position), *(step.position for step in self._hidden or [])}
            block = estimated_block(self.series.points, sorted(edges), self.workers)
            if to_retest := self._block_cache.renew(block, found):
                for outcome in (self.positions, self.statistics, self.p_values, self.replicates):
                    del outcome[-to_retest:]
                return None
            candidates.shuffle_in_blocks(block)
        elif options.dependence is not None:
            candidates.shuffle_in_blocks(options.dependence)
        return run_test()

    def _finds_hidden_steps(self, failed: Segment) -> bool:
        """Look, at most once, for steps that blocks of an estimated length have hidden."""
        options = self.options
        if options.dependence != "auto" or failed.shuffler.block == 1 or self._hidden is not None:
            return False
        self.workers.progress.status = "looking for steps that the blocks hide"
        self._hidden = hidden_steps(self.series, self._edges(), options.min_size, self.workers)
        return bool(self._hidden)

    def _accept_clear_steps(self) -> None:
        """Accept the clear hidden steps as changes. The test that just failed is then repeated."""
        series, options = self.series, self.options
        self._block_cache = BlockLengthCache()
        steps = [s for s in self._hidden or [] if s.is_clear and s.p_value <= options.sig_level]
        edges = self._edges(*(step.position for step in steps))
        for step in steps:
            index = edges.index(step.position)
            around = edges[index - 1 : index + 2]
            self.positions.append(step.position)
            self.statistics.append(split_statistic(series, around, self.workers))
            # The p-value is never below the smallest that the user's permutations could give.
            self.p_values.append(max(step.p_value, 1 / (options.permutations + 1)))
            self.replicates.append(0)

    def _search_segments(
        self, edges: list[int], remainders: Remainders, parent_maximum: ParentMaximum
    ) -> list[Segment]:
        """Search the segments between `edges` that are long enough to split, and return them."""
        options, workers, allowed = self.options, self.workers, self.allowed
        segments: list[Segment] = []
        tasks: list[Callable[[], None]] = []
        seconds = 0.0
        for start, end in pairwise(edges):
            if end - start < 2 * options.min_size:
                continue
            workers.progress.status = f"searching {edges[-1] - edges[0]:,} rows"
            segment: Segment | None = remainders.search_prefix(start, end)
            if segment is None:
                segment = make_segment(self.series, start, end, options, workers, fast=self.fast)
                allowed_here = None if allowed is None else allowed[start:end]
                tasks.append(partial(segment.search.observe, allowed_here, workers.stop))
                seconds += segment.observe_seconds
            segment.parent_maximum = parent_maximum
            segments.append(segment)
        workers.run(tasks, seconds)
        return segments
