"""Benjamini and Hochberg's control of the false discovery rate, with few permutations.

Of m series, their rule keeps the R whose p-values are at most fdr * R / m, for the largest such R.
The same R is found here in rounds. Each round sets R to the number of series that still have a
change, and retests those with a p-value above the new level, until there are none. A round runs
only as many replicates as its level needs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.spans import PanelFindings
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.options import MethodOptions
from ecp_polars.series.arrays import Integers

# Levels are lowered by this factor, as a block test can raise 8 false alarms where 5 are allowed.
SAFETY_FACTOR = 0.6


def first_round_settings(settings: Settings) -> Settings:
    """Return the settings of the first round, which a batch or a shard can run by itself.

    Only the series that have a change in that round need the later rounds.
    """
    fdr = settings.panel.fdr
    if fdr is None:
        return settings
    if settings.panel.windowed:
        raise InputError("With both fdr= and windows, the panel must be analysed in one piece.")
    panel, table = replace(settings.panel, fdr=None), replace(settings.table, last=None)
    options = _round_options(settings.options, fdr)
    return replace(settings, panel=panel, table=table, options=options, family_size=None)


def control_fdr(
    analyse: Callable[[Integers, MethodOptions], PanelFindings],
    spans: Integers,
    options: MethodOptions,
    fdr: float,
    family_size: int,
) -> PanelFindings:
    """Run all the rounds on the spans with these indices. `family_size` is m."""
    findings = analyse(spans, _round_options(options, fdr))
    while discoveries := len(np.unique(findings.changes.series)):
        changes, stricter = (
            findings.changes,
            _round_options(options, fdr, discoveries / family_size),
        )
        retested = np.unique(changes.series[changes.p_value > stricter.sig_level])
        if not len(retested):
            break
        findings = findings.updated(retested, analyse(retested, stricter))
    return findings


def _round_options(options: MethodOptions, fdr: float, share: float = 1) -> MethodOptions:
    """Return the options of the round in which R / m is `share`."""
    return options.at_level(min(options.sig_level, SAFETY_FACTOR * fdr * share))
