"""Many series that lie in one table."""

from typing import NamedTuple

from ecp_polars.series.arrays import Floats, Integers


class Batch(NamedTuple):
    """Series i is the `variables[i]` of the table, from `starts[i]` to `ends[i]`."""

    table: Floats  # (d, n), NaN where missing
    seasons: Floats | None  # each row's time in cycles, where the season is a duration
    variables: Integers  # (series, columns)
    starts: Integers
    ends: Integers
