"""Stage 3: find the changes in the selected groups. Each shard does this for its groups."""

import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.fdr import first_round_settings
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.raw.request import changes_in
from ecp_polars.frames.results.filtering import newest_times
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.model.forecast import shortened
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking import health
from ecp_polars.tracking.digests import Overlap
from ecp_polars.tracking.keys import group_name_of, group_names
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.selection import Selection

POSITIONS = ("position", "position_low", "position_high")


@dataclass(frozen=True)
class Analysis:
    """What a run finds, before it is compared with the ledger's entries."""

    lookback: Lookback
    changes: pl.DataFrame  # its positions count from the start of each group, not of the lookback
    series: int  # the number of series, and the numbers that were analysed and only checked
    analysed: int
    checked: int
    omitted: list[tuple[str, str | None]]  # the group and column of each series that was untestable
    overlaps: Mapping[str, Overlap]  # of each group that was analysed, with its last analysis
    notes: Mapping[str, GroupNote]  # of every group, for the next run
    problems: list[health.Problem]
    newest: pl.DataFrame  # a shard's newest times, to apply `last=` when the shards are joined
    is_stream: bool

    @property
    def rows(self) -> int:
        """The number of rows in the lookback, whether or not they were analysed."""
        return sum(note.group.rows for note in self.notes.values())


def analyse(
    selection: Selection,
    previous: Mapping[str, GroupNote],
    *,
    is_shard: bool = False,
    is_stream: bool = False,
) -> Analysis:
    """Analyse the selected groups, and warn of any problems. `previous` has the last notes."""
    lookback, names = selection.lookback, selection.lookback.names
    settings, audit = analysis_settings(lookback.plan), Audit()
    audit.forecasts = {} if selection.forecasted else None
    skipped = [index for index, name in enumerate(names) if name not in selection.overlaps]
    asked = first_round_settings(replace(settings, is_partial=True)) if is_shard else settings
    changes = changes_in(lookback.panel, asked, audit, skipped)

    untested = [health.untested_series(lookback, omission) for omission in audit.omissions]
    future = [*health.future_dated(lookback)]
    cut_off = health.missing_history(lookback, selection.notes, previous)
    revised = health.often_revised(lookback.plan, selection.notes)
    # If it is `lookback=` that cut the older rows off, the run's health says so without a warning.
    withheld = [problem for name, problem in cut_off.items() if not lookback.groups[name].older]
    announce(Notice(p.kind, p.message, p.series) for p in [*future, *withheld])
    if audit.series or not (is_shard or is_stream):  # those often have nothing to analyse
        audit.announce()
    empty = health.empty_columns(lookback, audit.omissions)
    problems = [*untested, *empty, *future, *cut_off.values(), *revised]
    omitted = [(group_name_of(problem.key), problem.column) for problem in untested]
    return Analysis(
        lookback,
        with_absolute_positions(changes, lookback),
        audit.series,
        audit.tested,
        len(selection.checked) * series_per_group(lookback),
        omitted,
        selection.overlaps,
        dict(_completed_notes(selection, audit, problems, cut_off)),
        problems,
        newest_times(lookback.panel, settings) if is_shard else pl.DataFrame(),
        is_stream,
    )


def analysis_settings(plan: Plan) -> Settings:
    """Return a plan's settings, with enough permutations to resolve its policy's `max_p_value`."""
    options, level = plan.settings.options, plan.policy.max_p_value
    if level is None or not isinstance(options, AutoOptions):
        return plan.settings
    options = replace(options, permutations=options.at_level(level).permutations, eps=None)
    return replace(plan.settings, options=options)


def series_per_group(lookback: Lookback) -> int:
    """Return the number of series in a group that has no column left out."""
    return len(lookback.panel.columns) if lookback.plan.settings.table.separately else 1


def with_absolute_positions(changes: pl.DataFrame, lookback: Lookback) -> pl.DataFrame:
    """Count positions from the start of each group, not of its lookback."""
    older = [lookback.groups[name].older for name in group_names(changes, lookback.plan.by)]
    return changes.with_columns(changes[p] + pl.Series(older, dtype=pl.Int64) for p in POSITIONS)


def _completed_notes(
    selection: Selection, audit: Audit, problems: list[health.Problem], cut_off: Collection[str]
) -> Iterator[tuple[str, GroupNote]]:
    """Add to each group's note what the analysis has learnt."""
    panel, untested = selection.lookback.panel, {omission.group for omission in audit.omissions}
    with_problems = {group_name_of(problem.key) for problem in problems}
    for index, name in enumerate(selection.lookback.names):
        note, has_problem = selection.notes[name], name in with_problems or bool(audit.left_out)
        has_problem |= note.awaited is not None
        if index in untested:
            note = note._replace(digests=note.digests._replace(fingerprint=None))
        columns, last = (audit.forecasts or {}).get(index, {}), panel.edges[index + 1] - 1
        if name in selection.forecasted and len(columns) == len(panel.names):
            # A phase from the name spreads the groups' next analyses evenly over the coming runs.
            phase = zlib.crc32(name.encode()) + note.group.end
            forecast = shortened((columns[variable] for variable in sorted(columns)), phase)
            if np.array_equal(panel.values[:, last], panel.measured[:, last]):  # no huge integers
                note = note._replace(forecast=forecast.tobytes())
        yield name, note._replace(lacks_history=name in cut_off, has_problem=has_problem)
