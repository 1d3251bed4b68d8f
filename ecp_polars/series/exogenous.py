"""The user's covariates and weights."""

from collections.abc import Sequence
from typing import NamedTuple

from ecp_polars.series.arrays import Floats


class Covariate(NamedTuple):
    """A column that explains the values, and is not tested."""

    name: str
    values: Floats  # NaN where missing
    is_categorical: bool  # if so, the values are the codes of the categories


class Exogenous(NamedTuple):
    """The covariates of a series, and the weight of each row."""

    covariates: Sequence[Covariate] = ()
    weights: Floats | None = None
