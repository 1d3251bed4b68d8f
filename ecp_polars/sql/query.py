"""Maps the caller's columns to those of a source, and converts fetched rows to a Polars table."""

from collections.abc import Sequence
from copy import copy
from datetime import date
from typing import Any, Self

import polars as pl
import sqlalchemy as sa

from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import from_scan
from ecp_polars.sql.cells import to_frame, to_series
from ecp_polars.sql.dialects import Column, Condition
from ecp_polars.sql.source import Result, Source
from ecp_polars.sql.time_column import TimeColumn, trial_bounds


class Query:
    """The wanted columns of a source that has an `order_by` column.

    The constructor fetches one row, to learn the names of the columns and the type of the times.

    Attributes
    ----------
    names, time_name
        The caller's names for the columns to fetch, and for `order_by`.
    time_dtype
        The type of the times in Polars, or Null if no row has a time.
    time_column
        Builds conditions on the times. It is None if the database cannot compare them.
    """

    def __init__(self, source: Source, wanted: Wanted, options: ReadOptions, since: Any) -> None:
        self.source, self._wanted, self._options = source, wanted, options
        self.time_name = wanted.times[0]
        # Only Polars can compare values that need `date_format` to be read as times.
        has_format = options.date_format is not None
        since = None if has_format else since
        if since is None and not source.traits.bills_by_column:
            header, rows = self._sample_any_row()
        else:
            header, rows = self._sample_recent_row(since)
        self._stored = _stored_names(header, wanted)
        self.names = wanted.names if wanted.only_named else list(self._stored)
        sample = rows[0][header.index(self._stored[self.time_name])] if rows else None
        self.time_dtype = self.to_times([sample]).dtype if sample is not None else pl.Null()
        self.time_column = TimeColumn.of(self.column(self.time_name), sample, source.traits)
        if has_format and not isinstance(sample, date):
            self.time_column = None

    def narrowed(self, wanted: Wanted) -> Self:
        """Return a query of only the columns that `wanted` names."""
        wanted.require(list(self._stored))
        query = copy(self)
        query._wanted, query.names = wanted, wanted.names
        return query

    def column(self, name: str) -> Column:
        """Refer to a column by the caller's name for it."""
        return self.source.column(self._stored[name])

    def to_table(self, rows: Sequence[Sequence[Any]]) -> pl.LazyFrame:
        """Make a typed table of rows whose first cells are the columns in `names`."""
        table = to_frame(self.names, rows, self._wanted.labels)
        return from_scan(table.lazy(), "the query", self._wanted, self._options)

    def to_times(self, values: list[Any]) -> pl.Series:
        """Convert times, none of which may be null, to the type that `to_table` gives them."""
        table = to_series(self.time_name, values).to_frame()
        wanted = Wanted((), (), [self.time_name], False)
        return from_scan(table.lazy(), "the query", wanted, self._options).collect().to_series()

    def count_rows(self, periods: Sequence[Period]) -> list[int]:
        """Count the rows in each period, with one statement."""
        source, bounds, time = self.source, self.time_column, self.column(self.time_name)
        in_any: Condition = sa.true()
        if bounds is not None and all(period.low is not None for period in periods):
            in_any = bounds.at_least(min(period.low for period in periods))
        if bounds is not None and bounds.is_exact:
            counts = [sa.func.count(sa.case((bounds.within(period), time))) for period in periods]
            return list(source.fetch(source.select(*counts).where(in_any))[1][0])
        # The database counts the rows at each distinct time, and Polars compares those times.
        statement = source.select(time, sa.func.count()).where(in_any, time.is_not(None))
        if not (rows := source.fetch(statement.group_by(time))[1]):
            return [0] * len(periods)
        times = self.to_times([row[0] for row in rows])
        table = pl.DataFrame({"time": times, "rows": [row[1] for row in rows]})
        return [int(table.filter(p.contains("time", times.dtype))["rows"].sum()) for p in periods]

    def _sample_any_row(self) -> Result:
        """Fetch a row that has a time. Select `*`, since the names may differ in letter case."""
        header, rows = self.source.fetch(self.source.select_named().limit(1))
        time = _stored_names(header, self._wanted)[self.time_name]
        if rows and rows[0][header.index(time)] is None:
            return self._fetch_one_row(time, None, None)
        return header, rows

    def _sample_recent_row(self, since: Any) -> Result:
        """Fetch a row from about `since` on. A partitioned table may require such a bound."""
        names = self._wanted.names if self._wanted.only_named else None
        try:
            return self._fetch_one_row(self.time_name, names, since)
        except sa.exc.DBAPIError as error:
            if error.connection_invalidated:
                raise
            stored = _stored_names(self.source.header(), self._wanted)
            if all(stored[name] == name for name in self._wanted.names):
                raise
            names = names and [stored[name] for name in names]
            return self._fetch_one_row(stored[self.time_name], names, since)

    def _fetch_one_row(self, time_name: str, names: list[str] | None, since: Any) -> Result:
        """Try each type of bound in turn. If the database refuses all, raise its first error."""
        source, time, errors = self.source, self.source.column(time_name), []
        conditions: list[Condition] = [time.is_not(None)]
        if since is not None:
            conditions = [time >= bound for bound in trial_bounds(since, source.traits)]
        for condition in conditions:
            try:
                return source.fetch(source.select_named(names).where(condition).limit(1))
            except sa.exc.DBAPIError as error:
                errors.append(error)
        raise errors[0]


def fetch_unordered(source: Source, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Fetch a source that has no `order_by`, in the order in which the database returns it."""
    names = None
    if source.sql is None and not wanted.all_numbers:
        stored = _stored_names(source.header(), wanted)
        names = [stored[name] for name in wanted.names]
    header, rows = source.fetch_in_order(names)
    keys = [column for column, name in wanted.renames(header).items() if name in wanted.labels]
    return from_scan(to_frame(header, rows, keys).lazy(), "the query", wanted, options)


def _stored_names(header: list[str], wanted: Wanted) -> dict[str, str]:
    """Map the caller's name for each column to the database's. Raise if a column is missing."""
    renames = wanted.renames(header)
    stored = {renames.get(name, name): name for name in header}
    wanted.require(list(stored))
    return stored
