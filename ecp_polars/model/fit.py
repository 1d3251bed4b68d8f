"""The fitted model of a series, as callers read it."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars.model.column import ColumnFit
from ecp_polars.model.robust import winsorised
from ecp_polars.model.timeline import Timeline
from ecp_polars.series.arrays import Floats

BAND = 1.96  # standard deviations, within which 95% of normal noise lies


class Parts(NamedTuple):
    """One column's model at some rows, in the caller's units."""

    level: Floats
    calendar: Floats
    covariates: Floats
    expected: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """What the method "auto" took to be normal: `expected = level + calendar + covariates`.

    Each is a read-only array in the caller's units, of shape (n,) for one column and (n, d) for
    several. It is NaN where the value is missing, and in a column that was too short to test.

    Attributes
    ----------
    level
        The trend with its steps. Where the noise has long swings, it follows those too, as far
        as the earlier rows foretell them.
    calendar
        The effect of the repeating patterns.
    covariates
        The effect of the covariates and the holidays.
    expected
        The sum of those three.
    low, high
        The band about that which holds 95% of the rows that are no outliers.
    """

    _timeline: Timeline = field(repr=False)
    _columns: dict[int, ColumnFit] = field(repr=False)
    _changes: list[int] = field(repr=False)  # points, between which the noise has one size
    _fewest: int = field(repr=False)  # values that a column needs

    @property
    def level(self) -> Floats:
        """The trend with its steps."""
        return self._parts.level

    @property
    def calendar(self) -> Floats:
        """The effect of the repeating patterns."""
        return self._parts.calendar

    @property
    def covariates(self) -> Floats:
        """The effect of the covariates and the holidays."""
        return self._parts.covariates

    @property
    def expected(self) -> Floats:
        """The value of each row without its noise."""
        return self._parts.expected

    @property
    def low(self) -> Floats:
        """The lower end of the band."""
        return self._parts.low

    @property
    def high(self) -> Floats:
        """The upper end of the band."""
        return self._parts.high

    @cached_property
    def _parts(self) -> Parts:
        timeline = self._timeline
        table = np.full((len(Parts._fields), timeline.n + 1, len(timeline.columns)), np.nan)
        for index, values in enumerate(timeline.columns):
            if (column := self._columns.get(index)) is not None:
                table[:, column.present, index] = parts_of(column, timeline, self._changes)
            elif np.count_nonzero(~np.isnan(values)) >= self._fewest:  # it is constant
                table[:, :-1, index] = Parts(values, 0 * values, 0 * values, *[values] * 3)
        table = table[:, timeline.points_of_rows]
        table.flags.writeable = False
        return Parts(*(table[..., 0] if len(timeline.columns) == 1 else table))


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def parts_of(column: ColumnFit, timeline: Timeline, changes: list[int]) -> Parts:
    """Return a column's model at the points where it is present."""
    trend, errors = column.curve, column.clean - column.curve
    if column.noise.is_persistent:
        errors = column.residuals * column.spread - (column.values - column.clean)
        trend = column.clean - errors
    edges = sorted({*column.edges, *map(column.row, changes)})
    sizes = [_size((errors / column.spread)[start:end]) for start, end in pairwise(edges)]
    widths = BAND * column.spread * np.repeat(sizes, np.diff(edges))

    readings, adjustment = column.readings, column.adjustment
    points = column.present[readings.rows]
    level, low, high = (
        np.interp(points, column.points, column.scale.undone(trend + sign * widths))
        for sign in (0, -1, 1)
    )
    expected = adjustment.restored(level)
    calendar = adjustment.calendar * (level if adjustment.multiplicative else 1)
    bands = np.sort([adjustment.restored(low), adjustment.restored(high)], axis=0)
    parts = np.array([level, calendar, expected - level - calendar, expected, *bands])
    # A reading speaks for the rows in which it is held.
    latest = readings.rows.searchsorted(np.arange(len(column.present)), "right") - 1
    parts = column.in_callers_units(parts[:, latest.clip(min=0)])
    if readings.kind == "total":  # each row is expected at the last total, plus its increment
        observed, ticks = timeline.columns[column.index], timeline.ticks.elapsed
        now, earlier = points[latest], np.append(column.present[0], points)[latest]
        parts *= np.where(latest < 0, 0, ticks[now] - ticks[earlier])
        totals = np.where(observed[now] < observed[earlier], 0, observed[earlier])
        parts[[0, 3, 4, 5]] += np.where(latest < 0, observed[column.present[0]], totals)
    return Parts(*parts)


def _size(errors: Floats) -> float:
    return float(np.sqrt((winsorised(errors) ** 2).mean()))
