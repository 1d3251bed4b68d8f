"""What changed at a change point, whichever method found it."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars._kernels.contrast import contrast
from ecp_polars.methods.energy.sums import split_energy
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.preparation import Series

MOST_COMPARED = 20_000  # rows a side; the cost is quadratic, so a longer side gives every few
# The rough cost of a value: to sort it, and to pair it with one other column.
SORT_SECONDS, PAIR_SECONDS = 2e-7, 2e-9

Kind: TypeAlias = Literal["level", "spread", "shape", "dependence", "trend"]
Direction: TypeAlias = Literal["up", "down"]


class Change(NamedTuple):
    """A change, described by comparing the segments on its two sides.

    Attributes
    ----------
    position
        The first row after the change.
    p_value
        Of its test, or None if there was none.
    statistic
        The scaled energy statistic.
    column, partner
        The column that changed most and, in a change of dependence, the other one involved.
    kind
        "level", "spread", "shape" or "dependence"; from the method "auto", also "trend".
    direction
        "up" for a higher level, a wider spread, heavier tails, a stronger dependence or a
        higher slope.
    effect_size
        The Wasserstein distance between the sides in standard deviations, at most 100. For a
        plain shift, that is Cohen's d.
    position_low, position_high
        The ends of a 95% interval for `position`, both included.
    """

    position: int
    p_value: float | None
    statistic: float
    column: int
    partner: int | None
    kind: Kind
    direction: Direction
    effect_size: float
    position_low: int
    position_high: int


class Fitted(NamedTuple):
    """The column of a change on its two sides, as a model has it, in the caller's units.

    Attributes
    ----------
    level_before, level_after
        Without patterns and outliers. On a slope, where the line meets the change.
    spread_before, spread_after
        The standard deviation about that.
    slope_before, slope_after, slope_per
        The slopes, and the unit of time that they are for.
    model
        What was taken to be normal for the column, in words.
    """

    level_before: float
    level_after: float
    spread_before: float
    spread_after: float
    slope_before: float
    slope_after: float
    slope_per: str
    model: str


def describe(
    series: Series,
    edges: list[int],
    position: int,
    p_value: float | None,
    statistic: float | None,
    workers: Workers,
) -> Change:
    """Compare the points between the first two of three `edges` with those between the last two.

    `position` is the caller's row of the middle edge. A `statistic` of None is measured.
    """
    start, cut, end = edges
    points, before = series.points[:, start:end], cut - start
    if statistic is None:
        statistic = _statistic(points, before, series.alpha, workers) * series.unit
    seconds = points.size * (SORT_SECONDS + PAIR_SECONDS * len(points))
    column, partner, kind, up, effect, low, high = workers.call(
        contrast, points, before, seconds=seconds
    )
    first, last = series.rows([start + low, start + high]).tolist()
    return Change(
        position=position,
        p_value=p_value,
        statistic=statistic,
        column=series.columns[column],
        partner=None if partner < 0 else series.columns[partner],
        kind=kind,
        direction="up" if up else "down",
        effect_size=effect,
        position_low=first,
        position_high=last,
    )


def _statistic(points: Floats, before: int, alpha: float, workers: Workers) -> float:
    n = int(points.shape[1])
    every = math.ceil(max(before, n - before) / MOST_COMPARED)
    sides = [points[:, :before:every], points[:, before::every]]
    energy = split_energy(np.hstack(sides), sides[0].shape[1], alpha, workers)
    return energy * before * (n - before) / n
