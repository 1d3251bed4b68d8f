"""Many series that are stored in one table."""

from typing import NamedTuple

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.exogenous import Exogenous


class Batch(NamedTuple):
    """Series i is the columns `variables[i]` of the table, from row `starts[i]` to `ends[i]`."""

    table: Floats  # (d, n), NaN where missing
    clock: Clock | None
    exogenous: Exogenous
    variables: Integers  # (series, columns)
    starts: Integers
    ends: Integers
