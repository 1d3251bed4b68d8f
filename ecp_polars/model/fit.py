"""The fitted model of a series, as callers read it."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from ecp_polars.model.column import ColumnFit
from ecp_polars.model.robust import winsorised
from ecp_polars.model.timeline import Timeline
from ecp_polars.series.arrays import Floats

BAND = 1.96  # standard deviations, within which 95% of normal noise lies


@dataclass(frozen=True, eq=False, repr=False)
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

    level: Floats
    calendar: Floats
    covariates: Floats
    expected: Floats
    low: Floats
    high: Floats


def fit_of(
    timeline: Timeline, columns: dict[int, ColumnFit], changes: list[int], fewest: int
) -> Fit:
    """Lay out the fits of `columns`. Any other that has `fewest` values is constant."""
    table = np.full((len(fields(Fit)), timeline.n + 1, len(timeline.columns)), np.nan)
    for index, values in enumerate(timeline.columns):
        if (column := columns.get(index)) is not None:
            table[:, column.readings.present, index] = _parts(column, timeline, changes)
        elif np.count_nonzero(~np.isnan(values)) >= fewest:
            table[:, :-1, index] = [values, 0 * values, 0 * values, values, values, values]
    table = table[:, timeline.points_of_rows]
    table.flags.writeable = False
    return Fit(*(table[..., 0] if len(timeline.columns) == 1 else table))


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def _parts(column: ColumnFit, timeline: Timeline, changes: list[int]) -> Floats:
    """Return the fields of `Fit` where a column is present. Its noise has one size a segment."""
    trend, errors = column.curve, column.clean - column.curve
    if column.noise.is_persistent:
        errors = column.residuals * column.spread - (column.values - column.clean)
        trend = column.clean - errors
    edges = sorted({*column.edges, *map(column.row, changes)})
    sizes = [_size((errors / column.spread)[start:end]) for start, end in pairwise(edges)]
    widths = BAND * column.spread * np.repeat(sizes, np.diff(edges))

    readings, adjustment, present = column.readings, column.adjustment, column.readings.present
    points = present[readings.rows]
    level, low, high = (
        np.interp(points, column.points, column.scale.undone(trend + sign * widths))
        for sign in (0, -1, 1)
    )
    expected = adjustment.restored(level)
    calendar = adjustment.calendar * (level if adjustment.multiplicative else 1)
    bands = np.sort([adjustment.restored(low), adjustment.restored(high)], axis=0)
    parts = np.array([level, calendar, expected - level - calendar, expected, *bands])
    # A reading speaks for the rows in which it is held.
    latest = readings.rows.searchsorted(np.arange(len(present)), "right") - 1
    parts = column.in_callers_units(parts[:, latest.clip(min=0)])
    if readings.kind == "total":  # each row is expected at the last total, plus its increment
        observed, ticks = timeline.columns[column.index], timeline.ticks.elapsed
        now, earlier = points[latest], np.append(present[0], points)[latest]
        parts *= np.where(latest < 0, 0, ticks[now] - ticks[earlier])
        totals = np.where(observed[now] < observed[earlier], 0, observed[earlier])
        parts[[0, 3, 4, 5]] += np.where(latest < 0, observed[present[0]], totals)
    return parts


def _size(errors: Floats) -> float:
    return float(np.sqrt((winsorised(errors) ** 2).mean()))
