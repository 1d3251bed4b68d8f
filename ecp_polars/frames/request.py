"""One call on a frame: its checked arguments, and its execution, eager or lazy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict, TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.analysis import Analysis, analyse
from ecp_polars.frames.batches import batches
from ecp_polars.frames.durations import Duration, check_span
from ecp_polars.frames.layout import Columns, Layout, resolve
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.results import change_table, segment_labels
from ecp_polars.frames.windows import Windows
from ecp_polars.methods.notices import Notice, announce
from ecp_polars.methods.options import Method, check_integer, check_real, options_for

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


class PanelKeywords(TypedDict, total=False):
    """How a frame divides into series.

    Attributes
    ----------
    by
        The columns or expressions whose values tell the series apart. Null is a value.
    order_by
        What orders each series. Ties, and all rows if it is left out, keep the frame's order.
    every, period
        Analyse windows of length `period` that start `every` so often, spelt as in
        `group_by_dynamic`. `period` defaults to `every`. A count such as "200i" measures an
        integer `order_by`, and otherwise rows.
    fdr
        Keep the expected share of false alarms, among the series that report a change, below
        this.
    """

    by: Columns | None
    order_by: Columns | None
    every: Duration | None
    period: Duration | None
    fdr: float | None


@dataclass(frozen=True)
class Request:
    """What to read from a frame, and how to analyse it."""

    layout: Layout
    analysis: Analysis

    @classmethod
    def of(
        cls, schema: pl.Schema, columns: Columns | None, method: Method, keywords: Mapping[str, Any]
    ) -> "Request":
        """Check a call's arguments against the frame's schema."""
        by, order_by = keywords.get("by"), keywords.get("order_by")
        marks = ("member", keywords.get("member"))
        return cls(resolve(schema, columns, by, order_by, marks), analysis_for(method, keywords))

    def label(self, frame: Frame, alias: str) -> Frame:
        """Add each row's segment."""
        if alias in frame.collect_schema():
            raise InputError(f"The frame already has a column {alias!r}. Pass another alias=.")

        def add_labels(rows: pl.DataFrame) -> pl.DataFrame:
            panel, notices = Panel(rows), list[Notice]()
            findings = analyse(panel, self.analysis, notices, details=False)
            announce(notices)
            labels = segment_labels(panel, findings).alias(alias)
            return rows.drop(list(self.layout.inputs)).with_columns(labels)

        return on_whole_frame(frame.with_columns(**self.layout.inputs), add_labels)

    def changes(self, frame: Frame) -> Frame:
        """Return the table of changes."""
        return on_whole_frame(frame.select(**self.layout.inputs), self._announced_table)

    def changes_in_batches(self, frame: Frame, rows: int) -> Frame:
        """Return the table of changes, holding about `rows` of the frame in memory at a time."""
        check_integer("batch_rows", rows, 1)
        if not self.layout.keys:
            raise InputError("batch_rows divides a panel between its groups, so it needs by=.")
        inputs = frame.lazy().select(**self.layout.inputs).collect_schema()
        empty = self._announced_table(pl.DataFrame(schema=inputs))

        screening = self.analysis.screening()

        def run() -> pl.DataFrame:
            tables, notices, standing, family = [empty], list[Notice](), [], 0
            for batch in batches(frame.lazy(), self.layout, rows):
                panel = Panel(batch, numbered=False)
                if self.analysis.fdr is None:
                    tables.append(self._table(panel, notices))
                    continue
                findings = analyse(panel, screening, notices, details=False)
                groups = panel.group_of(np.array([finding.place for finding in findings]))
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
        return replace(self, analysis=replace(self.analysis, family=family))

    def _table(self, panel: Panel, notices: list[Notice]) -> pl.DataFrame:
        findings = analyse(panel, self.analysis, notices, details=True)
        return change_table(panel, findings, windowed=self.analysis.windows is not None)

    def _announced_table(self, inputs: pl.DataFrame) -> pl.DataFrame:
        notices = list[Notice]()
        table = self._table(Panel(inputs), notices)
        announce(notices)
        return table


def analysis_for(method: Method, keywords: Mapping[str, Any]) -> Analysis:
    """Check those of a call's arguments that need no schema. This runs no query."""
    every, period = keywords.get("every"), keywords.get("period")
    if every is None and period is not None:
        raise InputError("period needs every=, the step from one window to the next.")
    own = {k: v for k, v in keywords.items() if k not in PanelKeywords.__annotations__}
    windows = None if every is None else Windows(every, every if period is None else period)
    if own.get("season") is not None:
        own["season"] = check_span("season", own["season"], 2)
    options, fdr = options_for(method, own), keywords.get("fdr")
    if fdr is not None:
        check_real("fdr", fdr, 0, 1)
        if not options.tests:
            raise InputError(
                "fdr needs p-values. Leave out k=, or with E-Agglo pass rule='tested'."
            )
    return Analysis(options, windows, fdr)


def schema_of(frame: pl.DataFrame | pl.LazyFrame) -> pl.Schema:
    """Return the schema of what must be a Polars frame."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise InputTypeError(
            f"Expected a Polars frame, not {type(frame).__name__}. "
            "For arrays there are e_divisive and e_agglo."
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
