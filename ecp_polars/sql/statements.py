"""The statements that `lookback.py` sends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ecp_polars.frames.arguments.times import Period
from ecp_polars.sql.dialects import Condition
from ecp_polars.sql.groups import Extent, by_start, name_of, one_of
from ecp_polars.sql.query import Query


class Summary(NamedTuple):
    """What the database has of one group, in the driver's own types."""

    key: tuple[Any, ...]
    rows: int  # that have a time
    untimed: int
    first: Any
    last: Any  # of the rows that are certainly before the end


class Row(NamedTuple):
    """One fetched row."""

    cells: Sequence[Any]
    group: Any
    time: Any
    is_certain: bool  # whether it has a time, and that is before the end


class Statements:
    """Selects within a period. With `most_rows`, no group gives more than its newest so many."""

    def __init__(
        self, query: Query, by: Sequence[str], period: Period, most_rows: int | None
    ) -> None:
        self._query, self._source, self._axis = query, query.source, query.axis
        self._by, self._period, self._most_rows = by, period, most_rows
        self._keys = [query.column(name) for name in by]
        exact = query.source.habits.exact
        self._exact_keys = [*self._keys, *(map(exact, self._keys) if exact else ())]
        self._time = query.column(query.time)

    def summaries(self) -> list[Summary]:
        """Sum up each group."""
        time, width = self._time, len(self._keys)
        totals = [
            sa.func.count(time),
            sa.func.count() - sa.func.count(time),
            sa.func.min(time),
            sa.func.max(sa.case((self._is_certain(), time))),
        ]
        statement = self._source.select(*self._keys, *totals).where(self._in_period(untimed=True))
        rows = self._source.fetch(statement.group_by(*self._exact_keys))[1]
        found = [Summary(tuple(row[:width]), *row[width:]) for row in rows]
        return [own for own in found if own.rows or own.untimed]

    def all_rows(self, groups: list[Extent] | None = None) -> list[Row]:
        """Fetch the rows of some groups, or of all."""
        named = sa.true() if groups is None else self._one_of(groups)
        return self._rows(sa.and_(self._in_period(untimed=True), named))

    def rows_from_starts(self, groups: list[Extent], *, is_listed: bool) -> list[Row]:
        """Fetch each group's rows from its start on. Unless listed, the newest need no keys."""
        bands, conditions = by_start(groups), list[Condition]()
        for start, own in bands:
            named = self._one_of(own) if is_listed or conditions else sa.true()
            conditions.append(sa.and_(self._from(start), named))
        # The oldest start stands on its own too, where a database looks for partitions to skip.
        timed = sa.and_(self._in_period(), self._from(bands[-1][0]), sa.or_(*conditions))
        has_untimed = any(group.untimed for group in groups)
        return self._rows(sa.or_(timed, self._time.is_(None)) if has_untimed else timed)

    def rows_before_starts(self, groups: list[Extent]) -> list[Row]:
        """Fetch each group's rows before its start."""
        bands = [sa.and_(~self._from(start), self._one_of(own)) for start, own in by_start(groups)]
        return self._rows(sa.and_(self._in_period(), sa.or_(*bands)))

    def _rows(self, condition: Condition) -> list[Row]:
        names = self._query.names
        one, zero = sa.literal_column("1", sa.Integer), sa.literal_column("0", sa.Integer)
        certain = sa.case((self._is_certain(), one), else_=zero)
        columns = [self._query.column(name).label(f"column_{i}") for i, name in enumerate(names)]
        statement = self._source.select(*columns, certain.label("certain")).where(condition)
        if self._most_rows is not None:
            # Rows without a time, and those that may lie past the end, take no other's place.
            age = sa.func.rank().over(
                partition_by=[*self._exact_keys, certain], order_by=self._time.desc()
            )
            ranked = statement.add_columns(age.label("age")).subquery("ranked")
            is_wanted = sa.or_(ranked.c.age <= self._most_rows, ranked.c.certain == zero)
            statement = sa.select(*list(ranked.c)[:-1]).where(is_wanted)
        keys, time = [names.index(name) for name in self._by], names.index(self._query.time)
        return [
            Row(cells, name_of(tuple(cells[i] for i in keys)), cells[time], bool(cells[-1]))
            for cells in self._source.fetch(statement)[1]
        ]

    def _in_period(self, *, untimed: bool = False) -> Condition:
        """Keep to the bounds. `untimed` rows come too, unless they would cost a full scan."""
        since, until = self._period.low, self._period.high
        if self._axis is None:
            return sa.true()
        before = sa.true() if until is None else self._axis.before(until)
        if since is not None:
            return sa.and_(self._axis.at_least(since), before)
        return sa.or_(before, self._time.is_(None)) if untimed else before

    def _is_certain(self) -> Condition:
        if self._axis is None or self._axis.is_exact or self._period.high is None:
            return self._time.is_not(None)
        return self._axis.before(self._period.high, surely=True)

    def _from(self, start: float) -> Condition:
        assert self._axis is not None
        return self._axis.at_least(self._axis.value_at(start))

    def _one_of(self, groups: list[Extent]) -> Condition:
        if all(group.is_nameable for group in groups):
            return one_of(groups, self._keys, self._source.habits)
        return sa.true()
