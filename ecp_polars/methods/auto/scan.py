"""E-Divisive on several tracks of scores at once, between the changes that are already known."""

from bisect import insort
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.methods.auto.candidates import Candidate
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.model.placing import Place
from ecp_polars.model.robust import SHORTEST
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


class Track:
    """Scores at some points of the timeline. Its rows count those points."""

    column: int | None = None  # whose scores they are, unless of several

    def __init__(
        self, points: Integers, width: int, breaks: list[int], options: AutoOptions
    ) -> None:
        """`breaks` are points at which the scores start afresh, whether or not they are changes."""
        n = len(points)
        self.points, self.breaks, self.options = points, breaks, options
        # A long series is searched for longer segments, which keeps the grid coarse.
        self.min_size = max(min(SHORTEST, n // 4), min(n // 100, 3 * SHORTEST), options.min_size)
        self.table = np.zeros((width, n))  # the scores of the segments in hand

    def scores(self, start: int, end: int) -> Floats:
        """Score the rows of one segment. For the test to hold, their order must not matter."""
        raise NotImplementedError

    def block(self, edges: list[int], candidate: int, workers: Workers) -> int:
        """Return the length of a block that keeps the dependence left in the scores."""
        raise NotImplementedError

    def place(self, start: int, cut: int, end: int) -> Place:
        """Find the best row for a change that is about at `cut`."""
        raise NotImplementedError

    def shows(self, start: int, cut: int, end: int) -> bool:
        """Say whether a change is large enough to report."""
        raise NotImplementedError

    def is_plain(self, start: int, cut: int, end: int) -> bool:
        """Say whether a change is too large for any dependence to explain."""
        return False


class _Split(NamedTuple):
    track: Track
    p_value: float


def scan(tracks: Sequence[Track], known: list[Candidate], tester: Tester) -> list[Candidate]:
    """Split at the strongest difference in any track, for as long as the test allows."""
    searches = [_Search(track, [change.point for change in known], tester) for track in tracks]
    splits: dict[int, _Split] = {}
    while pairs := [(search, segment) for search in searches for segment in search.segments]:
        tester.workers.progress.status = f"testing change {len(known) + len(splits) + 1}"
        search, best = max(pairs, key=lambda pair: pair[1].search.statistic)
        segments, track = [segment for _, segment in pairs], search.track
        if search.is_hopeless(best) or (p_value := tester.p_value(segments, best)) is None:
            break
        # Most series are quiet, so only a split that passes pays for the measure of dependence.
        # A few long blocks could never show a change, so one that is plain is spared them.
        if not track.is_plain(best.start, best.position, best.end) and search.shuffle_in_blocks(
            best.position
        ):
            p_value = tester.p_value(segments, best)
        start, cut, end = best.start, best.position, best.end
        if p_value is None:
            search.segments.clear()
            continue
        if not track.shows(start, cut, end):
            search.segments.remove(best)
            continue
        splits[int(track.points[cut])] = _Split(track, p_value)
        for other in searches:
            other.split(int(track.points[cut]))
    return _settled(splits, [change.point for change in known])


def _settled(splits: dict[int, _Split], known: list[int]) -> list[Candidate]:
    """Judge and place each split again, now that its neighbours are known."""

    def sides(point: int) -> list[int]:
        track = splits[point].track
        rows = track.points.searchsorted([*known, *splits, *track.breaks]).tolist()
        edges = sorted({0, *rows, len(track.points)})
        index = edges.index(int(track.points.searchsorted(point)))
        return edges[index - 1 : index + 2]

    for point in reversed(list(splits)):  # the last found is the weakest
        # A split that was a compromise between two changes is left over once both are found.
        if not splits[point].track.shows(*sides(point)):
            del splits[point]
    candidates = []
    for point in sorted(splits):
        start, cut, end = sides(point)
        track, p_value = splits.pop(point)
        place = Place(cut, cut, cut)
        if end - start >= 2 * track.min_size:
            place = track.place(start, cut, end)
        candidates.append(Candidate.at(place, track.points, p_value, "residuals", track.column))
        known = [*known, candidates[-1].point]
    return candidates


class _Search:
    """One track, and its segments that may still be split."""

    def __init__(self, track: Track, known: list[int], tester: Tester) -> None:
        self.track, self._tester = track, tester
        self._series = tester.series(track.table)
        rows = track.points.searchsorted([*known, *track.breaks]).tolist()
        self._edges = sorted({0, *rows, len(track.points)})
        self.segments = self._searched(self._edges)

    def split(self, point: int) -> None:
        """Take in a change."""
        row = int(self.track.points.searchsorted(point))
        if row not in self._edges:
            insort(self._edges, row)
            for segment in [s for s in self.segments if s.start < row < s.end]:
                self.segments.remove(segment)
                self.segments += self._searched([segment.start, row, segment.end])

    def is_hopeless(self, best: Segment) -> bool:
        """Say whether this track's best split is sure to fail its test."""
        room = sum((s.end - s.start) / self.track.min_size - 2 for s in self.segments)
        return len(self.track.table) == 1 and self._tester.is_hopeless(best, room)

    def shuffle_in_blocks(self, candidate: int) -> bool:
        """Choose the blocks for a test of `candidate`, and say whether they are new."""
        block = self._tester.options.dependence or 1
        if block == "auto":
            edges = sorted([*self._edges, candidate])
            block = self.track.block(edges, candidate, self._tester.workers)
        stale = [segment for segment in self.segments if segment.shuffler.block != block]
        for segment in stale:
            segment.shuffle_in_blocks(block)
        return bool(stale)

    def _searched(self, edges: list[int]) -> list[Segment]:
        track, segments = self.track, []
        for start, end in pairwise(edges):
            if end - start < 2 * track.min_size:
                track.table[:, start:end] = 0
                continue
            track.table[:, start:end] = scores = track.scores(start, end)
            if scores.any():
                segments.append(self._tester.segment(self._series, start, end, track.min_size))
        self._tester.search(segments)
        return segments
