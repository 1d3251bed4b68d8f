"""Removing a repeating pattern from a series, for the published methods.

An error in the estimated pattern stays tied to its phase, and so does a spread that varies with the
season. Replicates shuffle rows only within a phase, so neither is mistaken for a change.
"""

from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.series.arrays import Floats, Integers


class Season(NamedTuple):
    """Where each point lies in a cycle of `period` phases."""

    period: int
    ticks: Integers  # phases since the first point


def without_season(columns: Floats, season: Season) -> Floats:
    """Subtract each column's pattern. cython_ext/series/seasons.pxi estimates it."""
    adjusted = np.array(columns, order="C")
    kernels.take_out_season(adjusted, season.period, season.ticks)
    return adjusted
