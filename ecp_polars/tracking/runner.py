"""The order of a run's stages, for a whole table and for a stream, in one process or in shards.

    read_lookback -> select -> analyse -> Matcher, commit -> deliver

A stream replaces the first stage by `stream/append.py`. Shards do the first three apart.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import polars as pl

from ecp_polars.errors import EcpWarning, InputError, warn
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.raw.request import changes_in
from ecp_polars.report.wording import count
from ecp_polars.tracking import shards
from ecp_polars.tracking.analysis import Analysis, analyse
from ecp_polars.tracking.commit import commit
from ecp_polars.tracking.delivery import Run, alerts_in, deliver
from ecp_polars.tracking.entries import GROUP
from ecp_polars.tracking.keys import group_names, unread_by_group
from ecp_polars.tracking.lookback import read_lookback
from ecp_polars.tracking.notes import GroupNote, read_notes
from ecp_polars.tracking.plan import Frame, Plan, RunContext
from ecp_polars.tracking.raw import as_buckets, counting_groups
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.selection import select
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.parquet import DamageError
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.storage.state import State
from ecp_polars.tracking.stream.append import Appended, analyse_batch, read_stored
from ecp_polars.tracking.stream.batch import Batch

Result = TypeVar("Result")


class RunArguments(NamedTuple):
    """The arguments of one run besides its table, as the caller gave them."""

    run_id: str
    now: Any
    acknowledged: bool
    dry_run: bool

    def context(self, analysis: Analysis) -> RunContext:
        """Turn `now` into an instant."""
        now = analysis.lookback.current_instant(self.now)
        return RunContext(self.run_id, now, self.acknowledged, self.dry_run)


@dataclass(frozen=True)
class Runner:
    """Makes the runs of one plan, on one ledger or without any."""

    plan: Plan
    folder: Folder | None

    def state(self) -> State | None:
        """Read the ledger, and refuse it before any work is done if its settings differ."""
        if self.folder is None:
            return None
        state = State(self.folder)
        self.plan.check_ledger(state, self.plan.fixed_settings())
        return state

    def update(self, rows: Frame, run: RunArguments) -> pl.DataFrame:
        """Return a run's alerts. A repeated run reads only the schema, so no row can stop it."""
        state = self.state()
        if state is None or (earlier := state.written_by(run.run_id)) is None:
            return self._run(Batch(rows), state, run).alerts
        with warnings.catch_warnings(action="ignore", category=EcpWarning):
            batch, plan = as_buckets(Batch(rows.clear()), self.plan)
        empty = read_lookback(batch.frame, plan, None, {})
        plan.check_ledger(state, empty.fixed_settings())
        like = changes_in(empty.panel, plan.settings, Audit())
        return alerts_in(earlier, run.run_id, like, plan.by, acknowledged=True)

    def run(self, batch: Batch, run: RunArguments) -> Run:
        """Make a run on a whole table."""
        return self._run(batch, self.state(), run)

    def append(self, batch: Batch, run: RunArguments) -> Run:
        """Make a run on a batch. If another writer comes first, merge the batch with its rows."""

        def attempt(state: State, store: RowStore) -> Run | None:
            notes = read_notes(state)
            appended = self._analyse_batch(batch, state, store, notes, None)
            if state.written_by(run.run_id) is not None:
                _warn_of_unstored_rows(appended, store, run.run_id)
            return self._finish_stream(appended, state, store, notes, run)

        return self._on_latest_rows(attempt)

    def analyse_shard(self, batch: Batch, shard: Shard, *, is_stream: bool) -> bytes:
        """Analyse one shard of a whole table, or of a batch."""

        def attempt(state: State, store: RowStore) -> bytes:
            appended = self._analyse_batch(batch, state, store, read_notes(state), shard)
            recorded = _recorded_groups(appended.analysis, state)
            return shards.pack(appended.analysis, shard, recorded, appended, _last_run(state))

        if is_stream:
            return self._on_latest_rows(attempt)
        state = self.state()
        analysis = self._analyse(batch, state, read_notes(state), shard)
        return shards.pack(analysis, shard, _recorded_groups(analysis, state))

    def run_shards(self, parts: Sequence[bytes], run: RunArguments) -> Run:
        """Finish a run from its shards."""
        analysis, appended, based_on = shards.join(parts, self.plan)
        if appended is None:
            state = self.state()
            return _finish(analysis, state, read_notes(state), run)

        def attempt(state: State, store: RowStore) -> Run | None:
            notes, latest = read_notes(state), appended
            if based_on != {_last_run(state)} and state.written_by(run.run_id) is None:
                # Another run has come since the shards began, so their analysis is out of date.
                rows = appended.rows
                keys = rows.table[self.plan.by][rows.counts.cumsum() - 1]
                unread = keys.with_columns(__ecp_unread=rows.starts)
                batch = Batch(rows.table, unread, appended.consumed)
                batch = batch._replace(frame=self.plan.without_new_columns(batch.frame, state))
                latest = analyse_batch(
                    batch, counting_groups(self.plan, len(store.index)), store, notes
                )
            return self._finish_stream(latest, state, store, notes, run)

        return self._on_latest_rows(attempt)

    def _run(self, batch: Batch, state: State | None, run: RunArguments) -> Run:
        notes = read_notes(state)
        return _finish(self._analyse(batch, state, notes, None), state, notes, run)

    def _analyse(
        self, batch: Batch, state: State | None, notes: Mapping[str, GroupNote], shard: Shard | None
    ) -> Analysis:
        batch, plan = as_buckets(batch, self.plan)
        rows = batch.frame if state is None else plan.without_new_columns(batch.frame, state)
        lookback = read_lookback(rows, plan, shard, unread_by_group(batch.unread, plan.by))
        return analyse(select(lookback, notes), notes, is_shard=shard is not None)

    def _analyse_batch(
        self,
        batch: Batch,
        state: State,
        store: RowStore,
        notes: Mapping[str, GroupNote],
        shard: Shard | None,
    ) -> Appended:
        batch, plan = as_buckets(batch, self.plan, store)
        batch = batch._replace(frame=plan.without_new_columns(batch.frame, state))
        return analyse_batch(batch, plan, store, notes, shard)

    def _finish_stream(
        self,
        appended: Appended,
        state: State,
        store: RowStore,
        notes: Mapping[str, GroupNote],
        run: RunArguments,
    ) -> Run | None:
        analysis, context = appended.analysis, run.context(appended.analysis)
        is_repeated = state.written_by(run.run_id) is not None
        changed = None if is_repeated else appended.applied_to(store)
        if (record := commit(analysis, state, notes, context, changed)) is None:
            return None
        return deliver(analysis, record, context, partial(self._panel_of, analysis.lookback.panel))

    def _panel_of(self, analysed: Panel, alerts: pl.DataFrame) -> Panel:
        """Return rows for the charts of a stream's alerts, which earlier runs may have found."""
        names = list(dict.fromkeys(group_names(alerts, self.plan.by)))
        starts = analysed.edges[:-1]
        keys = pl.DataFrame([key[starts] for key in analysed.keys] or {"": starts})
        if set(names) <= set(group_names(keys, self.plan.by)):
            return analysed

        def read(_: State, store: RowStore) -> Panel:
            stored = [name for name in names if name in store.index]
            return (
                read_stored(store, stored, self.plan, alerts.schema).panel if stored else analysed
            )

        return self._on_latest_rows(read)

    def _on_latest_rows(self, attempt: Callable[[State, RowStore], Result | None]) -> Result:
        """Call `attempt` until it has a result. Another writer may replace the rows meanwhile."""
        while True:
            if (state := self.state()) is None:
                raise InputError("append keeps each series' rows in the ledger. Give it a folder.")
            catalog = state.header.catalog
            try:
                store = RowStore.open(state.folder, catalog, self.plan.by, self.plan.time)
                if (result := attempt(state, store)) is not None:
                    return result
            except DamageError:
                if State(state.folder).header.catalog == catalog:
                    raise


