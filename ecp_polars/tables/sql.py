"""Rows from a database. SQLAlchemy quotes every name and binds every value."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import polars as pl
import sqlalchemy as sa

from ecp_polars.errors import InputError
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import from_scan

SLACK_DAYS = 2  # more than the offsets of any two time zones differ


class Query:
    """The wanted columns of a table, or of a SELECT whose `:name`s are in `parameters`."""

    def __init__(
        self,
        connection: sa.Connection,
        wanted: Wanted,
        options: ReadOptions,
        *,
        table: str | None,
        sql: str | None,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        if (table is None) == (sql is None):
            raise InputError("Pass either table= or sql=.")
        self._connection, self._wanted, self._options = connection, wanted, options
        self._parameters = dict(parameters or {})
        if table is not None:
            schema, _, name = table.rpartition(".")
            self._source: sa.FromClause = sa.table(name, schema=schema or None)
        else:
            statement = sa.text(f"{sql}".strip().rstrip(";") + "\n")  # it may end in a comment
            if unset := set(statement.compile().params) - set(self._parameters):
                raise InputError(f"The query needs values for {sorted(unset)} in parameters=.")
            self._source = statement.columns().subquery("source")
        header = list(self._run(sa.select(sa.text("*")).where(sa.false())).keys())
        renames = wanted.renames(header)
        self._columns: dict[str, sa.ColumnClause[Any]] = {
            renames.get(n, n): sa.column(sa.quoted_name(n, None)) for n in header
        }
        wanted.require(list(self._columns))

    def rows(self, since: Any = None, until: Any = None) -> pl.LazyFrame:
        """Return at least the rows from `since` to before `until`, and those with no time."""
        names = self._wanted.names if self._wanted.values else list(self._columns)
        statement = sa.select(*(self._columns[name] for name in names))
        if conditions := self._between(since, until):
            statement = statement.where(sa.and_(*conditions) | self._time.is_(None))
        return from_scan(
            self._table(statement, names).lazy(), "the query", self._wanted, self._options
        )

    def newest(self) -> pl.Series:
        """Return the greatest time, typed as `rows` types it."""
        return self._times(sa.select(sa.func.max(self._time)))

    def starts(self, by: Sequence[str], rows: int, until: Any) -> pl.Series:
        """Return for each group a time with at least its last `rows` before `until` from it on."""
        keys = [self._columns[key] for key in by]
        rank = sa.func.rank().over(partition_by=keys or None, order_by=self._time.desc())
        numbered = [key.label(f"key_{i}") for i, key in enumerate(keys)]
        ranked = sa.select(*numbered, self._time.label("moment"), rank.label("age"))
        ranked = ranked.where(self._time.is_not(None)).select_from(self._source)
        if until is not None and (bound := self._bound(until, slack=-SLACK_DAYS)) is not None:
            ranked = ranked.where(self._time < bound)
        inner = ranked.subquery("ranked")
        oldest = sa.select(sa.func.min(inner.c.moment)).where(inner.c.age <= rows)
        oldest = oldest.group_by(*(inner.c[key.name] for key in numbered))
        return self._times(oldest, own_source=True)

    def counts_before(self, by: Sequence[str], since: Any) -> pl.DataFrame:
        """Return each group's keys, and the number of its rows that `rows(since)` leaves out."""
        keys, bound = [self._columns[key] for key in by], self._bound(since, slack=-SLACK_DAYS)
        older = sa.false() if bound is None else self._time < bound
        statement = sa.select(*keys, sa.func.count()).where(older).group_by(*keys)
        return self._table(statement, [*by, "__ecp_count"])

    @property
    def _time(self) -> sa.ColumnClause[Any]:
        return self._columns[self._wanted.times[0]]

    def _between(self, since: Any, until: Any) -> list[sa.ColumnElement[bool]]:
        low, high = self._bound(since, slack=-SLACK_DAYS), self._bound(until, slack=SLACK_DAYS)
        conditions = [] if low is None else [self._time >= low]
        return conditions if high is None else [*conditions, self._time < high]

    def _bound(self, value: Any, slack: int) -> Any:
        """Return what to compare times with in SQL, or None if only Polars can compare them.

        Times held as ISO text compare by their day alone, with `slack` days for their offsets.
        """
        if not isinstance(value, date):
            return value
        sample = self._run(sa.select(self._time).where(self._time.is_not(None)).limit(1)).scalar()
        if not isinstance(sample, str):
            return value
        day = (value.date() if isinstance(value, datetime) else value) + timedelta(days=slack)
        return day.isoformat() if re.match(r"\d{4}-\d\d-\d\d", sample) else None

    def _times(self, statement: sa.Select[Any], own_source: bool = False) -> pl.Series:
        name = self._wanted.times[0]
        table = self._table(statement, [name], own_source).drop_nulls().lazy()
        return from_scan(
            table, "the query", Wanted(times=[name], unnamed=False), self._options
        ).collect()[name]

    def _run(self, statement: sa.Select[Any], own_source: bool = False) -> sa.CursorResult[Any]:
        statement = statement if own_source else statement.select_from(self._source)
        return self._connection.execute(statement, self._parameters)

    def _table(
        self, statement: sa.Select[Any], names: list[str], own_source: bool = False
    ) -> pl.DataFrame:
        rows = self._run(statement, own_source).all()
        return pl.DataFrame(
            [_series(name, [row[i] for row in rows]) for i, name in enumerate(names)]
        )


def _series(name: str, values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {Decimal, float} and kinds <= {Decimal, float, int}:
        return pl.Series(name, [None if v is None else float(v) for v in values], pl.Float64)
    # SQLite lets a column hold numbers and text together.
    if len(kinds) > 1 or kinds & {UUID, dict, list, memoryview}:
        return pl.Series(name, [None if v is None else str(v) for v in values], pl.String)
    return pl.Series(name, values)
