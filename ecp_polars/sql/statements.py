"""The SQL statements that `lookback.py` sends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ecp_polars.frames.arguments.times import Period
from ecp_polars.sql.dialects import Condition
from ecp_polars.sql.groups import Group, by_start, group_id, key_condition
from ecp_polars.sql.query import Query


class Row(NamedTuple):
    """One fetched row, in the driver's types."""

    cells: Sequence[Any]
    group_id: Any
    time: Any
    is_before_end: bool  # The row has a time, which is known to be before the end of the period.


class Statements:
    """Selects rows within a period. `max_rows` limits each group to that many newest rows."""

    def __init__(
        self, query: Query, by: Sequence[str], period: Period, max_rows: int | None
    ) -> None:
        self._query, self._source, self._time_column = query, query.source, query.time_column
        self._by, self._period, self._max_rows = by, period, max_rows
        self._keys = [query.column(name) for name in by]
        exact_key = query.source.traits.exact_key
        self._exact_keys = [*self._keys, *(map(exact_key, self._keys) if exact_key else ())]
        self._time = query.column(query.time_name)

    def groups(self) -> list[Group]:
        """Count each group's rows, and find its first and last time."""
        time, width = self._time, len(self._keys)
        totals = [
            sa.func.count(time),
            sa.func.count() - sa.func.count(time),
            sa.func.min(time),
            sa.func.max(sa.case((self._is_before_end(), time))),
        ]
        statement = self._source.select(*self._keys, *totals).where(self._in_period(untimed=True))
        rows = self._source.fetch(statement.group_by(*self._exact_keys))[1]
        groups = [Group(tuple(row[:width]), *row[width:]) for row in rows]
        return [group for group in groups if group.timed_rows or group.untimed_rows]

    def all_rows(self, groups: list[Group] | None = None) -> list[Row]:
        """Fetch the rows of the given groups, or of all groups."""
        has_key = sa.true() if groups is None else self._has_key(groups)
        return self._fetch(sa.and_(self._in_period(untimed=True), has_key))

    def rows_from_starts(self, groups: list[Group], *, by_key: bool) -> list[Row]:
        """Fetch each group's rows from its start on.

        Without `by_key`, the newest start applies to every row, so its groups are not listed.
        """
        starts, terms = by_start(groups), list[Condition]()
        for start, members in starts:
            has_key = self._has_key(members) if by_key or terms else sa.true()
            terms.append(sa.and_(self._at_least(start), has_key))
        # The oldest start is repeated outside the OR, so that the database can skip partitions.
        timed = sa.and_(self._in_period(), self._at_least(starts[-1][0]), sa.or_(*terms))
        has_untimed = any(group.untimed_rows for group in groups)
        return self._fetch(sa.or_(timed, self._time.is_(None)) if has_untimed else timed)

    def rows_before_starts(self, groups: list[Group]) -> list[Row]:
        """Fetch each group's rows before its start."""
        starts = by_start(groups)
        terms = [sa.and_(~self._at_least(start), self._has_key(same)) for start, same in starts]
        return self._fetch(sa.and_(self._in_period(), sa.or_(*terms)))

    def _fetch(self, condition: Condition) -> list[Row]:
        names = self._query.names
        one, zero = sa.literal_column("1", sa.Integer), sa.literal_column("0", sa.Integer)
        certain = sa.case((self._is_before_end(), one), else_=zero)
        columns = [self._query.column(name).label(f"column_{i}") for i, name in enumerate(names)]
        statement = self._source.select(*columns, certain.label("certain")).where(condition)
        if self._max_rows is not None:
            # Rows that have no time, or may be past the end, do not count towards `max_rows`.
            age = sa.func.rank().over(
                partition_by=[*self._exact_keys, certain], order_by=self._time.desc()
            )
            ranked = statement.add_columns(age.label("age")).subquery("ranked")
            is_wanted = sa.or_(ranked.c.age <= self._max_rows, ranked.c.certain == zero)
            statement = sa.select(*list(ranked.c)[:-1]).where(is_wanted)
        keys, time = [names.index(name) for name in self._by], names.index(self._query.time_name)
        return [
            Row(cells, group_id(tuple(cells[i] for i in keys)), cells[time], bool(cells[-1]))
            for cells in self._source.fetch(statement)[1]
        ]

    def _in_period(self, *, untimed: bool = False) -> Condition:
        """Match the period. `untimed` adds null times, unless that would force a full scan."""
        since, until = self._period.low, self._period.high
        if self._time_column is None:
            return sa.true()
        before = sa.true() if until is None else self._time_column.before(until)
        if since is not None:
            return sa.and_(self._time_column.at_least(since), before)
        return sa.or_(before, self._time.is_(None)) if untimed else before

    def _is_before_end(self) -> Condition:
        """Among the rows of `_in_period`, match those that are certainly before its end."""
        if self._time_column is None or self._time_column.is_exact or self._period.high is None:
            return self._time.is_not(None)
        return self._time_column.before(self._period.high, surely=True)

    def _at_least(self, start: float) -> Condition:
        assert self._time_column is not None
        return self._time_column.at_least(self._time_column.value_at(start))

    def _has_key(self, groups: list[Group]) -> Condition:
        return key_condition(groups, self._keys, self._source.traits)