def _finish(
    analysis: Analysis, state: State | None, notes: Mapping[str, GroupNote], run: RunArguments
) -> Run:
    """Commit and deliver a run on a whole table. If another writer comes first, match again."""
    context, record = run.context(analysis), None
    while state is not None and (record := commit(analysis, state, notes, context)) is None:
        state = State(state.folder)
        notes = read_notes(state)
    return deliver(analysis, record, context, analysis.lookback.panel)


def _last_run(state: State) -> str:
    """Identify all that a shard of a stream depends on: the last run, and the stored rows."""
    return f"{state.runs.height} {state.header.catalog}"


def _recorded_groups(analysis: Analysis, state: State | None) -> list[str]:
    """Name the groups whose entries the run may have to compare with their rows."""
    if state is None or not state.header.commit:
        return []
    lookback = analysis.lookback
    return state.entries(lookback.groups, lookback.relevant_since())[GROUP].to_list()


def _warn_of_unstored_rows(appended: Appended, store: RowStore, run_id: str) -> None:
    """Warn if a repeated run has rows that it did not have the first time."""
    rows = appended.rows
    if added := int((rows.starts + rows.counts - store.extents(rows.names)[1]).clip(0).sum()):
        warn(
            f"The ledger already has the run {run_id!r}, so this one adds nothing, although it has "
            f"{count(added, 'new row')}. Append them under another run_id."
        )
