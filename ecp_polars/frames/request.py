"""One call on a frame: its settings, resolved against the schema, and run eagerly or lazily."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.analysis import find_changes, find_places
from ecp_polars.frames.batches import batches
from ecp_polars.frames.fdr import screening
from ecp_polars.frames.layout import Layout, resolve
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.results import change_table, segment_labels
from ecp_polars.frames.settings import Settings
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.options.checks import check_integer
from ecp_polars.runtime.notices import Notice, announce

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True)
class Request:
    """What to read from a frame, and how to analyse it."""

    layout: Layout
    settings: Settings

    @classmethod
    def of(cls, schema: pl.Schema, settings: Settings) -> "Request":
        """Check a call's settings against the frame's schema."""
        panel, options = settings.panel, settings.options
        marks = ("member", options.member if isinstance(options, AggloOptions) else None)
        return cls(resolve(schema, settings.columns, panel.by, panel.order_by, marks), settings)

    def label(self, frame: Frame, alias: str) -> Frame:
        """Add each row's segment."""
        if alias in frame.collect_schema():
            raise InputError(f"The frame already has a column {alias!r}. Pass another alias=.")

        def add_labels(rows: pl.DataFrame) -> pl.DataFrame:
            panel, notices = Panel(rows), list[Notice]()
            places = find_places(panel, self.settings, notices)
            announce(notices)
            labels = segment_labels(panel, places).alias(alias)
            return rows.drop(list(self.layout.inputs)).with_columns(labels)

        return on_whole_frame(frame.with_columns(**self.layout.inputs), add_labels)

    def changes(self, frame: Frame, batch_rows: int | None = None) -> Frame:
        """Return the table of changes, holding about `batch_rows` of the frame at a time."""
        if batch_rows is not None:
            return self._changes_in_batches(frame, batch_rows)
        return on_whole_frame(frame.select(**self.layout.inputs), self._announced_table)

    def _changes_in_batches(self, frame: Frame, rows: int) -> Frame:
        check_integer("batch_rows", rows, 1)
        if not self.layout.keys:
            raise InputError("batch_rows divides a panel between its groups, so it needs by=.")
        inputs = frame.lazy().select(**self.layout.inputs).collect_schema()
        empty = self._announced_table(pl.DataFrame(schema=inputs))

        first_round = screening(self.settings)

        def run() -> pl.DataFrame:
            tables, notices, standing, family = [empty], list[Notice](), [], 0
            for batch in batches(frame.lazy(), self.layout, rows):
                panel = Panel(batch, numbered=False)
                if self.settings.panel.fdr is None:
                    tables.append(self._table(panel, notices))
                    continue
                groups = panel.group_of(find_places(panel, first_round, notices))
                stands = np.isin(panel.group_of(np.arange(batch.height)), groups)
                standing.append(batch[panel.order[stands]])
                family += len(panel.edges) - 1
            announce(notices)
            if standing:
                return self.among(family)._table(Panel(pl.concat(standing)), [])
            return pl.concat(tables, rechunk=True)

        return run() if isinstance(frame, pl.DataFrame) else pl.defer(run, schema=empty.schema)

    def among(self, family: int) -> "Request":
        """Return the request for the series that a screening of `family` series left."""
        return replace(self, settings=replace(self.settings, family=family))

    def _table(self, panel: Panel, notices: list[Notice]) -> pl.DataFrame:
        return change_table(panel, find_changes(panel, self.settings, notices))

    def _announced_table(self, inputs: pl.DataFrame) -> pl.DataFrame:
        notices = list[Notice]()
        table = self._table(Panel(inputs), notices)
        announce(notices)
        return table


def schema_of(frame: pl.DataFrame | pl.LazyFrame) -> pl.Schema:
    """Return the schema of what must be a Polars frame."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise InputTypeError(
            f"Expected a Polars frame, not {type(frame).__name__}. "
            "For arrays there are e_auto, e_divisive and e_agglo."
        )
    return frame.collect_schema()


def on_whole_frame(frame: Frame, function: Callable[[pl.DataFrame], pl.DataFrame]) -> Frame:
    """Apply a function that must see every row, now or when the query runs."""
    if isinstance(frame, pl.DataFrame):
        return function(frame)
    # With no rows there is nothing to analyse, but the schema and its errors come out.
    schema = function(pl.DataFrame(schema=frame.collect_schema())).schema
    return frame.map_batches(
        function,
        schema=schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )
