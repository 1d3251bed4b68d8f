"""One call on a frame: its settings, resolved against the schema, and run eagerly or lazily."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.analysis.batches import batches
from ecp_polars.frames.analysis.fdr import screening
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.run import find_changes, find_fits, find_places
from ecp_polars.frames.arguments.layout import Layout, resolve
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.results.builds import in_newest_builds, newest_times
from ecp_polars.frames.results.tables import change_table, fitted_columns, segment_labels
from ecp_polars.options.checks import check_integer
from ecp_polars.runtime.notices import Untested

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True)
class Request:
    """What to read from a frame, and how to analyse it."""

    layout: Layout
    settings: Settings

    @classmethod
    def of(cls, schema: pl.Schema, settings: Settings) -> "Request":
        """Check a call's settings against the frame's schema."""
        panel, options, keep = settings.panel, settings.options, settings.table.keep
        by_row = options.by_row
        marks = ("member", by_row.pop("member", None))
        layout = resolve(schema, settings.columns, panel.by, panel.order_by, marks, keep, **by_row)
        return cls(layout, settings)

    def label(self, frame: Frame, alias: str, *, fitted: bool = False) -> Frame:
        """Add each row's segment, which is null in a group that was skipped for an error.

        With `fitted`, also add each variable's expected value and its band.
        """
        if fitted and self.settings.panel.windowed:
            raise InputError("fitted=True needs one fit for each row. Leave out every=.")
        if alias in frame.collect_schema():
            raise InputError(f"The frame already has a column {alias!r}. Pass another alias=.")

        def add_labels(rows: pl.DataFrame, account: Account) -> pl.DataFrame:
            panel = self.panel(rows)
            bands: list[pl.Series] = []
            if fitted:
                places, table = find_fits(panel, self.settings, account)
                bands = fitted_columns(panel, table, taken=[*rows.columns, alias])
            else:
                places = find_places(panel, self.settings, account)
            labels = segment_labels(panel, places)
            for group, _, reason in account.omissions:
                if reason.topic == Untested.ERROR:
                    labels.scatter(panel.order[panel.edges[group] : panel.edges[group + 1]], None)
            return rows.drop(list(self.layout.inputs)).with_columns(labels.alias(alias), *bands)

        return on_whole_frame(frame.with_columns(**self.layout.inputs), add_labels)

    def changes(self, frame: Frame, batch_rows: int | None = None) -> Frame:
        """Return the table of changes, holding about `batch_rows` of the frame at a time."""
        if batch_rows is None:
            return on_whole_frame(frame.select(**self.layout.inputs), self._table_of)
        outline = self._batched_outline(frame, batch_rows)

        def run() -> pl.DataFrame:
            account = Account()
            table = self.table(frame, account, batch_rows)
            account.announce()
            return table

        return run() if isinstance(frame, pl.DataFrame) else pl.defer(run, schema=outline.schema)

    def table(
        self, frame: pl.DataFrame | pl.LazyFrame, account: Account, batch_rows: int | None = None
    ) -> pl.DataFrame:
        """Find the changes now. What was tested goes into the `account`, and is not announced."""
        if batch_rows is None:
            return self._table_of(frame.lazy().select(**self.layout.inputs).collect(), account)
        tables, standing, newest = [self._batched_outline(frame, batch_rows)], [], []
        settings = replace(self.settings, is_a_part=True)
        first_round = screening(settings)
        for batch in batches(frame.lazy(), self.layout, batch_rows):
            panel = self.panel(batch, numbered=False)
            newest.append(newest_times(panel, self.settings))
            if settings.panel.fdr is None:
                tables.append(changes_in(panel, settings, account))
                continue
            groups = panel.group_of(find_places(panel, first_round, account))
            stands = np.isin(panel.group_of(np.arange(batch.height)), groups)
            standing.append(batch[panel.order[stands]])
        if standing:
            again = Account()
            among = replace(settings, family=account.series)
            tables.append(changes_in(self.panel(pl.concat(standing)), among, again))
            account.filtered = again.filtered
        table = pl.concat(tables, rechunk=True)
        recent = in_newest_builds(table, pl.concat(newest or [pl.DataFrame()]), self.settings)
        account.filtered += table.height - recent.height
        return recent

    def panel(self, inputs: pl.DataFrame, *, numbered: bool = True) -> Panel:
        """Arrange the layout's inputs as ordered groups."""
        return Panel(inputs, numbered=numbered, lenient=self.settings.panel.skips)

    def outline(self, frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
        """Return the table of changes with no rows."""
        inputs = frame.lazy().select(**self.layout.inputs).collect_schema()
        return self._table_of(pl.DataFrame(schema=inputs), Account())

    def _batched_outline(self, frame: pl.DataFrame | pl.LazyFrame, batch_rows: int) -> pl.DataFrame:
        """Check a call in batches, and return its table with no rows."""
        check_integer("batch_rows", batch_rows, 1)
        if not self.layout.keys:
            raise InputError("batch_rows divides a panel between its groups, so it needs by=.")
        screening(self.settings)
        return self.outline(frame)

    def _table_of(self, inputs: pl.DataFrame, account: Account) -> pl.DataFrame:
        return changes_in(self.panel(inputs), self.settings, account)


def changes_in(
    panel: Panel, settings: Settings, account: Account, spared: Collection[int] = ()
) -> pl.DataFrame:
    """Return the table of the changes that pass the filters, but for the `spared` groups."""
    wanted, found = settings.table, find_changes(panel, settings, account, spared)
    table = change_table(panel, found, separately=wanted.separately)
    passing, places = wanted.passing(table), found.changes.position
    if wanted.last is not None and not panel.times:  # each row is then a build of its own group
        passing &= pl.Series(panel.edges[panel.group_of(places) + 1] - places <= wanted.last)
    kept = table.filter(passing)
    if not settings.is_a_part:
        kept = in_newest_builds(kept, newest_times(panel, settings), settings)
    account.filtered += table.height - kept.height
    return kept


def on_whole_frame(
    frame: Frame, function: Callable[[pl.DataFrame, Account], pl.DataFrame]
) -> Frame:
    """Apply an analysis that must see every row, now or when the query runs."""

    def announced(rows: pl.DataFrame) -> pl.DataFrame:
        account = Account()
        result = function(rows, account)
        account.announce()
        return result

    return all_at_once(frame, announced, lambda empty: function(empty, Account()))


def all_at_once(
    frame: Frame,
    function: Callable[[pl.DataFrame], pl.DataFrame],
    outline: Callable[[pl.DataFrame], pl.DataFrame],
) -> Frame:
    """Apply a function to all rows. Given none, `outline` shows its schema and its errors."""
    if isinstance(frame, pl.DataFrame):
        return function(frame)
    return frame.map_batches(
        function,
        schema=outline(pl.DataFrame(schema=frame.collect_schema())).schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )
