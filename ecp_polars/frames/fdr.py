"""Benjamini and Hochberg's control of false discoveries, with few permutations.

Their rule keeps the R series whose p-values are at most fdr * R / m, for the largest such R.
Lowering the level to that of the series still standing, until none falls, arrives at the same
R. Each round tests only those series, and with only the replicates that its level needs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ecp_polars.errors import InputError
from ecp_polars.frames.settings import Settings
from ecp_polars.methods.options import MethodOptions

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
    analyse: Callable[[list[int], MethodOptions], None],
    p_values: Sequence[Sequence[float | None]],
    options: MethodOptions,
    fdr: float,
    family: int,
) -> None:
    """Have `analyse` fill in and revise the changes' `p_values` in some of a `family` of series."""
    standing, own = list(range(len(p_values))), _for_round(options, fdr)
    doubtful = standing
    while doubtful:
        analyse(doubtful, own)
        if not (standing := [index for index in standing if p_values[index]]):
            return
        own = _for_round(options, fdr, len(standing) / family)
        doubtful = [i for i in standing if any((p or 0) > own.sig_level for p in p_values[i])]


def _for_round(options: MethodOptions, fdr: float, share: float = 1) -> MethodOptions:
    """Return the options of the round in which `share` of the series still stand."""
    return options.at_level(min(options.sig_level, MARGIN * fdr * share))
