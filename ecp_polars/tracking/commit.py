"""Stage 5: write a run's matches to the ledger, and with them a stream's new rows."""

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
from ecp_polars.tracking.notes import GroupNote, to_table
from ecp_polars.tracking.plan import RunContext
from ecp_polars.tracking.storage.exclusive import UnknownOutcomeError
from ecp_polars.tracking.storage.log import Header
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.storage.state import State


class Record(NamedTuple):
    """The rows that a run committed or, in a dry run, would have, and the previous run's notes."""

    rows: pl.DataFrame
    notes: Mapping[str, GroupNote]


def commit(
    analysis: Analysis,
    state: State,
    previous: Mapping[str, GroupNote],
    run: RunContext,
    store: RowStore | None = None,
) -> Record | None:
    """Commit a run on top of `state`. Return None if another writer came first."""
    lookback, plan = analysis.lookback, analysis.lookback.plan
    plan.check_ledger(state, lookback.fixed_settings())
    if (earlier := state.written_by(run.run_id)) is not None:
        return Record(earlier, {})
    if not lookback.groups:
        # Commit nothing: an empty table may have no types, and a retry may find rows.
        if run.acknowledged or not state.header.commit:
            return Record(as_entries(analysis.changes, plan.by, plan.time), previous)
        return Record(state.pending_entries(), previous)
    rows = Matcher(analysis, state, run).rows_to_commit()
    header, record = _next_header(lookback, state.header, run.run_id), Record(rows, previous)
    if run.dry_run:
        return record
    notes = to_table(_with_growth(analysis.notes, previous, run.now))
    try:
        return record if state.commit(rows, header, notes, store) else None
    except UnknownOutcomeError as error:
        # The log may now have these alerts as delivered, and then no later run returns them.
        if not run.acknowledged or not rows["alert_run"].count():
            raise
        again = "" if store is None else " Append these rows again, in case they were not stored."
        warn(f"{error} The alerts are returned now, and the next run may return them again.{again}")
        return record


def _with_growth(
    notes: Mapping[str, GroupNote], previous: Mapping[str, GroupNote], now: float
) -> dict[str, GroupNote]:
    """Mark the groups that some run has seen gain rows, and that have not been stale since."""
    marked = {}
    for name, note in notes.items():
        old = previous.get(name)
        grew = old is not None and (old.growing or note.group.latest > old.group.latest)
        growing = grew and not note.group.is_stale(now)
        marked[name] = note if growing == note.growing else note._replace(growing=growing)
    return marked


def _next_header(lookback: Lookback, previous: Header, run_id: str) -> Header:
    """Return a run's header. Its `newest` only moves back if the stored one is in the future."""
    group = lookback.newest_group()
    newest, last = (None, -math.inf) if group is None else (group.newest, group.latest)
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
