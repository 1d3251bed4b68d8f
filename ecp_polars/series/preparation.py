"""From the caller's values to the points that the kernels see, and positions back again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.errors import InputError
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.options import SeriesOptions
from ecp_polars.series.scaling import drowning, scaled
from ecp_polars.series.seasons import Season, without_season

LARGEST_EXPONENT = 1023  # of a finite float64
NOTICED_ONE_IN = 10  # rows missing; fewer are too common in real data to warn of


@dataclass(frozen=True)
class Series:
    """One series, ready for a method."""

    points: Floats  # (d, n), C order, finite, at most 1 in size
    alpha: float  # the exponent of the distance between points
    unit: float  # turns a statistic of `points` into one in the caller's units
    length: int  # the caller's rows, skipped ones included
    kept: Integers | None  # the caller's row of each point; None if none was skipped
    columns: Sequence[int]  # the caller's column of each variable; constant ones are left out
    constant: bool
    season: Season | None
    notices: list[Notice]

    @property
    def n(self) -> int:
        """The number of points."""
        return int(self.points.shape[1])

    def rows(self, positions: ArrayLike) -> Integers:
        """Translate positions among the points into the caller's rows."""
        index = np.asarray(positions, np.int64)
        return index if self.kept is None else self.kept[index]

    def positions(self, rows: ArrayLike) -> Integers:
        """Return the position of the first point at or after each of the caller's rows."""
        index = np.asarray(rows, np.int64)
        return index if self.kept is None else np.searchsorted(self.kept, index)


def prepare(
    columns: Floats, options: SeriesOptions, clock: Floats | None, *, alpha: float, min_size: int
) -> Series:
    """Apply the options that concern the data to checked `columns` of shape (d, n).

    Where the season is a duration, `clock` gives each row's time in seasons. A series too short
    for `min_size` to leave a change is spared the notices about its season and scale.
    """
    length, notices = columns.shape[1], list[Notice]()
    columns, kept = _without_missing(columns, options.missing, notices)
    season = None
    if options.season:
        season = _season(options.season, clock, np.arange(length) if kept is None else kept)
    if season is not None and season.repeats:
        columns = without_season(columns, season)
    elif season is not None:
        columns = np.zeros(columns.shape)
        if length >= 2 * min_size:
            message = (
                f"The rows do not span season={options.season!r} twice, so no change is reported."
            )
            notices.append(Notice("season", message))

    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    varying = (low < high).nonzero()[0].tolist()
    if not varying:
        zeros = np.zeros((1, columns.shape[1]))
        return Series(zeros, alpha, 1.0, length, kept, [0], True, None, notices)
    if len(varying) < len(columns):
        columns, low, high = columns[varying], low[varying], high[varying]
    if options.scale is not None:
        columns = scaled(columns, options.scale)
        low, high = columns.min(axis=1), columns.max(axis=1)
    elif len(varying) > 1 and length >= min_size:
        notices += drowning(columns, high / 2 - low / 2)

    # Scaling by a power of two rounds nothing, and keeps squares of huge or tiny units finite.
    exponent = math.frexp(max(-low.min(), high.max()))[1]
    points = np.ldexp(columns, -exponent, order="C")
    unit = 2.0 ** min(exponent * alpha, LARGEST_EXPONENT)
    return Series(points, alpha, unit, length, kept, varying, False, season, notices)


def _season(period: object, clock: Floats | None, rows: Integers) -> Season:
    if isinstance(period, int):
        return Season(period, rows)
    if clock is None:
        raise InputError(
            f"season={period!r} needs a frame's order_by column. Here, give it as a number of rows."
        )
    return Season.of_clock(clock[rows])


def _without_missing(
    columns: Floats, policy: str, notices: list[Notice]
) -> tuple[Floats, Integers | None]:
    absent = np.isnan(columns)
    if not absent.any():
        return columns, None
    if policy == "interpolate" and not absent.all(axis=1).any():
        rows = np.arange(columns.shape[1])
        filled = [np.interp(rows, rows[~a], c[~a]) for c, a in zip(columns, absent, strict=True)]
        return np.array(filled), None
    kept = np.flatnonzero(~absent.any(axis=0))
    skipped, length = columns.shape[1] - len(kept), columns.shape[1]
    if NOTICED_ONE_IN * skipped >= length:
        message = (
            f"{skipped:,} of {length:,} rows have a missing value and were skipped. Leave out "
            "columns that are mostly empty, or pass missing='interpolate'."
        )
        notices.append(Notice("missing", message))
    return columns[:, kept], kept
