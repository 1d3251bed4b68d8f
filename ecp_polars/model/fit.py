"""The fitted model of a series, as users read it."""

from dataclasses import dataclass, fields

from ecp_polars.series.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What the method "auto" took to be normal: `expected = level + calendar + covariates`.

    Each is a read-only array in the user's units, of shape (n,) for one column and (n, d) for
    several. It is NaN where the value is missing, and in a column that was too short to test.

    Attributes
    ----------
    level
        The trend with its steps. If the noise is strongly autocorrelated, this includes the part
        of the noise that earlier rows predict.
    calendar
        The effect of the repeating patterns.
    covariates
        The effect of the covariates and the holidays.
    expected
        The sum of those three.
    low, high
        The band around `expected` that contains 95% of the rows, not counting outliers.
    """

    level: Floats
    calendar: Floats
    covariates: Floats
    expected: Floats
    low: Floats
    high: Floats


FIT_FIELD_COUNT = len(fields(Fit))
