"""What the caller knows of each row: covariates and weights."""

from collections.abc import Sequence
from typing import NamedTuple

from ecp_polars.series.arrays import Floats


class Covariate(NamedTuple):
    """A column that explains the values, and is not tested."""

    name: str
    values: Floats  # NaN where missing
    is_categorical: bool  # the values are then labels


class Drivers(NamedTuple):
    """What explains each of the caller's rows, and what it stands for."""

    covariates: Sequence[Covariate] = ()
    weights: Floats | None = None
