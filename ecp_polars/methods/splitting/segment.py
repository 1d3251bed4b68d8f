"""A segment that may still be split, and what is known of the statistics of its replicates."""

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


class ParentMaximum(NamedTuple):
    """The highest replicate of an enclosing segment times its rows, and the block length used.

    A part of that segment divides this by its rows. So the smaller the part, the looser its bound.
    """

    scaled_maximum: float = math.inf
    block: int = 1


class Segment:
    """The points from `start` to `end`, at least 2 * min_size of them.

    Each segment is shuffled by a separate random stream. So a segment that was not split keeps
    `ranges`, the lower and upper bounds on each replicate's statistic, from one test to the next.
    """

    search: "kernels.ExactSearch | kernels.GridSearch"
    observe_seconds: float
    replicate_seconds: float
    parent_maximum = ParentMaximum()
    _lanes = 1  # replicates that run side by side, for the cost of one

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

    def bounding_work(self, numbers: list[int], threshold: float, workers: Workers) -> Work:
        """Return cheap work that may show that these replicates fall short of `threshold`."""
        raise NotImplementedError

    def maximum_for_parts(self) -> ParentMaximum:
        """Return the `parent_maximum` of the two segments that a split of this one makes."""
        return self.parent_maximum

    def setup_work(self, workers: Workers) -> Work:
        """Return the work that must finish before any `replicate_work`."""
        return NO_WORK

    def replicate_work(self, numbers: list[int], threshold: float, workers: Workers) -> Work:
        """Return the work that decides whether each of these replicates reaches `threshold`."""
        search = self._replicate_search()
        settle = partial(search.settle, self.shuffler, self.ranges, threshold, workers.stop)
        return as_tasks(settle, numbers, self.replicate_seconds, self._lanes)

    def _replicate_search(self) -> "kernels.ExactSearch | kernels.GridSearch":
        """Return the search that runs the replicates, once `setup_work` has finished."""
        return self.search


def as_tasks(
    kernel: Callable[[list[int]], None], numbers: list[int], seconds: float, lanes: int
) -> Work:
    """Divide replicates that take `seconds` each into tasks, in multiples of `lanes`."""
    step = lanes * math.ceil(TASK_SECONDS / (lanes * seconds))
    tasks: list[Callable[[], None]] = [
        partial(kernel, numbers[i : i + step]) for i in range(0, len(numbers), step)
    ]
    return Work(tasks, len(numbers) * seconds)
