"""Student's t distribution, by Wallace's approximation, which needs only the normal one."""

import math
from statistics import NormalDist

import numpy as np

from ecp_polars.series.arrays import Floats

Z_95 = NormalDist().inv_cdf(0.975)  # the normal score with a two-sided p-value of 0.05


def as_normal(t: Floats | float, degrees_of_freedom: Floats | float) -> Floats:
    """Return the normal score that is as rare as `t`."""
    squares = (degrees_of_freedom - 0.5) * np.log1p(np.square(t) / degrees_of_freedom)
    return np.asarray(np.sign(t) * np.sqrt(squares))


def p_value(t: float, degrees_of_freedom: float) -> float:
    """Return the two-sided p-value of `t`."""
    return math.erfc(abs(as_normal(t, degrees_of_freedom)) / math.sqrt(2))


def t_95(degrees_of_freedom: float) -> float:
    """Return the t with a two-sided p-value of 0.05."""
    return math.sqrt(degrees_of_freedom * math.expm1(Z_95**2 / (degrees_of_freedom - 0.5)))
