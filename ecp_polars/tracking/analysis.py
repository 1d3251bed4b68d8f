"""Stage 2: find the changes in the lookback. Each shard does this for its groups."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.fdr import first_round_settings
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.request import find_changes
from ecp_polars.frames.results.filtering import newest_times
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking import health
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.plan import Plan

POSITIONS = ("position", "position_low", "position_high")


@dataclass(frozen=True)
class Analysis:
    """What a run finds, before it is compared with the ledger's entries."""

    lookback: Lookback
    changes: pl.DataFrame  # its positions count from the start of each group, not of the lookback
    series: int  # the number of series, and the number that were tested
    analysed: int
    omitted: list[tuple[str, str | None]]  # the group and column of each series that was untestable
    unchanged: Collection[str]  # the groups that the last run tested with the same rows and options
    lacking_history: Collection[str]  # the groups with too few rows in common with the last run
    problems: list[health.Problem]
    newest: pl.DataFrame  # a shard's newest times, to apply `last=` when the shards are joined


def analyse(lookback: Lookback, notes: Mapping[str, GroupNote], *, is_shard: bool) -> Analysis:
    """Analyse the groups that differ from the last run's `notes`, and warn of any problems."""
    settings, audit = analysis_settings(lookback.plan), Audit()
    # With fdr, each group's result depends on the others, so none is skipped.
    known = notes if settings.panel.fdr is None else {}
    unchanged = {
        index: name
        for index, name in enumerate(lookback.names)
        if name in known and known[name].fingerprint == lookback.groups[name].fingerprint
    }
    asked = first_round_settings(replace(settings, is_partial=True)) if is_shard else settings
    changes = find_changes(lookback.panel, asked, audit, unchanged)
    untested = [health.untested_series(lookback, omission) for omission in audit.omissions]
    future, cut_off = [*health.future_dated(lookback)], health.missing_history(lookback, notes)
    # If it is `lookback=` that cut the older rows off, the run's health says so without a warning.
    withheld = [problem for name, problem in cut_off.items() if not lookback.groups[name].older]
    announce(Notice(p.kind, p.message, p.series) for p in [*future, *withheld])
    if audit.series or not is_shard:  # an empty shard is normal, and needs no warning
        audit.announce()
    groups = [lookback.names[omission.group] for omission in audit.omissions]
    empty = health.empty_columns(lookback, audit.omissions)
    return Analysis(
        lookback,
        with_absolute_positions(changes, lookback),
        audit.series,
        audit.tested,
        [(group, problem.column) for group, problem in zip(groups, untested, strict=True)],
        set(unchanged.values()),
        set(cut_off),
        [*untested, *empty, *future, *cut_off.values()],
        newest_times(lookback.panel, settings) if is_shard else pl.DataFrame(),
    )


def analysis_settings(plan: Plan) -> Settings:
    """Return a plan's settings, with enough permutations to resolve its policy's `max_p_value`."""
    options, level = plan.settings.options, plan.policy.max_p_value
    if level is None or not isinstance(options, AutoOptions):
        return plan.settings
    options = replace(options, permutations=options.at_level(level).permutations, eps=None)
    return replace(plan.settings, options=options)


def with_absolute_positions(changes: pl.DataFrame, lookback: Lookback) -> pl.DataFrame:
    """Count positions from the start of each group, not of its lookback."""
    older = [lookback.groups[name].older for name in group_names(changes, lookback.plan.by)]
    return changes.with_columns(changes[p] + pl.Series(older, dtype=pl.Int64) for p in POSITIONS)
