"""Steps in level that a block permutation test misses, although they are far beyond the noise.

Shuffling blocks moves a short outage intact, so the outage is never significant. Frequent steps
look like dependence, which lengthens the blocks. The fitted model has neither weakness. A step of
that model counts only if it lasts, and is large relative to the differences between neighbours.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.model.column import MIN_SIZE, SIG_LEVEL, fit_values
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

MIN_STEP_SIZE = 2.5  # the smallest step, in median non-zero differences between neighbours
CLEAR_LOG_RATIO = 4  # a step needs no test if log(0.05 / p-value) is above this
MIN_FREQUENT_STEPS = 4  # this many steps count even if none is clear; noise seldom gives two


class Step(NamedTuple):
    """A step in one column."""

    log_ratio: float  # log(0.05 / p-value), with a Bonferroni correction for the columns
    position: int
    column: int
    rises: bool

    @property
    def is_clear(self) -> bool:
        """Whether the step is so significant that it needs no permutation test."""
        return self.log_ratio > CLEAR_LOG_RATIO

    @property
    def p_value(self) -> float:
        """An upper bound on the probability that the series' noise gives so large a step."""
        return SIG_LEVEL * math.exp(-self.log_ratio)


def hidden_steps(series: Series, edges: list[int], min_size: int, workers: Workers) -> list[Step]:
    """Return new steps, most significant first, at least `min_size` from `edges` and each other.

    A column's steps are listed only if one of them is clear, or if there are many.
    """
    found: list[Step] = []
    for column, values in enumerate(series.points):
        # Fitting costs more than a test, so only columns with a sudden jump are fitted.
        if kernels.jumps(values, edges, len(series.points)):
            steps = list(_fitted_steps(series, column, min_size, workers))
            if len(steps) >= MIN_FREQUENT_STEPS or any(step.is_clear for step in steps):
                found += steps
    return _enforce_min_size(sorted(found, reverse=True), edges, min_size)


def _fitted_steps(series: Series, column: int, min_size: int, workers: Workers) -> Iterator[Step]:
    values, log_columns = kernels.at_unit_size(series.points[column]), math.log(len(series.points))
    # The fit ignores the user's sig_level, so that a step's p-value does not depend on it. It
    # allows short segments, so that a brief excursion is not mistaken for a lasting step.
    fit = fit_values(values, series.point_rows(), min(MIN_SIZE, min_size), workers)
    if fit is None:
        return
    # Rounded values can be constant for long and then move by one unit. That is not a step.
    differences = np.abs(np.diff(values))
    min_step = MIN_STEP_SIZE * np.median(differences[differences > 0])
    for found in fit.breaks:
        if found.shape not in ("bend", "pattern"):
            point = int(fit.places[found.row])
            before, after, min_gap = kernels.sides(values, point, min_size)
            if abs(after - before) > max(min_step, min_gap) and found.log_ratio > log_columns:
                yield Step(found.log_ratio - log_columns, point, column, after > before)


def _enforce_min_size(steps: list[Step], edges: list[int], min_size: int) -> list[Step]:
    """Keep steps that are `min_size` apart. A brief excursion is widened to keep both its ends."""
    taken, kept = np.array(edges), list[Step]()
    for step in steps:
        position = step.position
        for other in kept:
            is_reversal = other.column == step.column and other.rises != step.rises
            if is_reversal and abs(step.position - other.position) < min_size:
                side = 1 if step.position > other.position else -1
                position = other.position + side * min_size
        if 0 < position < edges[-1] and np.abs(taken - position).min() >= min_size:
            taken = np.append(taken, position)
            kept.append(step._replace(position=position))
    return kept
