"""Fetches the lookback, which is each group's newest rows, without reading the whole table.

One statement counts each group's rows, and finds its first and last time. These give an estimate
of the time at which the group's lookback starts. The next statement ranks only the rows from that
time on, so the table's history is never sorted. If a group turns out to have too few rows, one
more statement fetches older ones.

For a stream, a group that it has seen starts at its last settled row instead. If the count shows
that such a group has gained older rows too, its lookback is fetched again.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import offset_times
from ecp_polars.frames.arguments.times import Period, Seen, times_as_numbers
from ecp_polars.sql.cells import to_frame
from ecp_polars.sql.groups import Group, by_start, have_matchable_keys, in_batches, share_starts
from ecp_polars.sql.query import Query
from ecp_polars.sql.statements import Row, Statements

SPAN_FACTOR = 2  # A lookback in rows may span this multiple of what evenly spaced rows would.


class RowRequest(NamedTuple):
    """Which rows to fetch."""

    by: Sequence[str]
    period: Period
    lookback: int | str | None  # This is a number of rows, a duration, or None for all rows.
    spare_rows: int  # So many of a group's newest rows may be future-dated, and then do not count.
    # Given a table of keys, this says which of the groups to fetch. None fetches every group.
    select_groups: Callable[[pl.DataFrame], list[bool]] | None = None
    # Given a table of keys, this says which of the groups' rows a stream already has.
    seen: Callable[[pl.DataFrame], list[Seen | None]] | None = None


class Fetched(NamedTuple):
    """At least the requested rows and, if any may be left out, each group's count of older rows."""

    rows: pl.LazyFrame
    unread: pl.DataFrame | None = None


def fetch_lookback(query: Query, request: RowRequest) -> Fetched:
    """Fetch the requested rows, and as few others as the database allows."""
    if query.time_dtype == pl.Null and request.period.low is not None:
        return Fetched(query.to_table([]))
    # A duration does not apply to an `order_by` of numbers. The tracker reports that error.
    is_misapplied = isinstance(request.lookback, str) and not query.time_dtype.is_temporal()
    if query.time_column is None or is_misapplied:
        request = request._replace(lookback=None, seen=None)
    return _Fetcher(query, request).fetch()


