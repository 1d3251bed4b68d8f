"""What the methods return. Positions count the caller's rows from 0."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ecp_polars.methods.arrays import Floats, Integers, labels_from
from ecp_polars.methods.budget import check_budget
from ecp_polars.methods.changes import Change, Found, describe
from ecp_polars.methods.searches import Search
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers


@dataclass(frozen=True, eq=False, kw_only=True)
class _Result:
    change_points: Integers
    search: Search
    _found: list[Found] = field(repr=False)
    _series: Series = field(repr=False)
    _alpha: float = field(repr=False)

    @cached_property
    def changes(self) -> list[Change]:
        """What changed at each of `change_points`."""
        with Workers(1) as workers:
            return describe(self._found, self._series, self._alpha, workers)


@dataclass(frozen=True, eq=False, kw_only=True)
class DivisiveResult(_Result):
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
        that it ran. Empty when `k` was given.
    considered_last
        The split that failed its test, or None if none did.
    """

    order_found: Integers
    statistics: Floats
    p_values: Floats
    permutations: Integers
    considered_last: int | None

    @cached_property
    def labels(self) -> Integers:
        """The segment of each row, counted from 0."""
        return labels_from(self.change_points, self._series.length)


@dataclass(frozen=True, eq=False, kw_only=True)
class AggloResult(_Result):
    """The outcome of E-Agglo on N initial blocks.

    Attributes
    ----------
    change_points
        The first row of each new segment, ascending. `changes` describes each.
    search
        Which search ran: "exact" or "fast".
    rule
        Which rule chose the boundaries: "published" or "tested".
    wraps
        Whether the first and the last segment are one cluster.
    fit
        Shape (N,): the goodness of fit, penalty included, after 0, 1, ... merges.
    merged
        Shape (N - 1, 2): the clusters joined at each step, left one first. As in R's hclust,
        -b is block b and +s the cluster born at step s, both counted from 1.
    """

    rule: Literal["published", "tested"]
    wraps: bool
    fit: Floats = field(repr=False)
    merged: Integers = field(repr=False)
    _starts: Integers = field(repr=False)  # of the blocks
    _lifetimes: Integers = field(repr=False)  # the last step at which each still starts a cluster

    @cached_property
    def labels(self) -> Integers:
        """The cluster of each row, counted from 0. If `wraps`, the last segment is 0 again."""
        labels = labels_from(self.change_points, self._series.length)
        return labels % len(self.change_points) if self.wraps else labels

    @cached_property
    def progression(self) -> Integers:
        """Shape (N, N): row s has each block's first row while it starts a cluster, else -1."""
        count = len(self._starts)
        check_budget(9 * count**2, f"The progression of {count:,} blocks", "Read `merged` instead")
        return np.where(self._lifetimes >= np.arange(count)[:, None], self._starts, -1)
