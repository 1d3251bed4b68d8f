"""What `e_divisive` returns."""

from dataclasses import dataclass

from ecp_polars.methods.changes.detection import Result
from ecp_polars.methods.splitting.searches import Search
from ecp_polars.series.arrays import Floats, Integers


@dataclass(frozen=True, eq=False, kw_only=True)
class DivisiveResult(Result):
    """The outcome of E-Divisive.

    Attributes
    ----------
    change_points
        The first row of each new segment, ascending. `changes` describes each.
    search
        Which search ran: "exact" or "fast".
    order_found
        The same rows, in the order of their discovery.
    statistics
        The scaled energy statistic of each split, following `order_found`.
    p_values, permutations
        For each test, the failed last one included, its p-value and the number of replicates
        that it ran. Empty when `k` was given. A step that `dependence="auto"` finds far beyond
        the noise needs no replicates, and has 0.
    considered_last
        The split that failed its test, or None if none did.
    """

    search: Search
    order_found: Integers
    statistics: Floats
    p_values: Floats
    permutations: Integers
    considered_last: int | None
