"""The long permutation tests, for which the kernel calls back.

They are worth the threads, the bounds and the stored distances of the published method.
cython_ext/auto/tester.pxi runs the brief ones itself, and has the rules of both.
"""

from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.splitting.permutation import permutation_test, reaching
from ecp_polars.methods.splitting.searches import check_length, segment_of
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.dependence import estimated_block
from ecp_polars.series.preparation import Series

ROWS_A_COLUMN = 4  # with fewer, the features of the fast search cost more than the exact one

Key: TypeAlias = tuple[int, int, int]  # a track's number, and a stretch's start and end in it


class LongTests:
    """Holds the tracks of the scan in hand, and the segments of their stretches.

    Attributes
    ----------
    error
        What a method has raised, until `give_up` sees to it.
    refusals
        The errors of the series that could not be analysed, by their numbers.
    """

    def __init__(self, options: AutoOptions, workers: Workers) -> None:
        self._options, self._workers = options, workers
        self._tracks, self._segments = list[Series](), dict[Key, Segment]()
        self.error: BaseException | None = None
        self.refusals: dict[int, InputError] = {}

    def allows(self, d: int, n: int) -> bool:
        """Refuse a series that is too large, before it is fitted."""
        check_length(n, d, "exact" if self._options.search == "exact" else "fast")
        self._workers.progress.status = f"fitting {n:,} rows"
        return True

    def new_track(self, number: int, d: int, n: int) -> Floats:
        """Return the memory for a track's scores: one column of ranks, or several of their size."""
        if number == 0:
            self._tracks, self._segments = [], {}
        self._workers.progress.status = f"testing {n:,} rows"
        scores, alpha = np.zeros((d, n)), self._options.alpha
        self._tracks.append(Series(n, n, None, [], scores, scores, alpha, 1.0, [0], False, None))
        return scores.ravel()

    def observe(self, number: int, start: int, end: int, min_size: int) -> tuple[int, float, float]:
        """Return the best split of a stretch, its statistic, and the mean distance."""
        track, workers = self._tracks[number], self._workers
        options = _with(self._options, min_size=min_size)
        d = len(track.points)
        fast, ranked = options.search != "exact" and end - start >= ROWS_A_COLUMN * d, d == 1
        segment = segment_of(track, start, end, options, workers, fast=fast, ranked=ranked)
        workers.call(segment.search.observe, None, seconds=segment.observe_seconds)
        self._segments[number, start, end] = segment
        return segment.position, segment.search.statistic, segment.search.mean_distance

    def forget(self, key: Key) -> bool:
        """Let go of a stretch that will not be tested again."""
        del self._segments[key]
        return True

    def is_reached(self, key: Key, block: int, bar: float, replicates: int) -> bool:
        """Say whether any of the first replicates of a stretch reaches a statistic."""
        return bool(reaching([self._shuffled(key, block)], bar, 0, replicates, self._workers))

    def p_value(self, tested: Key, blocks: dict[Key, int], level: float, replicates: int) -> float:
        """Test one stretch's split against some stretches, each shuffled in its blocks."""
        segments = [self._shuffled(key, block) for key, block in blocks.items()]
        options = _with(self._options, sig_level=level, permutations=replicates)
        return permutation_test(segments, self._segments[tested], options, self._workers)[0]

    def _shuffled(self, key: Key, block: int) -> Segment:
        self._segments[key].shuffle_in_blocks(block)
        return self._segments[key]

    def block(self, columns: Floats, edges: Integers, of_sizes: bool) -> int:
        """Estimate the length of a block that keeps the dependence in some scores."""
        return estimated_block(columns, edges.tolist(), self._workers, of_sizes=of_sizes)

    def give_up(self, series: int) -> None:
        """Note why a series was refused, so that the others go on. Raise any other error."""
        error, self.error = self.error, None
        assert error is not None
        if not isinstance(error, InputError):
            raise error
        self.refusals[series] = error


@lru_cache(maxsize=256)
def _with(options: AutoOptions, **changes: float) -> AutoOptions:
    return replace(options, **changes)  # type: ignore[arg-type]
