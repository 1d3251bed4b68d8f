"""The clear bends of a smooth or wandering column.

Such a series changes its slope all the time, and a fit finds either a dozen changes or, taking
them for noise, none. A reader sees the few straight lines that draw it well. So those lines
propose the bends, and each must then be a change of the fit or pass a permutation test.
"""

import math
from itertools import pairwise

import numpy as np

from ecp_polars._kernels.lines import Lines
from ecp_polars._kernels.order import ranks
from ecp_polars.methods.auto.marks import Place, likeliest
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.outliers import NO_WEIGHT
from ecp_polars.series.model.trend import ROW_SECONDS, Fit, Line, Rules, Trend

# A bend must take about a quarter off what the lines miss, and nobody sees a miss below 8% of the
# variance. So it explains at least 2% of that, and a series with over ten has them by habit.
BEND_GAIN, UNSEEN_SHARE = 0.25, 0.08
MOST_TURNS = 6  # of choosing the lines and pricing a bend by what they miss
LEAST_SIZE = 0.01  # of the highest level; lower stretches are drawn alike
ZONE_SHARE = 1 / 3  # of the shorter side; a change that near is the same one


class Outline:
    """The lines that draw a column, by least squares on the scale of its chart."""

    def __init__(self, column: Column, workers: Workers) -> None:
        self._column, self._trend, self._workers = column, column.trend, workers
        trend, self._sizes = column.trend, np.maximum(column.magnification(), LEAST_SIZE)
        weights = np.where(trend.clean.kept, 1.0, NO_WEIGHT) * self._sizes**2
        free = tuple(Rules(slope=0, brevity=0))
        self._lines = Lines(trend.clean.values, trend.ticks, weights, trend.min_size, 2, free)
        self._fit = Fit([], phi=0, white=0, variance=1, criterion=0, price=0)

    def line(self, start: int, end: int) -> Line:
        """Fit one segment. Its cost is its sum of squares."""
        return Line(*self._lines.line(self._fit, start, end, 0))

    def squares(self, edges: list[int]) -> float:
        """Return the sum of squares about the lines between `edges`."""
        costs = (self.line(start, end).cost for start, end in pairwise(edges))
        return max(sum(costs), 0)  # of exact lines, it may round to less

    def edges(self, steps: dict[int, float]) -> list[int]:
        """Choose the lines, given the row and the size of each step, which they all keep."""
        trend = self._trend
        surprises = trend.surprise * float(((trend.clean.scale * self._sizes) ** 2).sum())
        noise = min(self.squares(trend.fit.edges), surprises)
        stairs = np.zeros(trend.n)
        stairs[list(steps)] = list(steps.values())
        levelled = trend.clean.values - stairs.cumsum()
        levelled += (trend.clean.values - levelled).mean()
        # If one end of an outage is taken out, the rest swings more than the chart does.
        swing = min(
            float(np.var(self._column.drawn(own))) for own in (levelled, trend.clean.values)
        )
        signal = max(trend.n * swing - noise, 0)
        unseen = UNSEEN_SHARE * signal + trend.rules.least_variance

        def missed(edges: list[int]) -> float:
            return max(self.squares(edges) - noise, 0) + unseen

        # Below this price the lines would follow the noise, and pass over a lone modest bend.
        by_chance = (trend.fit.price + trend.rules.slope) * noise / trend.n
        tried, price = [[0, *steps, trend.n]], max(BEND_GAIN * unseen, by_chance)
        for _ in range(MOST_TURNS):
            fit, seconds = self._fit._replace(price=price), trend.n * ROW_SECONDS
            tried.append(self._workers.call(self._lines.divide, fit, list(steps), seconds=seconds))
            if len(tried[-1]) in (len(tried[0]), len(tried[-2])):
                break
            price = max(BEND_GAIN * missed(tried[-1]), by_chance)
        return min(tried, key=lambda edges: math.log(missed(edges)) + BEND_GAIN * len(edges))

    def visible(self, steps: dict[int, float], edges: list[int], floor: float) -> dict[int, float]:
        """Keep the steps that show beside the swings which the lines between `edges` leave."""
        least = floor * math.sqrt(self.squares(edges) / float((self._sizes**2).sum()))
        return {row: size for row, size in steps.items() if abs(size) >= least}

    def turn(self, start: int, cut: int, end: int) -> tuple[float, float]:
        """Return the jump at `cut`, and how far the new slope leads off over the shorter side."""
        ticks, before, after = self._trend.ticks, self.line(start, cut), self.line(cut, end)
        jump = after.level - before.level - before.slope * (ticks[cut] - ticks[start])
        shorter = min(ticks[cut] - ticks[start], ticks[end - 1] - ticks[cut - 1])
        return float(jump), float((after.slope - before.slope) * shorter)

    def place(self, start: int, cut: int, end: int) -> Place:
        """Place a bend: where its two lines meet, if that is near."""
        trend, (first, last) = self._trend, zone(start, cut, end)
        first, last = max(first, start + trend.min_size), min(last, end - trend.min_size)
        if first > last:
            return Place(cut, cut, cut)
        costs = trend.lines.costs(trend.fit, start, end)
        offset = start + trend.min_size
        place = likeliest(costs[first - offset : last - offset + 1], first)
        for _ in range(2):
            turn = self.line(cut, end).slope - self.line(start, cut).slope
            jump = self.turn(start, cut, end)[0]
            meeting = int(trend.ticks.searchsorted(trend.ticks[cut] - jump / turn)) if turn else -1
            if first <= meeting <= last:
                cut = meeting
        return place.moved(cut)


def zone(start: int, cut: int, end: int) -> tuple[int, int]:
    """Return the first and the last row at which a change would be the bend at `cut`."""
    reach = max(2, int(ZONE_SHARE * min(cut - start, end - cut)))
    return max(cut - reach, start + 1), min(cut + reach, end - 1)


def turns(trend: Trend, zones: list[tuple[int, int]], tester: Tester) -> dict[int, float]:
    """Run E-Divisive on the increments, splitting only in the zones. Return rows and p-values.

    In a random walk the increments are independent, and the test keeps its level.
    """
    allowed = np.zeros(trend.n, np.uint8)
    for first, last in zones:
        allowed[first : last + 1] = 1
    increments = np.diff(trend.values) / np.maximum(np.diff(trend.ticks), 1)
    series = tester.series(ranks(np.append(increments[0], increments))[None])
    # The grid of a long series needs room for a window.
    min_size = max(trend.min_size, min(last - first for first, last in zones) // 8)
    found, segments, fresh = dict[int, float](), [], [0, trend.n]
    while True:
        new = [
            tester.segment(series, start, end, min_size)
            for start, end in pairwise(fresh)
            if end - start >= 2 * min_size
        ]
        tester.search(new, allowed)
        segments += new
        best = max(segments, key=lambda segment: segment.search.statistic, default=None)
        if best is None or (p_value := tester.p_value(segments, best)) is None:
            return found
        found[best.position] = p_value
        segments.remove(best)
        fresh = [best.start, best.position, best.end]
        if all(any(first <= row <= last for row in found) for first, last in zones):
            return found
