"""Stage 4: write a run's matches to the ledger, and match again if another writer came first."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.frames.arguments.times import from_json
from ecp_polars.tracking.analysis import Analysis
from ecp_polars.tracking.entries import as_entries
from ecp_polars.tracking.future_rows import future_limit
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.matching.matcher import Matcher
from ecp_polars.tracking.notes import GroupNote, notes_table, read_notes
from ecp_polars.tracking.plan import RunContext
from ecp_polars.tracking.storage.exclusive import UnknownOutcomeError
from ecp_polars.tracking.storage.log import Header
from ecp_polars.tracking.storage.state import State


class Record(NamedTuple):
    """The rows that a run committed or, in a dry run, would have, and the previous run's notes."""

    rows: pl.DataFrame
    notes: Mapping[str, GroupNote]


def commit(analysis: Analysis, state: State, run: RunContext) -> Record:
    """Commit a run on top of `state`, or of a later state if the ledger has moved on."""
    lookback, plan = analysis.lookback, analysis.lookback.plan
    while True:
        plan.check_ledger(state, lookback.fixed_settings())
        if (earlier := state.written_by(run.run_id)) is not None:
            return Record(earlier, {})
        notes = read_notes(state)
        if not lookback.groups:
            # Commit nothing: an empty table may have no types, and a retry may find rows.
            if run.acknowledged or not state.header.commit:
                return Record(as_entries(analysis.changes, plan.by, plan.time), notes)
            return Record(state.pending_entries(), notes)
        rows = Matcher(analysis, state, run).rows_to_commit(notes)
        header = _next_header(lookback, state.header, run.run_id)
        if run.dry_run:
            return Record(rows, notes)
        untested = {group for group, _ in analysis.omitted}
        new_notes = notes_table(lookback.groups, notes, run.now, untested, analysis.lacking_history)
        try:
            if state.commit(rows, header, new_notes):
                return Record(rows, notes)
        except UnknownOutcomeError as error:
            # The log may now have these alerts as delivered, and then no later run returns them.
            if not run.acknowledged or not rows["alert_run"].count():
                raise
            warn(f"{error} The alerts are returned now, and the next run may return them again.")
            return Record(rows, notes)
        state = State(state.folder)


def _next_header(lookback: Lookback, previous: Header, run_id: str) -> Header:
    """Return a run's header. Its `newest` only moves back if the stored one is in the future."""
    group = lookback.newest_group()
    newest, last = (None, -math.inf) if group is None else (group.newest, group.last)
    if previous.newest is not None:
        stored = from_json(previous.newest)
        is_in_future = isinstance(previous.newest, str) and last <= future_limit() < stored
        newest = newest if last > stored or is_in_future else previous.newest
    return replace(
        previous,
        run_id=run_id,
        action="run",
        settings=lookback.fixed_settings(),
        newest=newest,
        source=lookback.plan.source or previous.source,
    )
