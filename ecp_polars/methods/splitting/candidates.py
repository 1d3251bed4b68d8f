"""The segments that may still be split, in such order that a test need not visit them all."""

from bisect import bisect_left, insort
from itertools import takewhile

from ecp_polars.methods.splitting.segment import Segment


class Candidates:
    """Searched segments, by their statistics and by how high their `replicates` may be."""

    def __init__(self, replicates: int) -> None:
        self._replicates, self._block = replicates, 1
        self._by_statistic: list[Segment] = []
        self._widest_tolerance = 0.0
        # Each segment is in one of these two. Those that rest are in ascending order of reach.
        self._awake: list[Segment] = []
        self._resting: list[Segment] = []

    def __len__(self) -> int:
        return len(self._by_statistic)

    def add(self, segments: list[Segment]) -> None:
        """Take in segments that have been searched."""
        for segment in segments:
            segment.shuffle_in_blocks(self._block)
            insort(self._by_statistic, segment, key=_strength)
            self._widest_tolerance = max(self._widest_tolerance, segment.search.tolerance)
        self._awake += segments

    def remove(self, segment: Segment) -> None:
        """Let go of a segment."""
        del self._by_statistic[bisect_left(self._by_statistic, _strength(segment), key=_strength)]
        if segment in self._awake:
            self._awake.remove(segment)
        else:
            del self._resting[bisect_left(self._resting, self._reach(segment), key=self._reach)]

    def strongest(self) -> Segment:
        """Return the segment with the highest statistic; the leftmost on a tie."""
        top = self._by_statistic[-1].search
        floor = top.statistic - top.tolerance
        near = takewhile(
            lambda s: s.search.statistic + self._widest_tolerance >= floor,
            reversed(self._by_statistic),
        )
        tied = (s for s in near if s.search.statistic + s.search.tolerance >= floor)
        return min(tied, key=lambda segment: segment.start)

    def shuffle_in_blocks(self, block: int) -> None:
        """Make the replicates of all segments, present and to come, keep `block` rows together."""
        if block != self._block:
            self._block, self._awake, self._resting = block, [*self._by_statistic], []
            for segment in self._awake:
                segment.shuffle_in_blocks(block)

    def rivals(self, best: Segment) -> list[Segment]:
        """Return the segments whose replicates may reach `best`. Only theirs may now be run."""
        for segment in self._awake:
            insort(self._resting, segment, key=self._reach)
        # The second tolerance is room for rounding, since a rival too many does no harm.
        lowest = best.search.statistic - 2 * best.search.tolerance
        first = bisect_left(self._resting, (lowest, 0), key=self._reach)
        self._awake = self._resting[first:]
        del self._resting[first:]
        return self._awake

    def _reach(self, segment: Segment) -> tuple[float, int]:
        return segment.ranges.highest(self._replicates) + segment.search.tolerance, segment.start


def _strength(segment: Segment) -> tuple[float, int]:
    return segment.search.statistic, -segment.start
