"""Searching only the first rows of what is left when change after change is peeled off a segment.

Where a level goes up and down at even intervals, the best split is the first change each time.
Searching the whole remainder for each would take rows times changes. Its first rows are given the
features and the grid of the whole, and an `Outlook` shows that no later split could win.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import features_of
from ecp_polars.methods.energy.left_out import left_out_of
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.energy.tally import Tally
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.outlook import Outlook
from ecp_polars.methods.splitting.segment import NO_WORK, Segment, Work
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

# These decide when the first rows are tried, and so change only the speed.
FEWEST_VALUES = 50_000  # fewer are quick to search whole
LARGEST_PEEL = 1 / 100  # of a segment's rows
PEELS_BEFORE_AN_ANCHOR = 6  # it costs about so many whole searches
FIRST_TRY = 16  # times the rows of the last peel
LAST_TRY = 1 / 4  # of the remainder's rows
LEAST_OF_ANCHOR = 3 / 4  # of its rows; a shorter remainder needs a new one

FEWEST_DISTINCT = 1 / 2  # of the rows of several columns; with fewer, a tie could fall another way


class Anchor:
    """What a segment that was searched whole knows of its remainders."""

    def __init__(
        self, segment: GridSegment, series: Series, options: EnergyOptions, workers: Workers
    ) -> None:
        points = series.points[:, segment.start : segment.end]
        self.start, self.n, self.block = segment.start, segment.n, segment.shuffler.block
        left_out = left_out_of(points, segment.features, options.alpha, workers)
        self.outlook = Outlook(segment.features, left_out, options.min_size, workers)
        self.unlikely = segment.unlikely(left_out)
        self._values, self._tallied_from = series.points[0], segment.start
        self._tally = Tally(points[0]) if len(points) == 1 else None

    def serves(self, segment: Segment) -> bool:
        """Say whether what follows the split of `segment` is still much like the anchor."""
        is_long = segment.end - segment.position >= LEAST_OF_ANCHOR * self.n
        return is_long and segment.shuffler.block == self.block

    def tally(self, start: int) -> Tally | None:
        """Return the tally of a single column from `start` on. Each start is past the last."""
        if self._tally is not None:
            self._tally.remove(self._values[self._tallied_from : start])
            self._tallied_from = start
        return self._tally


class Remainder(GridSegment):
    """A segment whose `search` holds only its first `rows`."""

    _whole: "kernels.GridSearch | None" = None  # made when a replicate must be run

    def __init__(
        self,
        series: Series,
        start: int,
        end: int,
        options: EnergyOptions,
        workers: Workers,
        anchor: Anchor,
        rows: int,
    ) -> None:
        self._points, self._anchor = series.points[:, start:end], anchor
        features = features_of(self._points, options.alpha, workers, rows, anchor.tally(start))
        super().__init__(series, start, end, options, features)

    def unlikely(self, left_out: Floats | None = None) -> float:
        if self.shuffler.block != self._anchor.block:
            return math.inf
        # The anchor's far rows may all be among these fewer ones.
        return self._anchor.unlikely * self._anchor.n / self.n

    def preparing(self, workers: Workers) -> Work:
        if self._whole is not None:
            return NO_WORK
        self._whole = self._search_of(features_of(self._points, self._options.alpha, workers))
        return Work([partial(self._whole.observe, None, workers.stop)], self.replicate_seconds)

    def _of_all_rows(self) -> "kernels.GridSearch":
        assert self._whole is not None
        return self._whole


@dataclass
class _Peeling:
    """A run of remainders, each a little shorter than the last."""

    peels: int = 0
    last_peel: int = 0  # rows
    anchor: Anchor | None = None


@dataclass
class Remainders:
    """Follows the splits of one series, and searches the remainders that they leave."""

    series: Series
    options: EnergyOptions
    workers: Workers
    allowed: NDArray[np.uint8] | None

    _peelings: dict[int, _Peeling] = field(default_factory=dict)  # by the end that they share

    def note_split(self, segment: Segment) -> None:
        """Take in that `segment` is being split at its position."""
        peeling = self._peelings.pop(segment.end, _Peeling())
        peel = segment.position - segment.start
        is_large = segment.n * len(self.series.points) >= FEWEST_VALUES
        if not (is_large and peel <= LARGEST_PEEL * segment.n and isinstance(segment, GridSegment)):
            return
        self._peelings[segment.end] = peeling
        peeling.peels, peeling.last_peel = peeling.peels + 1, peel
        if peeling.anchor is not None and not peeling.anchor.serves(segment):
            peeling.anchor = None
        is_due = peeling.anchor is None and peeling.peels >= PEELS_BEFORE_AN_ANCHOR
        if is_due and not isinstance(segment, Remainder) and not _may_tie(segment, peel):
            peeling.anchor = Anchor(segment, self.series, self.options, self.workers)

    def searched(self, start: int, end: int) -> Remainder | None:
        """Return these rows as a searched segment, if their first rows settle the best split."""
        peeling = self._peelings.get(end)
        if peeling is None or (anchor := peeling.anchor) is None:
            return None
        workers, rows = self.workers, FIRST_TRY * peeling.last_peel
        while True:
            remainder = Remainder(self.series, start, end, self.options, workers, anchor, rows)
            allowed = None if self.allowed is None else self.allowed[start : start + rows]
            workers.call(remainder.search.observe, allowed, seconds=remainder.observe_seconds)
            horizon = anchor.outlook.horizon(remainder.search.statistic)
            if horizon <= rows:
                is_alike = anchor.outlook.suits(remainder.features, start - anchor.start)
                return remainder if is_alike else None
            if horizon > LAST_TRY * remainder.n:
                return None
            rows = int(horizon)


def _may_tie(segment: GridSegment, peel: int) -> bool:
    """Say whether rounding may choose among equal splits, as it does where rows repeat.

    The first rows of several columns are centred on their own mean, and so round in another way.
    """
    if segment.features.codes is not None:
        return False
    lengths = segment.features.table[: FIRST_TRY * peel, -1]
    return len(np.unique(lengths)) < FEWEST_DISTINCT * len(lengths)
