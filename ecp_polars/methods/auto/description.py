"""What changed in one column at a change. Its words and its numbers come from the column's fit."""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import compare
from ecp_polars.methods.auto.candidates import Source
from ecp_polars.methods.changes.contrast import Kind, Pair, margin_of, pooled, usual_spread
from ecp_polars.methods.changes.description import LARGEST_EFFECT
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.contrasts import window_means
from ecp_polars.model.robust import NEAR_ROWS, NEIGHBOURHOOD, OUTLIER
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats


class Side(NamedTuple):
    """Some rows of a fit, and whether the change lies at their end or at their start."""

    start: int
    end: int
    is_before: bool

    @property
    def rows(self) -> slice:
        """All of them."""
        return slice(self.start, self.end)

    @property
    def nearest(self) -> int:
        """The one beside the change."""
        return self.end - 1 if self.is_before else self.start

    def slope(self, column: ColumnFit) -> float:
        """Return that of the fit beside the change, on the trend's scale."""
        return column.slopes[int(np.searchsorted(column.edges, self.nearest, "right")) - 1]


class Measures(NamedTuple):
    """A column before and after a change, in the caller's units. Slopes are for one step."""

    levels: Pair
    spreads: Pair
    slopes: Pair
    effect: float  # of the change in its level, or for a bend in its slope
    statistic: float

    def rises(self, kind: Kind) -> bool | None:
        """Give the direction of a change, if it is of a kind that these numbers measure."""
        pair = {"level": self.levels, "spread": self.spreads, "trend": self.slopes}.get(kind)
        return None if pair is None or pair[0] == pair[1] else pair[1] > pair[0]


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def measured(
    column: ColumnFit, sides: tuple[Side, Side], source: Source, workers: Workers
) -> Measures:
    """Measure a change."""
    slopes = np.array([side.slope(column) for side in sides], np.float64)
    before, after = (column.adjusted[side.rows] for side in sides)
    levels = column.scale.undone(_levels(column, sides, is_step=source == "step"))
    if not (slopes.any() or column.noise.is_persistent):
        # A reader would take means without the far outliers, unless those are what changed. But
        # bursts can sway them, and then the fit's levels stand.
        means, spreads = map(np.array, margin_of(before, after, workers)[-2:])
        agreement = np.diff(means)[0] / (np.diff(levels)[0] or 1)
        if source not in ("step", "ramp") or 1 / 2 < agreement < 2:
            levels = means
    else:
        spreads = _spreads(column, sides, source, workers) * column.scale.worth(levels)
    worth = column.scale.worth(levels)
    slopes = slopes * (worth.mean() if source == "bend" else worth)

    size, noise = abs(levels[1] - levels[0]), pooled(_pair(spreads))
    if source == "bend":  # the root mean square of a departure that grows steadily
        shorter = min(np.ptp(column.ticks[side.rows]) for side in sides)
        size = abs(slopes[1] - slopes[0]) * shorter / math.sqrt(3)
    if source == "pattern":  # which then counts as part of the spread
        amplitudes = worth * [column.pattern[side.rows].std() for side in sides]
        size, spreads = pooled(_pair(amplitudes)), np.hypot(spreads, amplitudes)
    energy = compare(np.sort(before), np.sort(after))[3]
    return Measures(
        levels=_pair(column.in_callers_units(_reached(column, sides, levels))),
        spreads=_pair(column.in_callers_units(spreads)),
        slopes=_pair(column.in_callers_units(slopes)),
        effect=float(min(size / noise, LARGEST_EFFECT) if noise else LARGEST_EFFECT * (size > 0)),
        statistic=float(column.in_callers_units(np.array(energy))),
    )


def _levels(column: ColumnFit, sides: tuple[Side, Side], *, is_step: bool) -> Floats:
    """Return where the lines meet a change, unless the rows beside a step say otherwise."""
    noise, lines = column.noise, column.curve[[side.nearest for side in sides]]
    count = min(
        NEAR_ROWS if noise.is_smooth else 2 * NEIGHBOURHOOD, *(s.end - s.start for s in sides)
    )
    beside = lines.copy()
    for index, side in enumerate(sides):
        first = side.end - count if side.is_before else side.start
        rows = slice(first, first + count)
        beside[index] += window_means(column.values[rows] - column.curve[rows], count)[0]
    [by_lines], [by_rows] = np.diff(lines), np.diff(beside)
    error = OUTLIER * math.sqrt(noise.innovation_variance)
    is_off = abs(by_lines - by_rows) > max(abs(by_lines) / 4, error)
    return beside if noise.is_persistent or (is_step and is_off) else lines


def _spreads(
    column: ColumnFit, sides: tuple[Side, Side], source: Source, workers: Workers
) -> Floats:
    """Return the standard deviations about the lines or, in persistent noise, of what is new."""
    before, after = (
        column.residuals[rows] * column.spread[rows]
        if column.noise.is_persistent
        else column.values[rows] - column.curve[rows]
        for rows in (sides[0].rows, sides[1].rows)
    )
    if source == "residuals":  # its outliers may be what changed
        return np.array(margin_of(before, after, workers).spreads)
    return np.array([usual_spread(before, workers), usual_spread(after, workers)])


def _reached(column: ColumnFit, sides: tuple[Side, Side], levels: Floats) -> Floats:
    """Bring each level within what its side has reached, since a line can point beyond that.

    A side may have only a pattern's low rows. If that would turn the change about, the limits are
    those of the adjusted values.
    """
    for values in (column.observed, column.adjusted):
        parts = [values[side.rows] for side in sides]
        reached = levels.clip([part.min() for part in parts], [part.max() for part in parts])
        if np.diff(reached)[0] * np.sign(np.diff(levels)[0]) >= abs(np.diff(levels)[0]) / 2:
            break
    return np.asarray(reached.clip(*column.extremes))


def _pair(values: Floats) -> Pair:
    return float(values[0]), float(values[1])
