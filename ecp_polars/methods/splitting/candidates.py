"""The segments that may still be split, sorted so that a test can skip most of them."""

from bisect import bisect_left, insort
from itertools import takewhile

from ecp_polars.methods.splitting.segment import Segment


class Candidates:
    """Searched segments, sorted by their statistic and by the upper bound on their replicates."""

    def __init__(self, replicates: int) -> None:
        self._replicates, self._block = replicates, 1
        self._by_statistic: list[Segment] = []
        self._widest_tolerance = 0.0
        # Each segment is in one of these two lists. A test may tighten the bounds of the active
        # segments, so only the inactive ones can be kept sorted by upper bound.
        self._active: list[Segment] = []
        self._inactive: list[Segment] = []

    def __len__(self) -> int:
        return len(self._by_statistic)

    def add(self, segments: list[Segment]) -> None:
        """Add segments that have been searched."""
        for segment in segments:
            segment.shuffle_in_blocks(self._block)
            insort(self._by_statistic, segment, key=_statistic_key)
            self._widest_tolerance = max(self._widest_tolerance, segment.search.tolerance)
        self._active += segments

    def remove(self, segment: Segment) -> None:
        """Remove a segment."""
        index = bisect_left(self._by_statistic, _statistic_key(segment), key=_statistic_key)
        del self._by_statistic[index]
        if segment in self._active:
            self._active.remove(segment)
        else:
            index = bisect_left(self._inactive, self._bound_key(segment), key=self._bound_key)
            del self._inactive[index]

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
            self._block, self._active, self._inactive = block, [*self._by_statistic], []
            for segment in self._active:
                segment.shuffle_in_blocks(block)

    def competitors(self, best: Segment) -> list[Segment]:
        """Return the segments whose replicates may reach the statistic of `best`.

        Until the next call, replicates must be run on these segments only.
        """
        for segment in self._active:
            insort(self._inactive, segment, key=self._bound_key)
        # The second tolerance allows for rounding. An extra segment only costs time.
        lowest = best.search.statistic - 2 * best.search.tolerance
        first = bisect_left(self._inactive, (lowest, 0), key=self._bound_key)
        self._active = self._inactive[first:]
        del self._inactive[first:]
        return self._active

    def _bound_key(self, segment: Segment) -> tuple[float, int]:
        return segment.ranges.highest(self._replicates) + segment.search.tolerance, segment.start


def _statistic_key(segment: Segment) -> tuple[float, int]:
    return segment.search.statistic, -segment.start
