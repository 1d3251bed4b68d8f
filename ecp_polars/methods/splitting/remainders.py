"""Searching only the first rows of a long remainder, when many short pieces are split off.

Where a level goes up and down at even intervals, the best split is the first change each time.
Searching the whole remainder for each change would take O(rows * changes) time. Instead, the first
rows are searched with the features and the grid of the whole remainder, and a `PruningBound` shows
that no later split could have a higher statistic. So the split and its statistic are the same as
without pruning. Several columns are still sorted for each change, because their landmarks depend on
the remainder's median.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import compute_features
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.value_counts import ValueCounts
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.pruning_bound import PruningBound, measure_approximation_error
from ecp_polars.methods.splitting.segment import NO_WORK, Segment, Work
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

# These decide when pruning is tried, and so affect only the speed.
MIN_VALUES = 50_000  # a segment with fewer values is quick to search whole
MAX_PIECE_SHARE = 1 / 100  # of a segment's rows, in a piece that counts as short
MIN_PIECES = 6  # short pieces in a row before the bound is measured, which costs as many searches
FIRST_PREFIX = 16  # the rows searched first, as a multiple of the length of the last piece
MAX_PREFIX_SHARE = 1 / 4  # of the remainder's rows; if more are needed, it is searched whole
MIN_ANCESTOR_SHARE = 3 / 4  # of the ancestor's rows; a shorter remainder needs new bounds

MIN_DISTINCT_SHARE = 1 / 2  # of multivariate rows; with fewer distinct ones, splits may tie


class Ancestor:
    """The bounds measured on a segment that was searched whole, which its remainders reuse."""

    def __init__(
        self, segment: GridSegment, series: Series, options: EnergyOptions, workers: Workers
    ) -> None:
        points = series.points[:, segment.start : segment.end]
        self.start, self.n, self.block = segment.start, segment.n, segment.shuffler.block
        error = measure_approximation_error(points, segment.features, options.alpha, workers)
        self.pruning_bound = PruningBound(segment.features, error, options.min_size, workers)
        self.upper_bound = segment.upper_bound(error)
        self._values, self._counted_from = series.points[0], segment.start
        self._counts = ValueCounts(points[0]) if len(points) == 1 else None

    def applies_after(self, segment: Segment) -> bool:
        """Say whether the bounds still apply to the rows after the split of `segment`."""
        is_long = segment.end - segment.position >= MIN_ANCESTOR_SHARE * self.n
        return is_long and segment.shuffler.block == self.block

    def value_counts(self, start: int) -> ValueCounts | None:
        """Return the value counts of a single column from `start` on. Calls must ascend."""
        if self._counts is not None:
            self._counts.remove(self._values[self._counted_from : start])
            self._counted_from = start
        return self._counts


class Remainder(GridSegment):
    """A segment whose `search` covers only its first `rows`."""

    _whole: "kernels.GridSearch | None" = None  # of all the rows; built if replicates must run

    def __init__(
        self,
        series: Series,
        start: int,
        end: int,
        options: EnergyOptions,
        workers: Workers,
        ancestor: Ancestor,
        rows: int,
    ) -> None:
        self._points, self._ancestor = series.points[:, start:end], ancestor
        counts = ancestor.value_counts(start)
        features = compute_features(self._points, options.alpha, workers, rows, counts)
        super().__init__(series, start, end, options, features)

    def upper_bound(self, approximation_error: Floats | None = None) -> float:
        if self.shuffler.block != self._ancestor.block:
            return math.inf
        # All of the ancestor's outliers may be in this shorter segment, so the bound is scaled up.
        return self._ancestor.upper_bound * self._ancestor.n / self.n

    def setup_work(self, workers: Workers) -> Work:
        if self._whole is not None:
            return NO_WORK
        self._whole = self._make_search(
            compute_features(self._points, self._options.alpha, workers)
        )
        return Work([partial(self._whole.observe, None, workers.stop)], self.replicate_seconds)

    def _replicate_search(self) -> "kernels.GridSearch":
        assert self._whole is not None
        return self._whole


@dataclass
class _Chain:
    """Consecutive splits that each took a short piece off the start of the last remainder."""

    pieces: int = 0
    last_piece: int = 0  # rows
    ancestor: Ancestor | None = None


@dataclass
class Remainders:
    """Records the splits of one series, and searches the remainders that can be pruned."""

    series: Series
    options: EnergyOptions
    workers: Workers
    allowed: NDArray[np.uint8] | None

    _chains: dict[int, _Chain] = field(default_factory=dict)  # by the end of their segments

    def record_split(self, segment: Segment) -> None:
        """Record that `segment` is being split at its best position."""
        chain = self._chains.pop(segment.end, _Chain())
        piece = segment.position - segment.start
        is_large = segment.n * len(self.series.points) >= MIN_VALUES
        is_short = piece <= MAX_PIECE_SHARE * segment.n
        if not (is_large and is_short and isinstance(segment, GridSegment)):
            return
        self._chains[segment.end] = chain
        chain.pieces, chain.last_piece = chain.pieces + 1, piece
        if chain.ancestor is not None and not chain.ancestor.applies_after(segment):
            chain.ancestor = None
        is_due = chain.ancestor is None and chain.pieces >= MIN_PIECES
        if is_due and not isinstance(segment, Remainder) and not _may_tie(segment, piece):
            chain.ancestor = Ancestor(segment, self.series, self.options, self.workers)

    def search_prefix(self, start: int, end: int) -> Remainder | None:
        """Return these rows as a searched segment, or None if they must be searched whole."""
        chain = self._chains.get(end)
        if chain is None or (ancestor := chain.ancestor) is None:
            return None
        workers, bound, rows = self.workers, ancestor.pruning_bound, FIRST_PREFIX * chain.last_piece
        while True:
            remainder = Remainder(self.series, start, end, self.options, workers, ancestor, rows)
            allowed = None if self.allowed is None else self.allowed[start : start + rows]
            workers.call(remainder.search.observe, allowed, seconds=remainder.observe_seconds)
            horizon = bound.horizon(remainder.search.statistic)
            if horizon <= rows:
                is_similar = bound.is_valid_for(remainder.features, start - ancestor.start)
                return remainder if is_similar else None
            if horizon > MAX_PREFIX_SHARE * remainder.n:
                return None
            rows = int(horizon)


def _may_tie(segment: GridSegment, piece: int) -> bool:
    """Say whether rounding may decide between equal splits, as it does where rows repeat.

    With several columns, the features of the first rows are centred on the mean of those rows. They
    are then rounded differently from the features of the whole remainder.
    """
    if segment.features.codes is not None:
        return False
    squared_norms = segment.features.table[: FIRST_PREFIX * piece, -1]
    return len(np.unique(squared_norms)) < MIN_DISTINCT_SHARE * len(squared_norms)
