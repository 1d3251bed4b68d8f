"""What `e_agglo` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ecp_polars.methods.changes.detection import Result
from ecp_polars.methods.splitting.searches import Search
from ecp_polars.runtime.budget import check_budget
from ecp_polars.series.arrays import Floats, Integers, segment_labels

PROGRESSION_BYTES = 9  # per cell: an int64, and a Boolean mask


@dataclass(frozen=True, eq=False, kw_only=True)
class AggloResult(Result):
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

    search: Search
    rule: Literal["published", "tested"]
    wraps: bool
    fit: Floats = field(repr=False)
    merged: Integers = field(repr=False)
    _starts: Integers = field(repr=False)  # the first row of each initial block
    _lifetimes: Integers = field(repr=False)  # the last step at which each block starts a cluster

    @cached_property
    def labels(self) -> Integers:
        """The cluster of each row, counted from 0. If `wraps`, the last segment is 0 again."""
        labels = segment_labels(self.change_points, self._detection.series.length)
        return labels % len(self.change_points) if self.wraps else labels

    @cached_property
    def progression(self) -> Integers:
        """Shape (N, N): row s has each block's first row while it starts a cluster, else -1."""
        count = len(self._starts)
        work = f"The progression of {count:,} blocks"
        check_budget(PROGRESSION_BYTES * count**2, work, "Read `merged` instead")
        return np.where(self._lifetimes >= np.arange(count)[:, None], self._starts, -1)
