"""The long permutation tests of the method "auto", for which the kernel calls back into Python.

These tests are long enough to gain from E-Divisive's threads, upper bounds and stored distances.
cython_ext/auto/tester.pxi runs the short tests itself, and makes the decisions for both kinds. A
track is a series of scores that the kernel tests, such as the ranks of a column's residuals.
"""

from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.splitting.permutation import permutation_test, reaching
from ecp_polars.methods.splitting.searches import check_length, make_segment
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.preparation import Series

MIN_ROWS_PER_COLUMN = 4  # with fewer rows per column, the fast search is slower than the exact one

Key: TypeAlias = tuple[int, int, int]  # a track's number, and a segment's start and end in it


class LongTests:
    """The tracks that the kernel is testing, and their segments.

    cython_ext/auto/long_tests.pxi calls the methods by name, and reads None as a failure.

    Attributes
    ----------
    error
        The exception that a method raised, stored by the kernel until `give_up` handles it.
    input_errors
        The errors of the series that could not be analysed, by index in the batch.
    """

    def __init__(self, options: AutoOptions, workers: Workers) -> None:
        self._options, self._workers = options, workers
        self._tracks, self._segments = list[Series](), dict[Key, Segment]()
        self.error: BaseException | None = None
        self.input_errors: dict[int, InputError] = {}

    def allows(self, d: int, n: int) -> bool:
        """Raise InputError if a series is too large to test. This runs before it is fitted."""
        check_length(n, d, "exact" if self._options.search == "exact" else "fast")
        self._workers.progress.status = f"fitting {n:,} rows"
        return True

    def new_track(self, number: int, d: int, n: int) -> Floats:
        """Allocate a track's scores, shape (d, n), and return them flat for the kernel to fill."""
        if number == 0:
            self._tracks, self._segments = [], {}
        self._workers.progress.status = f"testing {n:,} rows"
        scores, alpha = np.zeros((d, n)), self._options.alpha
        self._tracks.append(Series(n, n, None, [], scores, scores, alpha, 1.0, [0], False, None))
        return scores.ravel()

    def observe(self, number: int, start: int, end: int, min_size: int) -> tuple[int, float, float]:
        """Return the best split of a segment, its statistic, and the mean distance."""
        track, workers = self._tracks[number], self._workers
        options = _cached_replace(self._options, min_size=min_size)
        d = len(track.points)
        fast, ranked = options.search != "exact" and end - start >= MIN_ROWS_PER_COLUMN * d, d == 1
        segment = make_segment(track, start, end, options, workers, fast=fast, ranked=ranked)
        workers.call(segment.search.observe, None, seconds=segment.observe_seconds)
        self._segments[number, start, end] = segment
        return segment.position, segment.search.statistic, segment.search.mean_distance

    def forget(self, key: Key) -> bool:
        """Release a segment that will not be tested again."""
        del self._segments[key]
        return True

    def is_reached(self, key: Key, block: int, threshold: float, replicates: int) -> bool:
        """Say whether any of the first `replicates` of a segment reaches `threshold`."""
        segment = self._segment_in_blocks(key, block)
        return bool(reaching([segment], threshold, 0, replicates, self._workers))

    def p_value(self, tested: Key, blocks: dict[Key, int], level: float, replicates: int) -> float:
        """Test a segment's split against the keys of `blocks`, shuffled at its block lengths."""
        segments = [self._segment_in_blocks(key, block) for key, block in blocks.items()]
        options = _cached_replace(self._options, sig_level=level, permutations=replicates)
        return permutation_test(segments, self._segments[tested], options, self._workers)[0]

    def _segment_in_blocks(self, key: Key, block: int) -> Segment:
        self._segments[key].shuffle_in_blocks(block)
        return self._segments[key]

    def block(self, columns: Floats, edges: Integers, of_sizes: bool) -> int:
        """Estimate the block length that preserves the dependence in these scores."""
        return estimated_block(columns, edges.tolist(), self._workers, of_sizes=of_sizes)

    def give_up(self, series: int) -> None:
        """Record a series' InputError, so that the other series continue. Raise any other error."""
        error, self.error = self.error, None
        assert error is not None
        if not isinstance(error, InputError):
            raise error
        self.input_errors[series] = error


@lru_cache(maxsize=256)
def _cached_replace(options: AutoOptions, **changes: float) -> AutoOptions:
    return replace(options, **changes)  # type: ignore[arg-type]
