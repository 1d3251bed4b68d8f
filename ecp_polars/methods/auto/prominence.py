"""Leaving out the changes that are real, but that nobody would see in a chart."""

from functools import cached_property
from statistics import NormalDist, median
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import compare
from ecp_polars.methods.auto.marks import Mark
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.outliers import FEWEST_PEERS, NORMAL_DEVIATION, quantile

MOST_GAP = 0.9  # between two distribution functions; at 1 the shift would be infinite
PATTERN_ERROR = 0.05  # of its standard deviation; so much of a pattern may be left in the noise
# On a long slope, a step is lost unless it has this share of the rise, or so many standard
# deviations. Both are times the floor.
SEEN_RISE, CLEAR_JUMP = 0.06, 8

# A change is faint if its size in standard deviations, times its share of the chart's largest
# feature, is below this: 2 deviations beside a step of 20, or 1 beside spikes of 5.
FAINT = 0.2
NOISE_SHARE, NORMAL_WIDTH = 0.05, 3.29  # tails, and what lies between them in standard deviations
HABIT = 3  # so many faint changes are the series' habit
UNUSUAL = 8  # times their median weight, for one of them to count all the same


def effect(values: Floats, cut: int) -> float:
    """Measure a change in standard deviations: by distance or, if that is more, by rank."""
    distance, sd, gap, _ = compare(np.sort(values[:cut]), np.sort(values[cut:]))
    # The shift of a normal distribution that opens the same gap.
    by_rank = 2 * NormalDist().inv_cdf((1 + min(gap, MOST_GAP)) / 2)
    return max(distance / sd if sd else 0, by_rank)


def flattened(column: Column, *, drawn: bool = False) -> tuple[Floats, Floats]:
    """Split a column into its noise and the stairs that its trend's jumps and brief ramps make."""
    trend = column.trend
    values, curve = trend.values, trend.curve()
    if drawn:
        values, curve = column.drawn(values), column.drawn(curve)
    if not trend.is_sloped:
        return values - curve, curve
    edges, jumps = trend.fit.edges, np.zeros(trend.n)
    for index, cut in enumerate(edges[1:-1], start=1):
        on_a_ramp = index + 2 < len(edges) and trend.is_brief(index, index + 1)
        end = edges[index + 1] if on_a_ramp else cut + 1
        jumps[cut:end] = curve[cut:end] - curve[cut - 1 : end - 1]
    return values - curve, jumps.cumsum()


def least_step(column: Column, floor: float) -> float:
    """Return the size below which a step is lost in the rise of a column's slopes."""
    if not column.trend.is_sloped:
        return 0
    noise, stairs = flattened(column)
    rise = float(np.ptp(column.trend.curve() - stairs))
    sd = quantile(np.abs(noise), 0.5) / NORMAL_DEVIATION
    return floor * min(SEEN_RISE * rise, CLEAR_JUMP * sd)


def prominent(column: Column, marks: list[Mark], floor: float) -> list[Mark]:
    """Drop a column's `marks` that are too small, or one of many faint ones, the weakest first."""
    if not marks or floor == 0:
        return marks
    chart, marks = _Chart(column, floor, len(marks) >= HABIT), list(marks)
    edges = [0, *(column.row(mark.point) for mark in marks), column.trend.n]
    looks = [chart.look(mark, *edges[i : i + 3]) for i, mark in enumerate(marks)]
    # A habit of faint steps says nothing of a change in spread.
    leftovers = [look for look, mark in zip(looks, marks, strict=True) if mark.source == "leftover"]
    least = {"step": _least_weight(looks), "leftover": _least_weight(leftovers)}
    while hidden := [
        (look.weight, index)
        for index, look in enumerate(looks)
        if look.small or (look.faint and look.weight < least[marks[index].source])
    ]:
        index = min(hidden)[1]
        del marks[index], looks[index], edges[index + 1]
        for i in range(max(index - 1, 0), min(index + 1, len(marks))):
            looks[i] = chart.look(marks[i], *edges[i : i + 3])
    return marks


class _Look(NamedTuple):
    small: bool
    faint: bool = False
    weight: float = 0  # its squared size, times the rows that show it


def _least_weight(looks: list[_Look]) -> float:
    """Return the weight that a faint change needs in this company."""
    faint = [look.weight for look in looks if look.faint]
    return UNUSUAL * median(faint) if len(faint) >= HABIT else 0


class _Chart:
    """A column without its slopes and patterns, as a reader would allow for them."""

    def __init__(self, column: Column, floor: float, crowded: bool) -> None:
        self._column, self._floor, self._crowded = column, floor, crowded
        noise, stairs = flattened(column)
        # A flat column keeps its own values, since subtracting and adding would break their ties.
        self._values = noise + stairs if column.trend.is_sloped else column.trend.values
        self._least = PATTERN_ERROR * float(np.std(column.pattern)) if column.cycles else 0

    def look(self, mark: Mark, start: int, cut: int, end: int) -> _Look:
        """Judge a change between its neighbours."""
        if mark.source in ("bend", "swing") or not start < cut < end:
            return _Look(small=not start < cut < end)
        values = self._values[start:end]
        small = False
        # In a column that wanders, the outline has judged the steps.
        if mark.source == "leftover" or not self._column.trend.wanders:
            small = mark.source == "step" and effect(values, cut - start) < self._floor
        if self._least:
            small |= _apart(values, cut - start)[0] < self._least
        if not self._crowded:
            return _Look(small)
        drawn, noise, height = self._drawn
        size, sd = _apart(drawn[start:end], cut - start)
        weight = size * size * (cut - start) * (end - cut) / (end - start)
        return _Look(small, size * size < FAINT * max(sd, noise) * height, weight)

    @cached_property
    def _drawn(self) -> tuple[Floats, float, float]:
        """The values on the caller's scale, the size of their noise, and their largest feature.

        That is a step, or the height of spikes that recur.
        """
        noise, stairs = flattened(self._column, drawn=True)
        width = quantile(noise, 1 - NOISE_SHARE) - quantile(noise, NOISE_SHARE)
        sizes = np.sort(np.abs(noise))
        height = max(sizes[max(len(sizes) - 1 - FEWEST_PEERS, 0)], np.abs(np.diff(stairs)).max())
        return noise + stairs, width / NORMAL_WIDTH, float(height)


def _apart(values: Floats, cut: int) -> tuple[float, float]:
    return compare(np.sort(values[:cut]), np.sort(values[cut:]))[:2]
