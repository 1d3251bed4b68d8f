"""Stage 2, analyse: from the lookback to its changes. Shards do this apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import polars as pl

from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.analysis.fdr import screening
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.request import changes_in
from ecp_polars.frames.results.builds import newest_times
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking.health import (
    Problem,
    missing_history,
    silent_columns,
    stray_rows,
    untested,
)
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.notes import GroupNote

POSITIONS = ("position", "position_low", "position_high")
# A method that learns its model looks afresh after every row, and a year of rows gives it about so
# many separate chances of a false alarm. By simulation, most are steps in a slow drift.
CHANCES = 20


@dataclass(frozen=True)
class Analysis:
    """What a run sees, before the ledger's changes are consulted."""

    lookback: Lookback
    changes: pl.DataFrame  # its positions count from the start of each group, not of the lookback
    series: int
    analysed: int
    omitted: list[tuple[str, str | None]]  # the group and the column of each series not tested
    unchanged: Collection[str]  # the groups that needed no analysis
    lacking_history: Collection[str]  # those whose rows do not join on to the last run's
    problems: list[Problem]
    newest: pl.DataFrame  # of a shard: the times by which `last` is applied when the shards meet


def analyse(
    lookback: Lookback, notes: Mapping[str, GroupNote], *, is_shard: bool = False
) -> Analysis:
    """Analyse the groups that differ from the last run's `notes`, and warn of what is amiss."""
    settings, account = with_fine_p_values(lookback.plan.settings), Account()
    # With fdr, each group's result depends on the others.
    known = notes if settings.panel.fdr is None else {}
    spared = {
        index: name
        for index, name in enumerate(lookback.names)
        if name in known and known[name].fingerprint == lookback.groups[name].fingerprint
    }
    asked = screening(replace(settings, is_a_part=True)) if is_shard else settings
    changes = changes_in(lookback.panel, asked, account, spared)
    gaps = [untested(lookback, omission) for omission in account.omissions]
    strays, cut_off = [*stray_rows(lookback)], missing_history(lookback, notes)
    # Where the caller's own lookback has cut the older rows off, only the run's health says so.
    withheld = [problem for name, problem in cut_off.items() if not lookback.groups[name].older]
    announce(
        Notice(problem.kind, problem.message, problem.series) for problem in [*strays, *withheld]
    )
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
        set(cut_off),
        [*gaps, *silent_columns(lookback, account.omissions), *strays, *cut_off.values()],
        newest_times(lookback.panel, settings) if is_shard else pl.DataFrame(),
    )


def with_fine_p_values(settings: Settings) -> Settings:
    """Ask for enough replicates to tell the changes that are rare in all of the `CHANCES`."""
    options = settings.options
    if not isinstance(options, AutoOptions):
        return settings
    permutations = options.at_level(options.sig_level / CHANCES).permutations
    return replace(settings, options=replace(options, permutations=permutations, eps=None))


def from_the_start(changes: pl.DataFrame, lookback: Lookback) -> pl.DataFrame:
    """Count positions from the start of each group, not of its lookback."""
    older = [lookback.groups[name].older for name in group_names(changes, lookback.plan.by)]
    return changes.with_columns(changes[p] + pl.Series(older, dtype=pl.Int64) for p in POSITIONS)
