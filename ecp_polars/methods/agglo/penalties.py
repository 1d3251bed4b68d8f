"""What E-Agglo adds to the fit of each step."""

import math
from collections.abc import Callable

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.methods.agglo.options import Penalty
from ecp_polars.series.arrays import Floats, Integers


def penalties_by_step(
    penalty: Penalty | None, starts: Integers, lifetimes: Integers, length: int
) -> Floats:
    """Return the penalty after 0, 1, ... merges of the blocks that have these first rows."""
    steps = np.arange(len(starts))
    clusters = len(starts) - steps
    if callable(penalty):
        return np.array([_call(penalty, np.append(starts[lifetimes >= s], length)) for s in steps])
    if penalty == "count":
        return -(clusters.astype(np.float64) + 1)
    if penalty == "mean_length":
        first_alive = np.searchsorted(np.maximum.accumulate(lifetimes), steps)
        return (length - starts[first_alive]) / clusters
    return np.zeros(len(starts))


def _call(penalty: Callable[[Integers], float], boundaries: Integers) -> float:
    returned = penalty(boundaries)
    try:
        value = float(returned)
    except (TypeError, ValueError):
        value = math.nan
    if not value < math.inf:
        raise InputError(
            f"penalty must return one number, or -inf to forbid a segmentation; "
            f"it returned {returned!r} for {len(boundaries)} boundaries."
        )
    return value
