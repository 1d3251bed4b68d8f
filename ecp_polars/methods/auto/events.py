"""The events of a table whose columns wander, as the sensors of one machine do.

One event reaches its columns at different rows and often in stages, and between events each column
shifts a little all the time. A reader marks each event once, and passes over those shifts.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import compare
from ecp_polars.methods.auto.bends import Outline
from ecp_polars.methods.auto.marks import Mark
from ecp_polars.methods.auto.prominence import HABIT
from ecp_polars.methods.changes.description import Change
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.model.column import Column

EVENT_SHARE = 0.03  # of the points; changes that are nearer belong to one event
MINOR_SHARE = 0.25  # of the variance that the table's main change explains in its own column
# A step is an event in any company if it has so many standard deviations, so large a share of its
# column's range, and so narrow an interval.
SHARP_EFFECT, SHARP_SHARE, SHARP_ROWS = 3, 0.25, 2


class _Weight(NamedTuple):
    explained: float  # the share of its column's variance
    sharp: bool = False


def events(
    marks: list[Mark], changes: list[Change], columns: dict[int, Column], workers: Workers
) -> list[Mark]:
    """Drop the lesser stages of events and, while there are many changes, the minor ones.

    `changes` describes the `marks`. Each one dropped leaves more to its neighbours.
    """
    n = max(int(column.points[-1]) for column in columns.values()) + 1

    @cache
    def weight(index: int, before: int, after: int) -> _Weight:
        column = columns[changes[index].column]
        edges = [column.row(point) for point in (before, marks[index].point, after)]
        return _weight(column, changes[index], edges, workers)

    kept = list(range(len(marks)))
    while len(kept) > 1:
        weights: dict[int, _Weight] = {}
        for column in {changes[index].column for index in kept}:
            own = [index for index in kept if changes[index].column == column]
            points = [0, *(marks[index].point for index in own), n]
            weights |= {
                index: weight(index, points[i], points[i + 2]) for i, index in enumerate(own)
            }
        main = max(own.explained for own in weights.values()) if len(kept) >= HABIT else 0
        for index in sorted(kept, key=weights.__getitem__):
            near = [i for i in kept if abs(marks[i].point - marks[index].point) < EVENT_SHARE * n]
            stage = any(
                weights[other] > weights[index] and not _undoes(changes[other], changes[index])
                for other in near
            )
            if (stage or weights[index].explained < MINOR_SHARE * main) and not weights[
                index
            ].sharp:
                kept.remove(index)
                break
        else:
            break
    return [marks[index] for index in kept]


def _weight(column: Column, change: Change, edges: list[int], workers: Workers) -> _Weight:
    (start, cut, end), values = edges, column.drawn(column.trend.values)
    total = len(values) * float(values.var())
    if not (start < cut < end and total > 0):
        return _Weight(0)
    rows = (cut - start) * (end - cut) / (end - start)
    if change.kind == "dependence":
        return _Weight(change.effect_size**2 * rows / len(values))
    if change.kind == "trend":
        outline = Outline(column, workers)
        return _Weight((outline.squares([start, end]) - outline.squares(edges)) / total)
    distance = compare(np.sort(values[start:cut]), np.sort(values[cut:end]))[0]
    sharp = (
        change.effect_size >= SHARP_EFFECT
        and distance >= SHARP_SHARE * np.ptp(values)
        and change.position_high - change.position_low <= SHARP_ROWS
    )
    return _Weight(distance**2 * rows / total, bool(sharp))


def _undoes(first: Change, second: Change) -> bool:
    """Say whether two changes are the ends of one excursion."""
    alike = (first.column, first.kind) == (second.column, second.kind)
    return alike and first.kind != "trend" and first.direction != second.direction
