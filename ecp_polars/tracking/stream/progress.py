"""How far a stream has come, so that an operator can leave out the rows that it has seen."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, Self

import polars as pl

from ecp_polars.frames.arguments.names import column_named, join_on_names
from ecp_polars.frames.arguments.times import Period, Seen, bound_for, times_as_numbers
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.notes import read_notes
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.parquet import DamageError
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.storage.state import State

START, OLDER = "__ecp_start", "__ecp_older"


class Progress(NamedTuple):
    """What a stream has stored. If that is not known, rows are read again, which is harmless."""

    columns: pl.DataFrame  # a table with the stored columns, and no rows
    groups: dict[str, Seen]
    consumed: Collection[str]  # as in `RowStore`

    @classmethod
    def of(cls, folder: Folder, needed: Collection[str]) -> Self:
        """Read a ledger. Stored rows that lack any of the `needed` columns count as unseen."""
        state, nothing = State(folder), cls(pl.DataFrame(), {}, ())
        if (catalog := state.header.catalog) is None:
            return nothing
        try:
            store = RowStore.open(folder, catalog, state.by, state.header.settings["order_by"])
        except DamageError:  # another writer has just replaced it, or else the run will say so
            return nothing
        if not set(needed) <= set(store.columns.columns):
            return nothing
        # None of the rows count as seen while revisions are under way, whose depth is unknown.
        groups = {
            name: Seen(0 if note.revisions else note.group.end, note.group.last)
            for name, note in read_notes(state).items()
            if note.is_from_stream and name in store.index
        }
        return cls(store.columns, groups, frozenset(store.consumed))

    def groups_of(self, keys: pl.DataFrame, by: Sequence[str]) -> list[Seen | None]:
        """Return what has been seen of the group in each row of a table of keys."""
        return list(map(self.groups.get, group_names(keys, by)))

    @property
    def settled_until(self) -> float | None:
        """With `bucket`, the instant at which the last settled one starts, if that is known."""
        seen = self.groups.values()
        return min(group.until for group in seen) if seen and all(g.rows for g in seen) else None

    def unseen_buckets(self, rows: pl.LazyFrame, time: str) -> pl.LazyFrame:
        """Keep the raw rows from the last settled bucket on."""
        if (instant := self.settled_until) is None:
            return rows
        dtype = rows.collect_schema()[time]
        start = (
            instant
            if dtype.is_numeric()
            else bound_for(dtype, datetime.fromtimestamp(instant, UTC))
        )
        return rows.filter(Period(start).contains(time, dtype) | column_named(time).is_null())

    def unseen(self, rows: pl.LazyFrame, by: Sequence[str], time: str) -> pl.LazyFrame:
        """Keep each group's rows from its last settled one on, and all of a new group's.

        A group that has gained older rows is kept whole too. The first pass reads only the keys
        and the times.
        """
        if not self.groups:
            return rows
        keys, moment = list(map(column_named, by)), column_named(time)
        table = rows.select(*keys, moment.alias(START)).drop_nulls(START)
        times = table.group_by(keys or pl.lit(0).alias(OLDER)).agg(pl.col(START).sort()).collect()
        starts = []
        for name, each in zip(group_names(times, by), times[START], strict=True):
            group = self.groups.get(name)
            settled = (
                0 if group is None else times_as_numbers(each).searchsorted(group.until, "right")
            )
            is_whole = group is None or not 0 < settled <= group.rows
            starts.append(each.slice(0 if is_whole else int(settled) - 1, 1))
        if not starts:
            return rows
        first = times.with_columns(pl.concat(starts).alias(START))
        oldest = pl.lit(first[START].to_physical().min()).cast(first.schema[START])
        rows = rows.filter((moment >= oldest) | moment.is_null())  # this reaches the source
        if not by:
            return rows
        rows = join_on_names(rows, first.lazy(), by, "inner")
        return rows.filter((moment >= pl.col(START)) | moment.is_null()).drop(START)
