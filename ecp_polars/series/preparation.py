"""From the caller's values to the points that the kernels see, and positions back again."""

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
from ecp_polars.series.scaling import drowning, scaled
from ecp_polars.series.seasons import Season, without_season

LARGEST_EXPONENT = 1023  # of a finite float64


@dataclass(frozen=True)
class Numbering:
    """How the points that a method sees lie among the caller's rows."""

    n: int  # points
    length: int  # the caller's rows, skipped ones included
    kept: Integers | None  # the caller's row of each point; None if none was skipped
    notices: list[Notice]

    def rows(self, positions: ArrayLike) -> Integers:
        """Translate positions among the points into the caller's rows."""
        index = np.asarray(positions, np.int64)
        return index if self.kept is None else self.kept[index]

    def positions(self, rows: ArrayLike) -> Integers:
        """Return the position of the first point at or after each of the caller's rows."""
        index = np.asarray(rows, np.int64)
        return index if self.kept is None else np.searchsorted(self.kept, index)


@dataclass(frozen=True)
class Series(Numbering):
    """One series, ready for the energy statistic."""

    points: Floats  # (d, n), C order, finite, at most 1 in size
    measured: Floats  # the same as the caller gave them
    alpha: float  # the exponent of the distance between points
    unit: float  # turns a statistic of `points` into one in the caller's units
    columns: Sequence[int]  # the caller's column of each variable; constant ones are left out
    constant: bool
    season: Season | None


def prepare(
    columns: Floats, options: SeriesOptions, clock: Clock | None, *, alpha: float, min_size: int
) -> Series:
    """Apply the options that concern the data to checked `columns` of shape (d, n).

    A series too short for `min_size` to leave a change is spared the notices about its season and
    scale.
    """
    length, notices = columns.shape[1], list[Notice]()
    columns, kept = _without_missing(columns, options.missing, notices)
    n, season, measured = columns.shape[1], None, columns
    if options.season:
        season = _season(options.season, clock, np.arange(length) if kept is None else kept)
    if season is not None and season.repeats:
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
        notices += drowning(columns, high / 2 - low / 2)

    # Scaling by a power of two rounds nothing, and keeps squares of huge or tiny units finite.
    exponent = math.frexp(max(-low.min(), high.max()))[1]
    points = np.ldexp(columns, -exponent, order="C")
    unit = 2.0 ** min(exponent * alpha, LARGEST_EXPONENT)
    return Series(n, length, kept, notices, points, measured, alpha, unit, varying, False, season)


def are_many(missing: int | Integers, rows: int | Integers) -> Flags:
    """Say whether so many of the rows are missing that the caller must hear of it."""
    return np.asarray(kernels.NOTICED_ONE_IN * missing >= rows)


def no_room(series: Series, min_size: int) -> Notice:
    """Say that a series is too short for two segments."""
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
        raise needs_a_clock(period)
    return Season.of_clock(clock.seasons[rows])


def needs_a_clock(season: object) -> InputError:
    """Return the error for a duration where the rows have no times."""
    return InputError(
        f"season={season!r} needs a frame's order_by column. Here, give it as a number of rows."
    )


def interpolated(columns: Floats, notices: list[Notice]) -> Floats:
    """Fill each column's missing values from their neighbours, unless it has none."""
    rows, filled, most = np.arange(columns.shape[1]), columns.copy(), 0
    for column in filled:
        if (present := ~np.isnan(column)).any():
            column[:] = np.interp(rows, rows[present], column[present])
            most = max(most, len(rows) - int(np.count_nonzero(present)))
    if most and are_many(most, len(rows)):
        notices.append(filled_in(most, len(rows)))
    return filled


def filled_in(count: int, rows: int) -> Notice:
    """Tell that many of a column's values were interpolated."""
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
        return interpolated(columns, notices), None
    kept = np.flatnonzero(~absent.any(axis=0))
    skipped, length = columns.shape[1] - len(kept), columns.shape[1]
    if are_many(skipped, length):
        remedy = "The others were tested as they are, which is safer than filling the gaps."
        if (absent != absent[0]).any():
            remedy = (
                "To use each column's own values, analyse the columns one at a time, as "
                f"separately=True does on a frame, or use {AUTO}."
            )
        message = f"{skipped:,} of {length:,} rows have a missing value and were skipped. {remedy}"
        notices.append(Notice(SKIPPED_ROWS, message))
    return columns[:, kept], kept
