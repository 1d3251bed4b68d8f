"""A stretch of the series that may still be split, and the replicates already run on it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

TASK_SECONDS = 5e-4  # enough work to hide the cost of a call


class Work(NamedTuple):
    """Tasks, and about how long they take together."""

    tasks: list[Callable[[], None]]
    seconds: float


NO_WORK = Work([], 0)


class Precedent(NamedTuple):
    """The highest replicate of an earlier segment, times its rows; and the length of its blocks.

    Divided by the rows of a part of that segment, it grows as the two become less alike.
    """

    height: float = math.inf
    block: int = 1


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    A replicate shuffles each segment by a stream of its own, so a segment that was not split
    keeps the `ranges` of its replicates' statistics from one test to the next.
    """

    search: "kernels.ExactSearch | kernels.GridSearch"
    observe_seconds: float
    replicate_seconds: float
    precedent = Precedent()  # of a segment that held this one
    _together = 1  # replicates that cost no more than one

    def __init__(self, series: Series, start: int, end: int, options: EnergyOptions) -> None:
        self.start, self.end, self._options = start, end, options
        self._shuffler_of = partial(kernels.Shuffler.of_segment, options.seed, start, end)
        self._season = series.season
        self.shuffler = self._shuffler_of(1, self._season)
        self.ranges = kernels.Ranges()

    @property
    def n(self) -> int:
        """The number of points."""
        return self.end - self.start

    @property
    def position(self) -> int:
        """The best split, counted from the start of the series."""
        return self.start + self.search.position

    def shuffle_in_blocks(self, block: int) -> None:
        """Make the replicates keep runs of `block` rows together."""
        if block != self.shuffler.block:
            shuffler = self._shuffler_of(block, self._season)
            if shuffler.block != self.shuffler.block:
                self.shuffler, self.ranges = shuffler, kernels.Ranges()

    def bounding(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        """Return the work that may show cheaply that these replicates fall short of `bar`."""
        raise NotImplementedError

    def precedent_for_parts(self) -> Precedent:
        """Return the `precedent` of the segments that splitting this one makes."""
        return self.precedent

    def preparing(self, workers: Workers) -> Work:
        """Return the work that must come before any `settling`."""
        return NO_WORK

    def settling(self, numbers: list[int], bar: float, workers: Workers) -> Work:
        """Return the work that puts each of these replicates on one side of `bar`."""
        settle = partial(self._of_all_rows().settle, self.shuffler, self.ranges, bar, workers.stop)
        return shared_out(settle, numbers, self.replicate_seconds, self._together)

    def _of_all_rows(self) -> "kernels.ExactSearch | kernels.GridSearch":
        """Return the search that runs the replicates, once `preparing` is done."""
        return self.search


def shared_out(
    kernel: Callable[[list[int]], None], numbers: list[int], seconds: float, together: int
) -> Work:
    """Divide replicates of so many `seconds` each into tasks, in multiples of `together`."""
    step = together * math.ceil(TASK_SECONDS / (together * seconds))
    tasks: list[Callable[[], None]] = [
        partial(kernel, numbers[i : i + step]) for i in range(0, len(numbers), step)
    ]
    return Work(tasks, len(numbers) * seconds)
