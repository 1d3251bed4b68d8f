"""Stage 4, commit: from an analysis to what the ledger has recorded of its run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.frames.arguments.times import from_json
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.entries import as_entries
from ecp_polars.tracking.future_rows import horizon
from ecp_polars.tracking.matching.revision import Occasion, match
from ecp_polars.tracking.notes import GroupNote, noted, notes_of
from ecp_polars.tracking.storage.exclusive import UnknownOutcomeError
from ecp_polars.tracking.storage.log import Commit, Header
from ecp_polars.tracking.storage.state import State


@dataclass(frozen=True)
class Record:
    """What a run has committed, or with a dry run would."""

    rows: pl.DataFrame
    notes: Mapping[str, GroupNote]  # of the run before it


def commit(analysis: Analysis, state: State, occasion: Occasion, *, dry_run: bool) -> Record:
    """Commit a run on top of `state`, or of what other writers make of it."""
    lookback, plan = analysis.lookback, analysis.lookback.plan
    while True:
        plan.check_ledger(state.folder.name, state.header, lookback.identity())
        if (earlier := state.written_by(occasion.run_id)) is not None:
            return Record(earlier, {})
        notes = notes_of(state)
        if not lookback.groups:
            # There may be no types for the ledger to keep, and a retry may find rows.
            if occasion.acknowledged or not state.header.commit:
                return Record(as_entries(analysis.changes, plan.by, plan.time), notes)
            return Record(state.recent.drop_nulls("alert_pending"), notes)
        rows = match(analysis, state, notes, occasion)
        header = _header(analysis, state.header, occasion)
        if dry_run or _appended(analysis, state, Commit(header, rows), notes, occasion):
            return Record(rows, notes)
        state = State(state.folder)


def _appended(
    analysis: Analysis,
    state: State,
    commit: Commit,
    notes: Mapping[str, GroupNote],
    occasion: Occasion,
) -> bool:
    """Add a run to the log, unless another writer has come first."""
    groups = noted(
        analysis.lookback.groups,
        notes,
        occasion.present,
        untested={group for group, _ in analysis.omitted},
        lacking_history=analysis.lacking_history,
    )
    try:
        return state.commit(commit.rows, commit.header, groups)
    except UnknownOutcomeError as error:
        # If the log has these alerts as delivered, this is their only chance.
        if not occasion.acknowledged or not commit.rows["alert_run"].count():
            raise
        warn(f"{error} The alerts are returned now, and the next run may return them again.")
        return True


def _header(analysis: Analysis, last: Header, occasion: Occasion) -> Header:
    lookback, leader = analysis.lookback, analysis.lookback.leader()
    newest = None if leader is None else leader.newest
    if last.newest is not None:
        own, stored = -math.inf if leader is None else leader.last, from_json(last.newest)
        is_stray = isinstance(last.newest, str) and own <= horizon() < stored
        newest = newest if own > stored or is_stray else last.newest
    return replace(
        last,
        run_id=occasion.run_id,
        action="run",
        settings=lookback.identity(),
        newest=newest,
        source=lookback.plan.source or last.source,
    )
