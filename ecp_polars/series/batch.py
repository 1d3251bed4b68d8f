"""Many series that lie in one table."""

from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.drivers import Drivers


class Batch(NamedTuple):
    """Series i is the `variables[i]` of the table, from `starts[i]` to `ends[i]`."""

    table: Floats  # (d, n), NaN where missing
    clock: Clock | None
    drivers: Drivers
    variables: Integers  # (series, columns)
    starts: Integers
    ends: Integers

    @classmethod
    def of_one(cls, columns: Floats, clock: Clock | None, drivers: Drivers) -> "Batch":
        """Take a whole table for one series."""
        d, n = columns.shape
        return cls(columns, clock, drivers, np.arange(d)[None], np.array([0]), np.array([n]))
