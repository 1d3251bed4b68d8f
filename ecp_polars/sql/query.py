"""The wanted columns of a source. One statement learns their names, and the type of the times."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import polars as pl
import sqlalchemy as sa

from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import from_scan
from ecp_polars.sql.axis import Axis, rough_bounds
from ecp_polars.sql.cells import frame_of, series_of
from ecp_polars.sql.dialects import Column, Select
from ecp_polars.sql.source import Source


class Query:
    """A source that has an `order_by` column.

    Attributes
    ----------
    time
        The name of `order_by`.
    names
        The columns to fetch, as the caller spells them.
    dtype
        The type of the times in Polars, or Null if no row has one.
    axis
        None if the database cannot compare the times.
    """

    def __init__(self, source: Source, wanted: Wanted, options: ReadOptions, since: Any) -> None:
        self.source, self.wanted, self._options = source, wanted, options
        self.time = wanted.times[0]
        # Only Polars can compare cells that need a pattern to be read as times.
        is_spelt = options.date_format is not None
        since = None if is_spelt else since
        if since is None and not source.habits.bills_columns:
            header, sample = self._any_row()
        else:
            header, sample = self._recent_row(since)
        self._stored = stored_names(header, wanted)
        self.names = list(self._stored) if wanted.all_numbers else wanted.names
        self.dtype = self.times([sample]).dtype if sample is not None else pl.Null()
        self.axis = Axis.of(self.column(self.time), sample, source.habits)
        if is_spelt and not isinstance(sample, date):
            self.axis = None

    def column(self, name: str) -> Column:
        """Refer to a column by the caller's name for it."""
        return self.source.column(self._stored[name])

    def typed(self, rows: Sequence[Sequence[Any]]) -> pl.LazyFrame:
        """Make a table of rows that start with `names`."""
        table = frame_of(self.names, rows, self.wanted.labels)
        return from_scan(table.lazy(), "the query", self.wanted, self._options)

    def times(self, values: list[Any]) -> pl.Series:
        """Type times as `typed` does. None of them may be null."""
        table, wanted = series_of(self.time, values).to_frame(), Wanted((), (), [self.time], False)
        return from_scan(table.lazy(), "the query", wanted, self._options).collect().to_series()

    def _any_row(self) -> tuple[list[str], Any]:
        """Return the header and a time, naming no column, since it may be spelt otherwise."""
        header, rows = self.source.fetch(self.source.select(sa.text("*")).limit(1))
        time = stored_names(header, self.wanted)[self.time]
        if rows and rows[0][header.index(time)] is None:
            header, rows = self.source.fetch(next(self._probes(time, None, None)))
        return header, rows[0][header.index(time)] if rows else None

    def _recent_row(self, since: Any) -> tuple[list[str], Any]:
        """Return the header and a time, with a bound that a partitioned table may insist on."""
        names = None if self.wanted.all_numbers else self.wanted.names
        try:
            header, rows = self._first_accepted(self._probes(self.time, names, since))
        except sa.exc.DBAPIError as error:
            if error.connection_invalidated:
                raise
            stored = stored_names(self.source.header(), self.wanted)
            if all(stored[name] == name for name in self.wanted.names):
                raise
            names = names and [stored[name] for name in names]
            header, rows = self._first_accepted(self._probes(stored[self.time], names, since))
        time = stored_names(header, self.wanted)[self.time]
        return header, rows[0][header.index(time)] if rows else None

    def _probes(self, time: str, names: list[str] | None, since: Any) -> Iterator[Select]:
        source = self.source
        columns = [sa.text("*")] if names is None else list(map(source.column, names))
        statement = source.select(*columns).limit(1)
        if since is None:
            yield statement.where(source.column(time).is_not(None))
            return
        for bound in rough_bounds(since, source.habits):
            yield statement.where(source.column(time) >= bound)

    def _first_accepted(self, probes: Iterator[Select]) -> tuple[list[str], list[Any]]:
        refusals = []
        for probe in probes:
            try:
                return self.source.fetch(probe)
            except sa.exc.DBAPIError as error:
                refusals.append(error)
        raise refusals[0]


def unordered_rows(source: Source, wanted: Wanted, options: ReadOptions) -> pl.LazyFrame:
    """Fetch a source that has no `order_by`, in the order that it comes in."""
    names = None
    if not (source.is_query or wanted.all_numbers):
        stored = stored_names(source.header(), wanted)
        names = [stored[name] for name in wanted.names]
    header, rows = source.fetch_in_order(names)
    keys = [column for column, name in wanted.renames(header).items() if name in wanted.labels]
    return from_scan(frame_of(header, rows, keys).lazy(), "the query", wanted, options)


def stored_names(header: list[str], wanted: Wanted) -> dict[str, str]:
    """Map the caller's name for each column to the database's, and refuse any that it lacks."""
    renames = wanted.renames(header)
    stored = {renames.get(name, name): name for name in header}
    wanted.require(list(stored))
    return stored
