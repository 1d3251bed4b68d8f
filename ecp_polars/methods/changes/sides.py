"""Describing the changes of a published method, each by the segments on its two sides."""

import math

import numpy as np

from ecp_polars.methods.changes.baseline import Baseline, Bend, Trend
from ecp_polars.methods.changes.contrast import Contrast, Kind, Pair, contrast
from ecp_polars.methods.changes.description import MAX_EFFECT, Change, Description, FittedSides
from ecp_polars.methods.energy.sums import split_energy
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

MAX_COMPARED_ROWS = 20_000  # per side; the cost is quadratic, so longer sides are subsampled
MIN_STEP_AT_BEND = 1  # standard deviations; a smaller step at a bend is reported as the bend


def split_statistic(series: Series, edges: list[int], workers: Workers) -> float:
    """Measure the scaled energy statistic between the two segments that three `edges` bound."""
    start, cut, end = edges
    stride = math.ceil(max(cut - start, end - cut) / MAX_COMPARED_ROWS)
    sides = [series.points[:, start:cut:stride], series.points[:, cut:end:stride]]
    energy = split_energy(np.hstack(sides), sides[0].shape[1], series.alpha, workers)
    return energy * (cut - start) * (end - cut) / (end - start) * series.unit


class Sides:
    """The two segments that meet at `edges[index]`, with the season and the trend removed."""

    def __init__(
        self, series: Series, edges: list[int], index: int, baseline: Baseline, workers: Workers
    ) -> None:
        self._series = series
        start, cut, end = self._start, self._cut, self._end = edges[index - 1 : index + 2]
        self._trends = {
            v: trend for v, trend in baseline.trends.items() if trend.slopes[start:end].any()
        }
        self._bends = {
            variable: bend
            for variable, trend in self._trends.items()
            if (bend := _bend_at(trend, edges, index))
        }
        values = baseline.values[:, start:end]
        # The confidence interval comes from the values with their trend, as the search saw them.
        self._raw = self._detrended = contrast(values, cut - start, workers)
        if self._trends:
            values = values.copy()
            for variable, trend in self._trends.items():
                values[variable] -= trend.rise[start:end] - trend.rise[cut]
            self._detrended = self._classify_on_trend(contrast(values, cut - start, workers))

    def described(self, position: int, p_value: float | None, statistic: float) -> Description:
        """Describe the change, which is at the user's row `position`."""
        series, found = self._series, self._detrended
        ends = [self._start + self._raw.low, self._start + self._raw.high]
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
        marginal, slopes = found.marginals[found.variable], self._slopes(found.variable)
        fit = FittedSides(*marginal.levels, *marginal.spreads, *slopes, "row", None)
        moved = [series.columns[variable] for variable in sorted({*found.moved(), *self._bends})]
        named = [change.column] if change.partner is None else [change.column, change.partner]
        return Description(change, fit, list(dict.fromkeys([*named, *moved])))

    def _slopes(self, variable: int) -> Pair:
        if variable in self._bends:
            return self._bends[variable].before, self._bends[variable].after
        if variable not in self._trends:
            return 0.0, 0.0
        slopes = self._trends[variable].slopes
        before, after = slopes[self._start : self._cut], slopes[self._cut : self._end]
        return float(before.mean()), float(after.mean())

    def _classify_on_trend(self, found: Contrast) -> Contrast:
        """Classify a change on a trend, where no difference may be left after detrending."""
        is_clear = found.variable in found.moved() or (found.kind == self._raw.kind == "dependence")
        if is_clear and (found.effect >= MIN_STEP_AT_BEND or found.variable not in self._bends):
            return found
        kind: Kind
        if self._bends:
            shorter = min(self._cut - self._start, self._end - self._cut)
            # A gap that grows steadily from 0 to g has a root mean square of g / sqrt(3).
            effects = {
                v: _effect_size((bend.after - bend.before) * shorter / math.sqrt(3), found, v)
                for v, bend in self._bends.items()
            }
            variable = max(effects, key=effects.__getitem__)
            bend, effect = self._bends[variable], effects[variable]
            kind, up = "trend", bend.after > bend.before
        else:
            # The method has split a steady trend, so the step that is left is only noise.
            variable = self._raw.variable
            before, after = found.marginals[variable].levels
            kind, up = "level", after > before
            effect = _effect_size(after - before, found, variable)
        return found._replace(variable=variable, partner=None, kind=kind, up=up, effect=effect)


def _bend_at(trend: Trend, edges: list[int], index: int) -> Bend | None:
    """Return the bend nearest to `edges[index]`, of those that are not nearer another change."""
    before, cut, after = edges[index - 1 : index + 2]
    first = 0 if index == 1 else (before + cut) / 2
    last = after if index == len(edges) - 2 else (cut + after) / 2
    near = [bend for bend in trend.bends if first <= bend.point < last]
    return min(near, key=lambda bend: abs(bend.point - cut), default=None)


def _effect_size(size: float, found: Contrast, variable: int) -> float:
    """Express `size` in pooled standard deviations of the variable."""
    noise = math.hypot(*found.marginals[variable].spreads) / math.sqrt(2)
    return min(abs(size) / noise, MAX_EFFECT) if noise > 0 else MAX_EFFECT * (size != 0)
