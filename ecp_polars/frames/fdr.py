"""Benjamini and Hochberg's control of false discoveries, with few permutations.

Their rule keeps the R series whose p-values are at most fdr * R / m, for the largest such R.
Lowering the level to that of the series still standing, until none falls, arrives at the same
R. Each round tests only those series, and with only the replicates that its level needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ecp_polars.methods.changes import Change, Found
from ecp_polars.methods.options import MethodOptions

MARGIN = 0.6  # a block test can raise 8 false alarms where its level says 5
EXCEEDANCES = 5  # the replicates that may reach a statistic at the level


def at_level(options: MethodOptions, fdr: float, share: float = 1) -> MethodOptions:
    """Return the options of the round in which `share` of the series still stand."""
    level = min(options.sig_level, MARGIN * fdr * share)
    permutations = max(options.permutations, math.ceil(EXCEEDANCES / level) - 1)
    return replace(options, sig_level=level, permutations=permutations)


def control(
    analyse: Callable[[list[int], MethodOptions], None],
    changes: Sequence[Sequence[Found | Change]],
    options: MethodOptions,
    fdr: float,
    family: int,
) -> None:
    """Have `analyse` fill in and revise the `changes` of some of a `family` of series."""
    standing, own = list(range(len(changes))), at_level(options, fdr)
    doubtful = standing
    while doubtful:
        analyse(doubtful, own)
        if not (standing := [index for index in standing if changes[index]]):
            return
        own = at_level(options, fdr, len(standing) / family)
        doubtful = [
            i for i in standing if any((c.p_value or 0) > own.sig_level for c in changes[i])
        ]
