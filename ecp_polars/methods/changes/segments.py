"""Describing the changes of a published method, each by the segments on its two sides."""

import math

import numpy as np

from ecp_polars.methods.changes.baseline import Baseline, Bend, Drift
from ecp_polars.methods.changes.contrast import Contrast, Pair, contrast, pooled
from ecp_polars.methods.changes.description import (
    LARGEST_EFFECT,
    Change,
    Description,
    Fitted,
    own_first,
)
from ecp_polars.methods.energy.sums import split_energy
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

MOST_COMPARED = 20_000  # rows a side; the cost is quadratic, so a longer side gives every few
PLAIN_STEP = 1  # standard deviations; where the slope changes too, a smaller step is part of that


def split_statistic(series: Series, edges: list[int], workers: Workers) -> float:
    """Measure the scaled energy statistic between the two segments that three `edges` bound."""
    start, cut, end = edges
    every = math.ceil(max(cut - start, end - cut) / MOST_COMPARED)
    sides = [series.points[:, start:cut:every], series.points[:, cut:end:every]]
    energy = split_energy(np.hstack(sides), sides[0].shape[1], series.alpha, workers)
    return energy * (cut - start) * (end - cut) / (end - start) * series.unit


class Sides:
    """The two segments about the cut `edges[index]`, less the season and the slopes."""

    def __init__(
        self,
        series: Series,
        edges: list[int],
        index: int,
        baseline: Baseline,
        workers: Workers,
    ) -> None:
        self._series = series
        start, cut, end = self._start, self._cut, self._end = edges[index - 1 : index + 2]
        self._drifts = {
            v: drift for v, drift in baseline.drifts.items() if drift.slopes[start:end].any()
        }
        self._bends = {
            variable: bend
            for variable, drift in self._drifts.items()
            if (bend := _bend_at(drift, edges, index))
        }
        values = baseline.values[:, start:end]
        # The interval is that of the cut which the method made, in the values that it saw.
        self._seen = self._found = contrast(values, cut - start, workers)
        if self._drifts:
            values = values.copy()
            for variable, drift in self._drifts.items():
                values[variable] -= drift.rise[start:end] - drift.rise[cut]
            self._found = self._on_slopes(contrast(values, cut - start, workers))

    def described(self, position: int, p_value: float | None, statistic: float) -> Description:
        """Describe the change, whose cut is the caller's row `position`."""
        series, found = self._series, self._found
        ends = [self._start + self._seen.low, self._start + self._seen.high]
        low, high = series.rows(ends).tolist()
        change = Change(
            position=position,
            p_value=p_value,
            statistic=statistic,
            column=series.columns[found.variable],
            partner=None if found.partner is None else series.columns[found.partner],
            kind=found.kind,
            direction="up" if found.up else "down",
            effect_size=found.effect,
            position_low=low,
            position_high=high,
        )
        margin = found.margins[found.variable]
        fit = Fitted(*margin.levels, *margin.spreads, *self._slopes(found.variable), "row", None)
        moved = [series.columns[variable] for variable in sorted({*found.moved(), *self._bends})]
        return Description(change, fit, own_first(change, moved))

    def _slopes(self, variable: int) -> Pair:
        if variable in self._bends:
            return self._bends[variable].before, self._bends[variable].after
        if variable not in self._drifts:
            return 0.0, 0.0
        slopes = self._drifts[variable].slopes
        before, after = slopes[self._start : self._cut], slopes[self._cut : self._end]
        return float(before.mean()), float(after.mean())

    def _on_slopes(self, found: Contrast) -> Contrast:
        """Name a change that has slopes beneath it, and perhaps nothing else."""
        is_clear = found.variable in found.moved() or (
            found.kind == self._seen.kind == "dependence"
        )
        if is_clear and (found.effect >= PLAIN_STEP or found.variable not in self._bends):
            return found
        if self._bends:
            shorter = min(self._cut - self._start, self._end - self._cut)
            # The root mean square of a departure that grows steadily.
            effects = {
                variable: _effect(
                    (bend.after - bend.before) * shorter / math.sqrt(3), found, variable
                )
                for variable, bend in self._bends.items()
            }
            variable = max(effects, key=effects.__getitem__)
            up = self._bends[variable].after > self._bends[variable].before
            return found._replace(
                variable=variable, partner=None, kind="trend", up=up, effect=effects[variable]
            )
        # The method has cut a steady slope, and what is left of its step is noise.
        variable = self._seen.variable
        before, after = found.margins[variable].levels
        effect = _effect(after - before, found, variable)
        return found._replace(
            variable=variable, partner=None, kind="level", up=after > before, effect=effect
        )


def _bend_at(drift: Drift, edges: list[int], index: int) -> Bend | None:
    """Return the bend nearest to a cut, unless another cut is nearer to it."""
    before, cut, after = edges[index - 1 : index + 2]
    first = 0 if index == 1 else (before + cut) / 2
    last = after if index == len(edges) - 2 else (cut + after) / 2
    near = [bend for bend in drift.bends if first <= bend.point < last]
    return min(near, key=lambda bend: abs(bend.point - cut), default=None)


def _effect(size: float, found: Contrast, variable: int) -> float:
    noise = pooled(found.margins[variable].spreads)
    return min(abs(size) / noise, LARGEST_EFFECT) if noise > 0 else LARGEST_EFFECT * (size != 0)
