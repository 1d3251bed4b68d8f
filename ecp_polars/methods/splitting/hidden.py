"""The steps in a series' level that are too far beyond its noise to need a permutation test.

Shuffled blocks move an outage whole, and frequent steps look like dependence, which lengthens the
blocks. The fitted model has neither weakness. Of its steps, only those count that are also large
beside the differences of neighbouring rows, and that last.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.model.column import LEVEL, MIN_SIZE, fit_values
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

LEAST_DIFFERENCES = 2.5  # the size of a jump, in median differences of neighbours that differ
PLAIN_EXCESS = 4  # the logarithm of how much rarer than the level a step is that needs no test
FEWEST_FREQUENT = 4  # steps of any excess; noise seldom gives two


class Step(NamedTuple):
    """A step in one column."""

    excess: float  # less what the choice among the columns could give
    position: int
    column: int
    rises: bool

    @property
    def is_plain(self) -> bool:
        """Whether it needs no permutation test."""
        return self.excess > PLAIN_EXCESS

    @property
    def p_value(self) -> float:
        """A bound on the chance that the series' noise gives so clear a step."""
        return LEVEL * math.exp(-self.excess)


def hidden_steps(series: Series, edges: list[int], min_size: int, workers: Workers) -> list[Step]:
    """Return the steps that `edges` lack, clearest first, `min_size` from those and each other.

    Modest ones are listed only where a plain one, or their number, shows that the series has steps.
    """
    found: list[Step] = []
    for column, values in enumerate(series.points):
        # The search costs more than a test, so it waits for a sign.
        if kernels.jumps(values, edges, len(series.points)):
            steps = list(_steps_of(series, column, min_size, workers))
            if len(steps) >= FEWEST_FREQUENT or any(step.is_plain for step in steps):
                found += steps
    return _spaced(sorted(found, reverse=True), edges, min_size)


def _steps_of(series: Series, column: int, min_size: int, workers: Workers) -> Iterator[Step]:
    values, choice = kernels.at_unit_size(series.points[column]), math.log(len(series.points))
    # The fit is the same at every level, so that a step's p-value is too. Its short segments
    # see a brief excursion for what it is.
    fit = fit_values(values, series.rows(np.arange(series.n)), min(MIN_SIZE, min_size), workers)
    if fit is None:
        return
    # Rounded values can rest for long and then move by one unit, which is no step.
    differences = np.abs(np.diff(values))
    least = LEAST_DIFFERENCES * np.median(differences[differences > 0])
    for found in fit.breaks:
        if found.shape not in ("bend", "pattern"):
            point = int(fit.places[found.row])
            before, after, least_gap = kernels.sides(values, point, min_size)
            if abs(after - before) > max(least, least_gap) and found.excess > choice:
                yield Step(found.excess - choice, point, column, after > before)


def _spaced(steps: list[Step], edges: list[int], min_size: int) -> list[Step]:
    """Keep each step that has room, and make room for the second end of a brief excursion."""
    taken, kept = np.array(edges), list[Step]()
    for step in steps:
        position = step.position
        for other in kept:
            returns = other.column == step.column and other.rises != step.rises
            if returns and abs(step.position - other.position) < min_size:
                side = 1 if step.position > other.position else -1
                position = other.position + side * min_size
        if 0 < position < edges[-1] and np.abs(taken - position).min() >= min_size:
            taken = np.append(taken, position)
            kept.append(step._replace(position=position))
    return kept
