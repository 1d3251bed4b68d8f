"""The analysis of a stream: most groups are only checked, and the others are read and analysed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import as_json
from ecp_polars.tracking.analysis import Analysis, analyse, series_per_group
from ecp_polars.tracking.digests import Overlap
from ecp_polars.tracking.keys import as_type, unread_by_group
from ecp_polars.tracking.lookback import Lookback, read_lookback
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.selection import (
    checked_forecast,
    history_start,
    select,
    setup_of,
    with_revisions,
)
from ecp_polars.tracking.storage.rows import NewRows, RowStore
from ecp_polars.tracking.stream.batch import Batch, as_lookback, read_batch
from ecp_polars.tracking.stream.merging import Merged, merge


class Appended(NamedTuple):
    """A stream's analysis, and what it changes in the store."""

    analysis: Analysis
    rows: NewRows
    keep_from: dict[str, int]  # for each group that was analysed, the first position to keep
    consumed: list[str]

    def applied_to(self, store: RowStore) -> RowStore | None:
        """Return the store with these changes, or None if there is nothing to write."""
        if not self.rows.names and not store.index:
            return None
        firsts, _ = store.extents(list(self.keep_from))
        changed = store.with_columns(self.rows.table).with_rows(self.rows).trimmed(self.keep_from)
        is_same = not self.rows.names and changed.columns.schema == store.columns.schema
        is_same &= bool((firsts >= list(self.keep_from.values())).all())
        if is_same and self.consumed == store.consumed:
            return None
        return replace(changed, consumed=self.consumed)


def analyse_batch(
    batch: Batch,
    plan: Plan,
    store: RowStore,
    previous: Mapping[str, GroupNote],
    shard: Shard | None = None,
) -> Appended:
    """Merge a batch with the store, in memory, and analyse the groups that need it."""
    new, unread = (
        read_batch(batch.frame, plan, store, shard),
        unread_by_group(batch.unread, plan.by),
    )
    new = new._replace(starts=np.array([unread.get(name, 0) for name in new.names], np.int64))
    store = store.with_columns(new.table)
    # Only the notes from an `append` with the same options describe the stored rows.
    setup = setup_of(as_lookback(new.table.clear(), plan), is_stream=True)
    current = {n: note for n, note in previous.items() if note.setup == setup and n in store.index}
    merged = merge(new, store, current)
    changes = merged.changes
    store = store.with_rows(changes)

    names = [name for name in store.index if shard is None or shard.contains(name)]
    spared, checked = dict[str, GroupNote](), dict[str, GroupNote]()
    if plan.settings.panel.fdr is None and plan.layout(new.table.schema).is_local:
        sound = {name: note for name, note in current.items() if not note.has_problem}
        checked, changed = _checked(merged, sound, plan), set(changes.names)
        spared = {name: sound[name] for name in names if name in sound and name not in changed}
    wanted = [name for name in names if name not in spared and name not in checked]
    lookback = read_stored(store, wanted, plan, batch.frame.collect_schema())
    overlaps = _overlaps(lookback, changes, current)
    selection = select(lookback, previous, overlaps)
    analysis = analyse(selection, previous, is_shard=shard is not None, is_stream=True)
    return Appended(
        _with_spared(analysis, spared | checked, len(checked)),
        changes,
        _keep_from(lookback),
        list(store.consumed if batch.consumed is None else batch.consumed),
    )


def read_stored(store: RowStore, names: list[str], plan: Plan, given: pl.Schema) -> Lookback:
    """Read the lookback of some stored groups. The keys get the `given` types where they fit."""
    firsts, _ = store.extents(names)
    table = store.read(names, firsts)
    keys = (as_type(table[name], given[name]) for name in plan.by if name in given)
    table = table.with_columns(key for key in keys if key is not None and key.dtype != pl.Null)
    return read_lookback(table, plan, None, dict(zip(names, firsts.tolist(), strict=True)))


def _checked(merged: Merged, notes: Mapping[str, GroupNote], plan: Plan) -> dict[str, GroupNote]:
    """Return the next notes of the groups whose new rows keep to their stored fit."""
    if not any(note.forecast for note in notes.values()):
        return {}
    recent, checked = as_lookback(merged.rows.table, plan), {}
    edges, instants = recent.panel.edges, recent.instants
    # The rows are in the batch's order, which is that of the panel.
    groups = zip(
        merged.rows.names, pairwise(edges.tolist()), merged.rows.starts.tolist(), strict=True
    )
    ends, changed_from = recent.settled_ends().tolist(), merged.changed_from.tolist()
    newest = unnamed(recent.panel.times[0])[edges[1:] - 1].to_list()
    for index, (name, (start, end), position) in enumerate(groups):
        note = notes.get(name)
        if note is None or not note.group.end <= changed_from[index] < position + end - start:
            continue
        group = note.group
        first = start + group.end - position
        times, new = instants[first:end].tolist(), slice(first, max(ends[index], first))
        # After an unusual gap, the rows may be future-dated, or the group may go stale later.
        gaps = (later - earlier for earlier, later in pairwise([group.last, *times]))
        if not all(0 < gap <= group.longest_gap for gap in gaps):
            continue
        if (forecast := checked_forecast(note.forecast, recent, new)) is not None:
            settled = new.stop - first
            last = times[settled - 1] if settled else group.last
            group = group._replace(
                rows=group.rows + settled,
                last=last,
                latest=times[-1],
                newest=as_json(newest[index]),
            )
            grown = note._replace(group=group, forecast=forecast)
            checked[name] = with_revisions(grown, note, Overlap(note.group.last))
    return checked


def _overlaps(
    lookback: Lookback, changes: NewRows, notes: Mapping[str, GroupNote]
) -> dict[str, Overlap]:
    """Say what each group has in common with the last run, from where its rows differ."""
    changed_from, overlaps = dict(zip(changes.names, changes.starts.tolist(), strict=True)), {}
    for name, start in zip(lookback.names, lookback.panel.edges.tolist(), strict=False):
        if name in notes:
            old, group = notes[name].group, lookback.groups[name]
            overlaps[name] = Overlap(old.last)
            if (position := changed_from.get(name, old.end)) < old.end:
                same = min(position - group.older, group.rows)
                until = float(lookback.instants[start + same - 1]) if same > 0 else -math.inf
                overlaps[name] = Overlap(until, old.end - position)
    return overlaps


def _keep_from(lookback: Lookback) -> dict[str, int]:
    """Return the first position that each group's next analysis may need."""
    starts = {name: group.older for name, group in lookback.groups.items()}
    if lookback.plan.tracking.lookback is None:
        for name, (start, end) in zip(lookback.names, pairwise(lookback.panel.edges), strict=True):
            starts[name] += history_start(lookback.instants[start:end])
    return starts


def _with_spared(analysis: Analysis, notes: dict[str, GroupNote], checked: int) -> Analysis:
    """Add the groups whose rows were not read, of which so many were `checked`."""
    lookback, width = analysis.lookback, series_per_group(analysis.lookback)
    groups = {name: note.group for name, note in notes.items()} | lookback.groups
    return replace(
        analysis,
        lookback=replace(lookback, groups=groups),
        series=analysis.series + width * len(notes),
        checked=width * checked,
        notes={**notes, **analysis.notes},
    )
