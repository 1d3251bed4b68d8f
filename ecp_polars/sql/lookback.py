"""Each group's newest rows, and few others.

One statement counts each group's rows, and finds its first and last time. From those follows a
time from which on it should have its lookback. The next statement ranks the rows from there on,
and so never sorts the table's history. Groups that prove to have too few get one more.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import moved
from ecp_polars.frames.arguments.times import Period, instants
from ecp_polars.sql.cells import frame_of
from ecp_polars.sql.groups import Extent, batches, by_start, in_bands, name_of
from ecp_polars.sql.query import Query
from ecp_polars.sql.statements import Row, Statements, Summary

MARGIN = 2  # times the stretch that evenly spaced rows would need
UNREAD = "__ecp_unread"


class Reach(NamedTuple):
    """Which rows are wanted."""

    by: Sequence[str]
    period: Period
    lookback: int | str | None  # of each group: a number of rows, a duration, or None for all
    spare: int  # so many of a group's newest rows may turn out to be strays, which do not count
    chosen: Callable[[pl.DataFrame], list[bool]] | None = None  # picks from a table of keys


class Fetched(NamedTuple):
    """At least the wanted rows and, if any may be left out, each group's number of older ones."""

    rows: pl.LazyFrame
    unread: pl.DataFrame | None


def fetch_lookback(query: Query, reach: Reach) -> Fetched:
    """Fetch the rows."""
    if query.dtype == pl.Null and reach.period.low is not None:
        return Fetched(query.typed([]), None)
    # The tracker says what is wrong with a duration of numbers.
    if query.axis is None or (isinstance(reach.lookback, str) and not query.dtype.is_temporal()):
        reach = reach._replace(lookback=None)
    return _Fetcher(query, reach).fetch()


class _Fetcher:
    def __init__(self, query: Query, reach: Reach) -> None:
        self._query, self._reach, self._habits = query, reach, query.source.habits
        most = reach.lookback + reach.spare if isinstance(reach.lookback, int) else None
        self._statements = Statements(query, reach.by, reach.period, most)
        self._enough = most or reach.spare + 1

    def fetch(self) -> Fetched:
        reach, statements = self._reach, self._statements
        if reach.lookback is None and reach.chosen is None:
            return Fetched(self._query.typed([row.cells for row in statements.all_rows()]), None)
        groups = self._extents()
        if not groups:
            return Fetched(self._query.typed([]), None)
        is_listed = reach.chosen is not None and all(group.is_nameable for group in groups)
        groups = in_bands(groups) if is_listed else self._for_one_statement(in_bands(groups))
        rows = self._newest_rows(groups, is_listed=is_listed)
        if reach.lookback is not None:
            rows += self._older_rows(groups, rows)
        fetched = Counter(row.group for row in rows if row.time is not None)
        # Rows may have arrived since they were counted.
        unread = [(*own.key, max(own.rows - fetched[own.name], 0)) for own in groups]
        table = self._query.typed([row.cells for row in rows])
        return Fetched(table, frame_of([*reach.by, UNREAD], unread, reach.by))

    def _extents(self) -> list[Extent]:
        """Count the wanted groups' rows, and estimate where their lookbacks start."""
        reach = self._reach
        found = self._statements.summaries()
        if found and reach.chosen is not None:
            held = reach.chosen(frame_of(reach.by, [own.key for own in found], reach.by))
            found = [own for own, is_held in zip(found, held, strict=True) if is_held]
        timed = [] if reach.lookback is None else [own for own in found if own.rows]
        spans = dict(zip((name_of(own.key) for own in timed), self._spans(timed), strict=True))
        newest = max(spans.values(), default=(0.0, 0.0))
        return [
            Extent(own.key, own.rows, own.untimed, *spans.get(name_of(own.key), newest))
            for own in found
        ]

    def _spans(self, groups: list[Summary]) -> list[tuple[float, float]]:
        """Return the instants at which each group's lookback should start, and does end."""
        if not groups:
            return []
        lookback = self._reach.lookback
        lasts = self._query.times([own.first if own.last is None else own.last for own in groups])
        if isinstance(lookback, str):
            starts = instants(moved(lasts, f"-{lookback}", f"lookback={lookback!r}"))
            return list(zip(starts, instants(lasts), strict=True))
        firsts, spans = self._query.times([own.first for own in groups]), []
        for group, first, last in zip(groups, instants(firsts), instants(lasts), strict=True):
            share = MARGIN * self._enough / group.rows
            spans.append((first if share >= 1 else last - share * (last - first), last))
        return spans

    def _newest_rows(self, groups: list[Extent], *, is_listed: bool) -> list[Row]:
        """Fetch each group's rows from its start on."""
        rows = []
        for batch in batches(groups, self._habits) if is_listed else [groups]:
            if self._reach.lookback is None:
                found = self._statements.all_rows(batch if is_listed else None)
            else:
                found = self._statements.rows_from_starts(batch, is_listed=is_listed)
            rows += self._only_of(batch, found)
        return rows

    def _for_one_statement(self, groups: list[Extent]) -> list[Extent]:
        """Move the newest start back, until one statement can name the groups that lie before."""
        for start, _ in by_start(groups):
            earlier = [group for group in groups if group.start < start]
            is_nameable = all(group.is_nameable for group in earlier)
            if is_nameable and len(batches(earlier, self._habits)) == 1:
                break
        return [group._replace(start=min(group.start, start)) for group in groups]

    def _older_rows(self, groups: list[Extent], rows: list[Row]) -> list[Row]:
        """Fetch more for the groups whose rows have thinned out, or that may end in strays."""
        fetched = Counter(row.group for row in rows if row.time is not None)
        certain = Counter(row.group for row in rows if row.is_certain)
        short = [g for g in groups if certain[g.name] < self._enough and fetched[g.name] < g.rows]
        if not short:
            return []
        # A group may have had older rows already, by the start of one that collates alike.
        known, older = {(row.group, row.time) for row in rows}, list[Row]()
        for batch in batches(short, self._habits):
            older += self._only_of(batch, self._statements.rows_before_starts(batch))
        return [row for row in older if (row.group, row.time) not in known]

    def _only_of(self, groups: list[Extent], rows: list[Row]) -> list[Row]:
        """Drop the rows of other groups, which a collation lets through."""
        wanted = {group.name for group in groups}
        if self._habits.exact is None:
            _check_told_apart(wanted, {row.group for row in rows} - wanted)
        return [row for row in rows if row.group in wanted]


def _check_told_apart(counted: set[Any], others: set[Any]) -> None:
    """Refuse keys that the database has counted as one, since it has also ranked them as one."""

    def folded(key: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(part.casefold().rstrip() if isinstance(part, str) else part for part in key)

    twins = {folded(key): key for key in counted} if others else {}
    for key in others:
        if folded(key) in twins:
            raise InputError(
                f"The database takes the keys {key!r} and {twins[folded(key)]!r} for one. In sql=, "
                "give them one spelling, or a collation that tells them apart."
            )
