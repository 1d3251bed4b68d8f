"""Merging a batch with the stored rows, to find what it adds or corrects.

A group's rows at one time are a unit: those in a batch replace the stored ones. So a batch that is
repeated changes nothing, and the order of the batches only matters where they disagree.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.series.arrays import Flags, Integers, ranges
from ecp_polars.tracking.future_rows import future_limit
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.storage.rows import NewRows, RowStore


class Merged(NamedTuple):
    """The newest rows of a batch's groups, from before the batch and before any unchecked row."""

    rows: NewRows
    changed_from: Integers  # each group's first position that differs from the store, or its end

    @property
    def changes(self) -> NewRows:
        """The rows that the store needs."""
        table, names, starts, counts = self.rows
        skipped = self.changed_from - starts
        rows = ranges(counts.cumsum() - counts + skipped, counts - skipped)
        kept = np.flatnonzero(skipped < counts)
        return NewRows(
            table if len(rows) == table.height else table[rows],
            [names[index] for index in kept],
            self.changed_from[kept],
            (counts - skipped)[kept],
        )


def merge(batch: NewRows, store: RowStore, notes: Mapping[str, GroupNote]) -> Merged:
    """Merge a batch, whose `starts` are used for the groups that the store lacks."""
    firsts, ends = store.extents(batch.names)
    stored = _overlapped(batch, store, notes)
    if stored.table.is_empty():
        starts = np.where(ends > 0, ends, batch.starts)
        return Merged(batch._replace(starts=starts), starts)
    # The batch's keys stand for both, since theirs may be of another type.
    numbers, offsets = np.arange(len(batch.names)), batch.counts.cumsum() - batch.counts
    keys = [unnamed(batch.table[n])[offsets.repeat(stored.counts)].alias(n) for n in store.by]
    table = pl.concat([stored.table.with_columns(keys), batch.table], rechunk=True)
    groups = np.append(numbers.repeat(stored.counts), numbers.repeat(batch.counts))
    is_new, time = np.arange(table.height) >= stored.table.height, unnamed(table[store.time])
    rows = pl.DataFrame({"group": groups, "time": time, "is_new": is_new}).with_row_index("row")

    # A row from before the kept ones is outside the lookback, and may even be a repeat. But
    # without a note, the lookback may just have been raised, and then such rows are wanted.
    oldest_stored = pl.col("time").filter(~pl.col("is_new")).min().over("group")
    is_older = rows.select(pl.col("time") < oldest_stored).to_series().fill_null(value=False)
    is_trimmed = (firsts > 0) & (stored.starts == firsts)
    is_outside = is_older.to_numpy() & is_trimmed[groups]
    has_note = np.array([name in notes for name in batch.names])[groups]
    restored = np.bincount(groups[is_outside & ~has_note], minlength=len(numbers))
    is_replaced = ~pl.col("is_new") & pl.col("is_new").any().over("group", "time")
    is_dropped = (is_outside & has_note) | _mistyped(batch, notes, time, groups, is_new)
    rows = rows.filter(~is_replaced, pl.Series(~is_dropped))
    order = rows.sort("group", "time", maintain_order=True)["row"].to_numpy().astype(np.int64)

    starts = np.where(ends > 0, (stored.starts - restored).clip(0), batch.starts)
    counts = np.bincount(groups[order], minlength=len(numbers))
    merged = NewRows(table[order], batch.names, starts, counts)
    same = _count_same(merged, stored.counts, table) * (restored == 0)
    return Merged(merged, starts + _in_whole_times(same, counts, time[order]))


def _overlapped(batch: NewRows, store: RowStore, notes: Mapping[str, GroupNote]) -> NewRows:
    """Read the stored rows that a batch may displace, and those that have not been checked."""
    firsts, ends = store.extents(batch.names)
    if not ends.any():
        return NewRows(batch.table.clear(), batch.names, ends, ends)
    earliest = times_as_numbers(batch.table[store.time])[batch.counts.cumsum() - batch.counts]
    indices = [store.index.get(name, 0) for name in batch.names]
    overlaps = (ends > 0) & (earliest <= times_as_numbers(store.newest[store.time])[indices])
    checked = [notes[name].group.end if name in notes else 0 for name in batch.names]
    # Most overlaps are with the very newest rows, so try as many as the batch has, and one more.
    starts = np.minimum(checked, ends - overlaps * (batch.counts + 1)).clip(firsts, ends)
    table, counts = store.read(batch.names, starts), ends - starts
    if len(tried := np.flatnonzero(overlaps & (starts > firsts))):
        read_from = times_as_numbers(table[store.time])[(counts.cumsum() - counts)[tried]]
        if len(too_few := tried[read_from >= earliest[tried]]):
            starts[too_few] = firsts[too_few]
            table = store.read(batch.names, starts)
    return NewRows(table, batch.names, starts, ends - starts)


def _mistyped(
    batch: NewRows, notes: Mapping[str, GroupNote], time: pl.Series, groups: Integers, is_new: Flags
) -> Flags:
    """Find the stored rows that are dated in the future, if their group goes on without them."""
    is_mistyped, instants = np.zeros(len(groups), bool), times_as_numbers(time)
    for number, name in enumerate(batch.names if time.dtype.is_temporal() else ()):
        if name in notes and (group := notes[name].group).future_rows:
            is_later = (groups == number) & (instants > group.latest)
            if (instants[is_later & is_new] <= group.latest + group.stale_after).any():
                is_mistyped |= is_later & ~is_new & (instants > future_limit())
    return is_mistyped


def _count_same(merged: NewRows, stored_counts: Integers, stored: pl.DataFrame) -> Integers:
    """Count each group's leading rows that are as stored. `stored` starts with the stored rows."""
    counts = merged.counts
    # If a group has become shorter, its last row counts as changed, so that its end is written.
    same = np.where(counts < stored_counts, counts - 1, stored_counts)
    new = ranges(counts.cumsum() - counts, same)
    old = ranges(stored_counts.cumsum() - stored_counts, same)
    differs = np.zeros(len(new), bool)
    for column, earlier in zip(merged.table[new], stored[old], strict=True):
        differs |= unnamed(column).ne_missing(unnamed(earlier)).to_numpy()
    groups, within = np.arange(len(same)).repeat(same), ranges(np.zeros_like(same), same)
    np.minimum.at(same, groups[differs], within[differs])
    return same


def _in_whole_times(same: Integers, counts: Integers, times: pl.Series) -> Integers:
    """Lower each group's count of unchanged rows, so that it splits no rows that share a time."""
    offsets, physical = counts.cumsum() - counts, times.to_physical().to_numpy()
    is_first = np.append(True, physical[1:] != physical[:-1])
    is_first[offsets] = True
    firsts = np.maximum.accumulate(np.arange(len(is_first)) * is_first)
    return np.where(same < counts, firsts[offsets + np.minimum(same, counts - 1)] - offsets, same)
