"""The fitted model of a series, as callers read it."""

from dataclasses import dataclass, fields

import numpy as np

from ecp_polars.series.arrays import Floats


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


PARTS = len(fields(Fit))


def fit_of(parts: Floats) -> Fit:
    """Lay out the fields, which have the shape (6, d, n)."""
    table = parts[:, 0] if parts.shape[1] == 1 else np.moveaxis(parts, 1, 2)
    table.flags.writeable = False
    return Fit(*table)
