"""Benjamini and Hochberg's control of false discoveries, with few permutations.

Their rule keeps the R series whose p-values are at most fdr * R / m, for the largest such R.
Lowering the level to that of the series still standing, until none falls, arrives at the same
R. Each round tests only those series, and with only the replicates that its level needs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.spans import Spans
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.options import MethodOptions
from ecp_polars.series.arrays import Integers

MARGIN = 0.6  # a block test can raise 8 false alarms where its level says 5


def screening(settings: Settings) -> Settings:
    """Return the part that needs no other series. Only those with a change need the rest."""
    fdr = settings.panel.fdr
    if fdr is None:
        return settings
    if settings.panel.windowed:
        raise InputError("With both fdr= and windows, the panel must be analysed in one piece.")
    panel, table = replace(settings.panel, fdr=None), replace(settings.table, last=None)
    options = _for_round(settings.options, fdr)
    return replace(settings, panel=panel, table=table, options=options, family=None)


def control(
    analyse: Callable[[Integers, MethodOptions], None],
    spans: Spans,
    options: MethodOptions,
    fdr: float,
    family: int,
) -> None:
    """Have `analyse` fill in and revise the findings of `spans`, some of a `family` of series."""
    in_round, doubtful = _for_round(options, fdr), np.arange(len(spans))
    while len(doubtful):
        analyse(doubtful, in_round)
        changes = spans.changes()
        if not (standing := len(np.unique(changes.series))):
            return
        in_round = _for_round(options, fdr, standing / family)
        doubtful = np.unique(changes.series[changes.p_value > in_round.sig_level])


def _for_round(options: MethodOptions, fdr: float, share: float = 1) -> MethodOptions:
    """Return the options of the round in which `share` of the series still stand."""
    return options.at_level(min(options.sig_level, MARGIN * fdr * share))
