"""One series' changes, whichever method found them, and what changed at each."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars._kernels.contrast import contrast
from ecp_polars.methods.energy import split_energy
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers

MOST_COMPARED = 20_000

Kind: TypeAlias = Literal["level", "spread", "shape", "dependence"]
Direction: TypeAlias = Literal["up", "down"]


class Found(NamedTuple):
    """A change point and the evidence for it, as a method leaves them."""

    position: int
    p_value: float | None = None
    statistic: float | None = None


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
        "level", "spread", "shape" or "dependence".
    direction
        "up" for a higher level, a wider spread, heavier tails or a stronger dependence.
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


def describe(found: list[Found], series: Series, alpha: float, workers: Workers) -> list[Change]:
    """Describe a series' changes, given in ascending order."""
    edges = [0, *series.positions([change.position for change in found]).tolist(), series.n]
    changes = []
    for change, start, cut, end in zip(found, edges, edges[1:], edges[2:], strict=False):
        points, before, statistic = series.points[:, start:end], cut - start, change.statistic
        if statistic is None:
            # The cost is quadratic, so long segments give every few rows.
            every = -(-max(before, end - cut) // MOST_COMPARED)
            sides = [points[:, :before:every], points[:, before::every]]
            energy = split_energy(np.hstack(sides), sides[0].shape[1], alpha, workers)
            statistic = energy * before * (end - cut) / (end - start) * series.unit
        column, partner, kind, up, effect, low, high = workers.call(
            contrast, points, before, seconds=points.size * (2e-7 + 2e-9 * len(points))
        )
        changes.append(
            Change(
                change.position,
                change.p_value,
                statistic,
                series.columns[column],
                None if partner < 0 else series.columns[partner],
                kind,
                "up" if up else "down",
                effect,
                *series.rows([start + low, start + high]).tolist(),
            )
        )
    return changes
