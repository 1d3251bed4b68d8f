"""Converting the user's rows to points for the kernels, and positions back to rows.

A point is a row that takes part in the statistic: one that was not skipped for a missing value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.runtime.notices import AUTO, SKIPPED_ROWS, Notice, Untested
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.scaling import scaled, unequal_scale_notices
from ecp_polars.series.seasons import Season, without_season

MAX_EXPONENT = 1023  # of a finite float64


@dataclass(frozen=True)
class RowMapping:
    """The mapping between a method's points and the user's rows."""

    n: int  # points
    length: int  # the user's rows, skipped ones included
    kept: Integers | None  # the user's row of each point; None if none was skipped
    notices: list[Notice]

    def rows(self, positions: ArrayLike) -> Integers:
        """Translate positions among the points into the user's rows."""
        index = np.asarray(positions, np.int64)
        return index if self.kept is None else self.kept[index]

    def point_rows(self) -> Integers:
        """Return the user's row of every point."""
        return self.rows(np.arange(self.n))

    def positions(self, rows: ArrayLike) -> Integers:
        """Return the position of the first point at or after each of the user's rows."""
        index = np.asarray(rows, np.int64)
        return index if self.kept is None else np.searchsorted(self.kept, index)


@dataclass(frozen=True)
class Series(RowMapping):
    """One series, ready for the energy statistic."""

    points: Floats  # (d, n), C order, finite, at most 1 in size
    measured: Floats  # the same points in the user's units, with their season
    alpha: float  # the exponent of the distance between points
    unit: float  # converts a statistic of `points` to the user's units
    columns: Sequence[int]  # the user's column of each variable; constant ones are left out
    constant: bool
    season: Season | None


def prepare(
    columns: Floats, options: SeriesOptions, clock: Clock | None, *, alpha: float, min_size: int
) -> Series:
    """Apply the options that concern the data to checked `columns` of shape (d, n).

    A series too short for `min_size` to allow a change gets no notices about its season or scale.
    """
    length, notices = columns.shape[1], list[Notice]()
    columns, kept = _without_missing(columns, options.missing, notices)
    n, season, measured = columns.shape[1], None, columns
    if options.season:
        season = _season(options.season, clock, np.arange(length) if kept is None else kept)
    if season is not None and kernels.season_repeats(season.period, season.ticks):
        columns = without_season(columns, season)
    elif season is not None:
        columns = np.zeros(columns.shape)
        if n >= 2 * min_size:
            message = (
                f"The rows do not span season={options.season!r} twice, so no change is reported. "
                "Leave out season=, or wait for more rows."
            )
            notices.append(Notice(Untested.NO_REPEAT, message))

    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    varying = (low < high).nonzero()[0].tolist()
    if not varying:
        zeros = np.zeros((1, n))
        return Series(n, length, kept, notices, zeros, zeros, alpha, 1.0, [0], True, None)
    if len(varying) < len(columns):
        columns, low, high = columns[varying], low[varying], high[varying]
        measured = measured[varying]
    if options.scale is not None:
        columns = scaled(columns, options.scale)
        low, high = columns.min(axis=1), columns.max(axis=1)
    elif len(varying) > 1 and length >= min_size:
        notices += unequal_scale_notices(columns, high / 2 - low / 2)

    # Scaling by a power of two is exact, and keeps the squares of huge or tiny values in range.
    exponent = math.frexp(max(-low.min(), high.max()))[1]
    points = np.ldexp(columns, -exponent, order="C")
    unit = 2.0 ** min(exponent * alpha, MAX_EXPONENT)
    return Series(n, length, kept, notices, points, measured, alpha, unit, varying, False, season)


def is_much_missing(missing: int | Integers, rows: int | Integers) -> Flags:
    """Say whether enough of the rows are missing to deserve a warning."""
    return np.asarray(kernels.WARN_IF_ONE_IN * missing >= rows)


def too_short_notice(series: Series, min_size: int) -> Notice:
    """Return the notice that a series is too short for two segments."""
    rows = "rows" if series.n == series.length else "complete rows"
    message = (
        f"The series is too short to test, with {series.n:,} of the {2 * min_size:,} {rows} "
        f"needed. Lower min_size= from {min_size:,}, or use {AUTO}, which suits short series."
    )
    return Notice(Untested.SHORT, message)


def _season(period: object, clock: Clock | None, rows: Integers) -> Season:
    if isinstance(period, int):
        return Season(period, rows)
    if clock is None or clock.seasons is None:
        raise season_needs_times(period)
    # The cycle is divided into phases by the usual time between rows.
    return Season(*kernels.phases_of_clock(np.ascontiguousarray(clock.seasons[rows])))


def season_needs_times(season: object) -> InputError:
    """Return the error for a season given as a duration, when the rows have no times."""
    return InputError(
        f"season={season!r} needs a frame's order_by column. Here, give it as a number of rows."
    )


def _interpolate(columns: Floats, notices: list[Notice]) -> Floats:
    """Fill missing values by linear interpolation. Every column must have at least one value."""
    rows, filled, most_filled = np.arange(columns.shape[1]), columns.copy(), 0
    for column in filled:
        present = ~np.isnan(column)
        column[:] = np.interp(rows, rows[present], column[present])
        most_filled = max(most_filled, len(rows) - int(np.count_nonzero(present)))
    if most_filled and is_much_missing(most_filled, len(rows)):
        notices.append(interpolation_notice(most_filled, len(rows)))
    return filled


def interpolation_notice(count: int, rows: int) -> Notice:
    """Return the notice that many of a column's values were interpolated."""
    message = (
        f"{count:,} of a column's {rows:,} values were filled in. They follow their neighbours, "
        "which can pass for changes. Leave out missing=, so that they are skipped."
    )
    return Notice("missing", message)


def _without_missing(
    columns: Floats, policy: str, notices: list[Notice]
) -> tuple[Floats, Integers | None]:
    absent = np.isnan(columns)
    if not absent.any():
        return columns, None
    if policy == "interpolate" and not absent.all(axis=1).any():
        return _interpolate(columns, notices), None
    kept = np.flatnonzero(~absent.any(axis=0))
    skipped, length = columns.shape[1] - len(kept), columns.shape[1]
    if is_much_missing(skipped, length):
        remedy = "The others were tested as they are, which is safer than filling the gaps."
        if (absent != absent[0]).any():
            remedy = (
                "To use each column's own values, analyse the columns one at a time, as "
                f"separately=True does on a frame, or use {AUTO}."
            )
        message = f"{skipped:,} of {length:,} rows have a missing value and were skipped. {remedy}"
        notices.append(Notice(SKIPPED_ROWS, message))
    return columns[:, kept], kept
