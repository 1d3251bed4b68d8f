"""Stage 2, analyse: from the lookback to its changes. Shards do this apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import polars as pl

from ecp_polars.frames.account import Account
from ecp_polars.frames.fdr import screening
from ecp_polars.frames.request import changes_in
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking.health import Problem, silent_columns, stray_rows, untested
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.lookback import Lookback

POSITIONS = ("position", "position_low", "position_high")


@dataclass(frozen=True)
class Analysis:
    """What a run sees, before the ledger's changes are consulted."""

    lookback: Lookback
    changes: pl.DataFrame  # its positions count from the start of each group, not of the lookback
    series: int
    analysed: int
    omitted: list[tuple[str, str | None]]  # the group and the column of each series not tested
    unchanged: Collection[str]  # the groups that needed no analysis
    problems: list[Problem]


def analyse(lookback: Lookback, known: Mapping[str, str], *, is_shard: bool = False) -> Analysis:
    """Analyse the groups but those whose fingerprints are `known`, and warn of what is amiss."""
    settings, account = lookback.plan.settings, Account()
    if settings.panel.fdr is not None:  # each group's result then depends on the others
        known = {}
    spared = {
        index: name
        for index, name in enumerate(lookback.names)
        if known.get(name) == lookback.groups[name].fingerprint
    }
    changes = changes_in(
        lookback.panel, screening(settings) if is_shard else settings, account, spared
    )
    gaps, strays = [untested(lookback, own) for own in account.omissions], [*stray_rows(lookback)]
    announce(Notice(own.kind, own.message, own.series) for own in strays)
    if account.series or not is_shard:  # other shards may have all the groups
        account.announce()
    groups = [lookback.names[omission.group] for omission in account.omissions]
    return Analysis(
        lookback,
        from_the_start(changes, lookback),
        account.series,
        account.tested,
        [(group, gap.column) for group, gap in zip(groups, gaps, strict=True)],
        set(spared.values()),
        [*gaps, *silent_columns(lookback, account.omissions), *strays],
    )


def from_the_start(changes: pl.DataFrame, lookback: Lookback) -> pl.DataFrame:
    """Count positions from the start of each group, not of its lookback."""
    older = [lookback.groups[name].older for name in group_names(changes, lookback.plan.by)]
    return changes.with_columns(changes[p] + pl.Series(older, dtype=pl.Int64) for p in POSITIONS)
