"""From the caller's values to the points that the kernels see, and positions back again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.arrays import Floats, Integers
from ecp_polars.methods.notices import Notice
from ecp_polars.methods.options import Options


@dataclass(frozen=True)
class Series:
    """One series, ready for a method."""

    points: Floats  # (d, n), C order, finite, at most 1 in size
    unit: float  # turns a statistic of `points` into one in the caller's units
    length: int  # the caller's rows, skipped ones included
    kept: Integers | None  # the caller's row of each point; None if none was skipped
    columns: Sequence[int]  # the caller's column of each variable; constant ones are left out
    constant: bool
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


def prepare(columns: Floats, options: Options) -> Series:
    """Apply the options that concern the data to checked `columns` of shape (d, n)."""
    length, notices = columns.shape[1], list[Notice]()
    columns, kept = _without_missing(columns, options.missing, notices)
    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    varying = low < high
    if not varying.any():
        return Series(np.zeros((1, columns.shape[1])), 1.0, length, kept, [0], True, notices)
    if not varying.all():
        columns, low, high = columns[varying], low[varying], high[varying]

    # Scaling by a power of two rounds nothing, and keeps squares of huge or tiny units finite.
    exponent = math.frexp(max(-low.min(), high.max()))[1]
    points = np.ldexp(columns, -exponent, order="C")
    unit = 2.0 ** min(exponent * options.alpha, 1023)
    return Series(points, unit, length, kept, varying.nonzero()[0].tolist(), False, notices)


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
    if 10 * skipped >= length:
        message = (
            f"{skipped:,} of {length:,} rows have a missing value and were skipped. Leave out "
            "columns that are mostly empty, or pass missing='interpolate'."
        )
        notices.append(Notice("missing", message))
    return columns[:, kept], kept
