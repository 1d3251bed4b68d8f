"""What changed at a mark. Its words and its numbers come from one estimate, which is free of the
column's slopes and outliers, and of its patterns unless those are what changed.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import compare
from ecp_polars.methods.auto.bends import Outline
from ecp_polars.methods.auto.steps import jump_at
from ecp_polars.methods.changes.contrast import Kind, Pair, margin_of, pooled, usual_spread
from ecp_polars.methods.changes.description import LARGEST_EFFECT
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.column import Column

TAIL, TAIL_LOSS = 0.03, 0.945  # what a spread leaves out at each end, and keeps of a normal one
AGREEING = 0.25  # of a step; plain means that are no further from the fit's levels are given
SWAMPED = 2  # a spread so many times that of the usual rows is the outliers' own


class Sides(NamedTuple):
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


class Measurer:
    """Measures the changes of one column. With `explained`, it is flat whatever its fit says."""

    def __init__(self, column: Column, workers: Workers, *, explained: bool) -> None:
        self._column, self._trend, self._workers = column, column.trend, workers
        self._explained = explained

    @np.errstate(over="ignore", invalid="ignore")  # near the largest float
    def sides(self, start: int, cut: int, end: int, *, bend: bool, stepped: bool) -> Sides:
        """Measure a change between its neighbours: a `bend`, a step of the fit, or neither."""
        column, values = self._column, self._trend.values
        before, after = np.sort(values[start:cut]), np.sort(values[cut:end])
        _, sd, _, energy = compare(before, after)
        flat, shown = self._is_flat(start, end) and not bend, None
        if flat:
            rests, slopes = (values[start:cut], values[cut:end]), (0.0, 0.0)
            levels, shown = self._flat_levels(start, cut, end, stepped=stepped)
        else:
            rests = self._rests(start, cut, end, bend=bend)
            sd = compare(*map(np.sort, rests))[1]
            levels, slopes = self._lines(start, cut, end, of_fit=stepped)
        usual = self._usual_spreads(*rests, of_trend=stepped or bend)
        is_swamped = SWAMPED * pooled(usual) < sd
        if is_swamped:
            sd = TAIL_LOSS * pooled(usual)
        size = abs(levels[1] - levels[0])
        if bend:  # the root mean square of a departure that grows steadily
            size = abs(self._outline.turn(start, cut, end)[1]) / math.sqrt(3)
        effect = min(size * TAIL_LOSS / sd, LARGEST_EFFECT) if sd else LARGEST_EFFECT * (size > 0)

        restored = column.restored(np.array(levels))
        # What one unit of the trend is worth, on each side.
        worth = column.unit * (restored if column.logs else np.ones(2))
        if self._trend.wanders and not (flat or bend):
            rests = np.diff(rests[0]) / math.sqrt(2), np.diff(rests[1]) / math.sqrt(2)
        return Sides(
            levels=shown or _pair(restored),
            spreads=_pair(worth * (usual if is_swamped else [_spread(rest) for rest in rests])),
            slopes=_pair((worth.mean() if bend else worth) * np.array(slopes)),
            effect=effect,
            statistic=energy * float(worth.mean()),
        )

    def swing(self, start: int, cut: int, end: int) -> Sides:
        """Measure a change in the strength of the column's patterns, by the spread with them."""
        sides = self.sides(start, cut, end, bend=False, stepped=False)
        column, rest = self._column, self._column.values - self._curve
        distance, sd, _, energy = compare(np.sort(rest[start:cut]), np.sort(rest[cut:end]))
        worth = column.unit * (np.array(sides.levels) if column.logs else np.ones(2))
        return sides._replace(
            spreads=_pair(worth * [_spread(rest[start:cut]), _spread(rest[cut:end])]),
            effect=min(distance / sd, LARGEST_EFFECT) if sd else 0,
            statistic=energy * float(worth.mean()),
        )

    @cached_property
    def _outline(self) -> Outline:
        return Outline(self._column, self._workers)

    @cached_property
    def _curve(self) -> Floats:
        return self._trend.curve()

    @cached_property
    def _sloped(self) -> list[tuple[int, int]]:
        edges, lines = self._trend.fit.edges, self._trend.segments()
        return [(edges[i], edges[i + 1]) for i, line in enumerate(lines) if line.slope]

    def _is_flat(self, start: int, end: int) -> bool:
        sloped = any(start < last and first < end for first, last in self._sloped)
        return self._explained or not (sloped or self._trend.wanders)

    def _usual_spreads(self, before: Floats, after: Floats, *, of_trend: bool) -> Pair:
        """Leave out the far outliers, unless they are what changed. In a trend they never are."""
        if not of_trend:
            return margin_of(before, after, self._workers).spreads
        return usual_spread(before, self._workers), usual_spread(after, self._workers)

    def _flat_levels(
        self, start: int, cut: int, end: int, *, stepped: bool
    ) -> tuple[Pair, Pair | None]:
        """Return the levels on the trend's scale and, if they are plain means, in the caller's.

        A reader would compute means without the far outliers. Those are given, unless a step
        shows more clearly in the fit's own values, which are also free of bursts and modes.
        """
        column, trend = self._column, self._trend
        clean = trend.clean.values[start:cut], trend.clean.values[cut:end]
        fit = float(clean[0].mean()), float(clean[1].mean())
        values = column.restored(trend.values[start:end])
        if not np.isfinite(values).all():
            return fit, None
        means = margin_of(values[: cut - start], values[cut - start :], self._workers).levels
        old, new = column.restored(np.array(fit))
        if max(abs(means[0] - old), abs(means[1] - new)) <= AGREEING * abs(new - old):
            return fit, means
        usual = margin_of(trend.values[start:cut], trend.values[cut:end], self._workers)
        noise = pooled((float(clean[0].std()), float(clean[1].std())))
        step, usual_step = abs(fit[1] - fit[0]), abs(usual.levels[1] - usual.levels[0])
        if stepped and step * pooled(usual.spreads) > usual_step * noise:
            return fit, None
        return usual.levels, means

    def _rests(self, start: int, cut: int, end: int, *, bend: bool) -> tuple[Floats, Floats]:
        trend, rests = self._trend, []
        for first, last in ((start, cut), (cut, end)):
            curve = self._curve[first:last]
            if bend:
                line = self._outline.line(first, last)
                curve = line.level + line.slope * (trend.ticks[first:last] - trend.ticks[first])
            rests.append(trend.values[first:last] - curve)
        return rests[0], rests[1]

    def _lines(self, start: int, cut: int, end: int, *, of_fit: bool) -> tuple[Pair, Pair]:
        """Return the levels at the change, and the slopes."""
        trend, edges = self._trend, self._trend.fit.edges
        if of_fit and cut in edges:
            index = edges.index(cut)
            jump = jump_at(trend, *edges[index - 1 : index + 2])
            slopes = (
                trend.line(edges[index - 1], cut).slope,
                trend.line(cut, edges[index + 1]).slope,
            )
            return (jump.level, jump.level + jump.size), slopes
        before, after = self._outline.line(start, cut), self._outline.line(cut, end)
        reached = before.level + before.slope * (trend.ticks[cut] - trend.ticks[start])
        return (float(reached), after.level), (before.slope, after.slope)


def _spread(values: Floats) -> float:
    """Return the standard deviation with the tails pulled in, unless they are all there is."""
    if len(values) < 2:
        return math.nan
    ordered = np.sort(values)
    return compare(ordered, ordered)[1] / (TAIL_LOSS if TAIL * len(values) >= 1 else 1)


def _pair(values: Floats) -> Pair:
    return float(values[0]), float(values[1])