class _Fetcher:
    def __init__(self, query: Query, request: RowRequest) -> None:
        self._query, self._request, self._traits = query, request, query.source.traits
        lookback = request.lookback
        max_rows = lookback + request.spare_rows if isinstance(lookback, int) else None
        self._statements = Statements(query, request.by, request.period, max_rows)
        self._needed_rows = max_rows or request.spare_rows + 1

    def fetch(self) -> Fetched:
        query, request = self._query, self._request
        if request.lookback is None and request.select_groups is None and request.seen is None:
            return Fetched(query.to_table([row.cells for row in self._statements.all_rows()]))
        groups, new_rows = self._find_groups(), list[Row]()
        if groups and request.seen is not None:
            groups, new_rows = self._rows_since_seen(groups, request.seen(self._keys(groups)))
        if not groups:
            return Fetched(query.to_table([row.cells for row in new_rows]))
        groups, by_key = self._with_shared_starts(groups)
        rows = self._newest_rows(groups, by_key=by_key, is_whole=request.lookback is None)
        if request.lookback is not None:
            rows += self._older_rows(groups, rows)
        fetched = Counter(row.group_id for row in rows if row.time is not None)
        # More rows may be fetched than were counted, if some arrived between the statements.
        unread = [(*group.key, max(group.timed_rows - fetched[group.id], 0)) for group in groups]
        in_lookback = {(row.group_id, row.time) for row in rows} if new_rows else set()
        rows += [row for row in new_rows if (row.group_id, row.time) not in in_lookback]
        table = query.to_table([row.cells for row in rows])
        return Fetched(table, to_frame([*request.by, "__ecp_unread"], unread, request.by))

    def _rows_since_seen(
        self, groups: list[Group], seen: list[Seen | None]
    ) -> tuple[list[Group], list[Row]]:
        """Return the groups that need their whole lookback, and the seen groups' new rows."""
        known = {g.id: s for g, s in zip(groups, seen, strict=True) if s and g.last is not None}
        timed = [group for group in groups if group.id in known]
        lasts = self._instants([group.last for group in timed])
        is_exact = self._query.time_column is not None and self._query.time_column.is_exact
        grown = [
            group.with_span(known[group.id].until, max(last, known[group.id].until))
            for group, last in zip(timed, lasts, strict=True)
            if last > known[group.id].until or group.untimed_rows or not is_exact
        ]
        rows = list[Row]()
        if grown:
            unlimited = _Fetcher(self._query, self._request._replace(lookback=None))
            grown, by_key = self._with_shared_starts(grown)
            rows = unlimited._newest_rows(grown, by_key=by_key, is_whole=False)
        pairs = zip(rows, self._instants([row.time for row in rows]), strict=True)
        new = Counter(row.group_id for row, at in pairs if at > known[row.group_id].until)
        whole = [
            group
            for group in groups
            if group.id not in known or group.timed_rows - new[group.id] > known[group.id].rows
        ]
        return whole, rows

    def _instants(self, times: list[Any]) -> list[float]:
        """Convert the driver's times to numbers."""
        return times_as_numbers(self._query.to_times(times)).tolist() if times else []

    def _keys(self, groups: list[Group]) -> pl.DataFrame:
        """Return a table with a row for each group, even if there are no keys."""
        by = self._request.by
        return to_frame([*by, "__ecp_rows"], [(*g.key, g.timed_rows) for g in groups], by)

    def _with_shared_starts(self, groups: list[Group]) -> tuple[list[Group], bool]:
        """Give groups few distinct starts, and say whether statements are to list every key."""
        is_subset = self._request.select_groups is not None or self._request.seen is not None
        by_key, shared = is_subset and have_matchable_keys(groups), share_starts(groups)
        return shared if by_key else self._fit_one_statement(shared), by_key

    def _find_groups(self) -> list[Group]:
        """Count the rows of the requested groups, and estimate where their lookbacks start."""
        request, groups = self._request, self._statements.groups()
        if groups and request.select_groups is not None:
            groups = list(compress(groups, request.select_groups(self._keys(groups))))
        timed = [] if request.lookback is None else [group for group in groups if group.timed_rows]
        spans = dict(zip((group.id for group in timed), self._spans(timed), strict=True))
        newest = max(spans.values(), default=(0.0, 0.0))
        return [group.with_span(*spans.get(group.id, newest)) for group in groups]

    def _spans(self, groups: list[Group]) -> list[tuple[float, float]]:
        """Return the estimated start and the end of each group's lookback, as numbers."""
        if not groups:
            return []
        lookback = self._request.lookback
        lasts = self._query.to_times([g.first if g.last is None else g.last for g in groups])
        if isinstance(lookback, str):
            starts = times_as_numbers(offset_times(lasts, f"-{lookback}", f"lookback={lookback!r}"))
            return list(zip(starts, times_as_numbers(lasts), strict=True))
        firsts, spans = self._query.to_times([group.first for group in groups]), []
        starts, ends = times_as_numbers(firsts), times_as_numbers(lasts)
        for group, first, last in zip(groups, starts, ends, strict=True):
            fraction = SPAN_FACTOR * self._needed_rows / group.timed_rows
            spans.append((first if fraction >= 1 else last - fraction * (last - first), last))
        return spans

    def _fit_one_statement(self, groups: list[Group]) -> list[Group]:
        """Move the newest start back until one statement can list the groups that start earlier."""
        for start, _ in by_start(groups):
            earlier = [group for group in groups if group.start < start]
            if have_matchable_keys(earlier) and len(in_batches(earlier, self._traits)) == 1:
                break
        return [group._replace(start=min(group.start, start)) for group in groups]

    def _newest_rows(self, groups: list[Group], *, by_key: bool, is_whole: bool) -> list[Row]:
        """Fetch each group's rows from its start on. With `by_key`, statements list every key."""
        rows = []
        for batch in in_batches(groups, self._traits) if by_key else [groups]:
            if is_whole:
                found = self._statements.all_rows(batch if by_key else None)
            else:
                found = self._statements.rows_from_starts(batch, by_key=by_key)
            rows += self._drop_other_groups(batch, found)
        return rows

    def _older_rows(self, groups: list[Group], rows: list[Row]) -> list[Row]:
        """Fetch older rows for groups whose recent rows are sparse, or may be future-dated."""
        fetched = Counter(row.group_id for row in rows if row.time is not None)
        usable = Counter(row.group_id for row in rows if row.is_before_end)
        incomplete = [group for group in groups if fetched[group.id] < group.timed_rows]
        if not (short := [group for group in incomplete if usable[group.id] < self._needed_rows]):
            return []
        # Some of these rows were fetched already if the collation confuses the group's key with
        # that of a group that starts earlier.
        known, older = {(row.group_id, row.time) for row in rows}, list[Row]()
        for batch in in_batches(short, self._traits):
            older += self._drop_other_groups(batch, self._statements.rows_before_starts(batch))
        return [row for row in older if (row.group_id, row.time) not in known]

    def _drop_other_groups(self, groups: list[Group], rows: list[Row]) -> list[Row]:
        """Keep only the rows of these groups, since a collation can make other keys match."""
        wanted = {group.id for group in groups}
        if self._traits.exact_key is None:
            _refuse_merged_keys(wanted, {row.group_id for row in rows} - wanted)
        return [row for row in rows if row.group_id in wanted]


def _refuse_merged_keys(counted: set[Any], others: set[Any]) -> None:
    """Raise if the database counted two keys as one group, since it also ranked them as one."""

    def caseless(key: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(part.casefold().rstrip() if isinstance(part, str) else part for part in key)

    similar = {caseless(key): key for key in counted} if others else {}
    for key in others:
        if caseless(key) in similar:
            raise InputError(
                f"The database takes the keys {key!r} and {similar[caseless(key)]!r} for one. In "
                "sql=, give them one spelling, or a collation that tells them apart."
            )
