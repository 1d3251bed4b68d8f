"""The route of a call on a frame, from its checked arguments to its result.

`find_changes` and `_analyse` list the stages. `Request` runs them on an eager frame, in a lazy
query, or on one batch of groups at a time.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.batches import read_batches
from ecp_polars.frames.analysis.coverage import record_coverage
from ecp_polars.frames.analysis.fdr import first_round_settings
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.scheduling import analyse_spans
from ecp_polars.frames.analysis.series import series_to_test
from ecp_polars.frames.analysis.spans import PanelFindings, cut_spans
from ecp_polars.frames.arguments.layout import Layout, resolve
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.results.filtering import apply_filters, in_newest_builds, newest_times
from ecp_polars.frames.results.labels import fitted_columns, segment_labels
from ecp_polars.frames.results.merging import merged_changes
from ecp_polars.frames.results.tables import change_table
from ecp_polars.methods.changes.outputs import RequestedOutputs
from ecp_polars.options.checks import check_integer

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def find_changes(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int] = ()
) -> pl.DataFrame:
    """Return a panel's table of changes. The `skipped_groups` are counted, but not analysed."""
    findings = _analyse(panel, settings, audit, skipped_groups, describe=True)
    changes, window_counts = merged_changes(findings, settings)
    table = change_table(panel, changes, window_counts, separately=settings.table.separately)
    return apply_filters(table, panel, changes.position, settings, audit)


def _analyse(
    panel: Panel,
    settings: Settings,
    audit: Audit,
    skipped_groups: Collection[int] = (),
    *,
    describe: bool,
    fitted: bool = False,
) -> PanelFindings:
    """Run the method on every series or window, and record in `audit` what was tested."""
    width = 0 if audit.forecasts is None else len(panel.names)
    wanted = RequestedOutputs(
        describe, settings.allows_change_near_end, audit.models is not None, fitted, width
    )
    series = series_to_test(panel, settings, audit, skipped_groups)
    spans = cut_spans(panel, series, settings.panel)
    findings = analyse_spans(panel, spans, settings, wanted)
    record_coverage(panel, findings, settings, audit)
    return findings


@dataclass(frozen=True)
class Request:
    """What to read from a frame, and how to analyse it."""

    layout: Layout
    settings: Settings

    @classmethod
    def of(cls, schema: pl.Schema, settings: Settings) -> "Request":
        """Check a call's settings against the frame's schema."""
        if settings.table.direction == "worse":
            settings = settings.keeping_unit(schema)
        panel, keep, by_row = settings.panel, settings.table.keep, settings.options.by_row
        member = ("member", by_row.pop("member", None))
        layout = resolve(schema, settings.columns, panel.by, panel.order_by, member, keep, **by_row)
        return cls(layout, settings)

    def changes(self, frame: Frame, batch_rows: int | None = None) -> Frame:
        """Return the table of changes, holding about `batch_rows` of the frame at a time."""
        if batch_rows is None:
            return map_all_rows(frame.select(**self.layout.inputs), self._table_of)
        self._check_batches(batch_rows)

        def run() -> pl.DataFrame:
            audit = Audit()
            table = self._table_in_batches(frame.lazy(), audit, batch_rows)
            audit.announce()
            return table

        if isinstance(frame, pl.DataFrame):
            return run()
        return pl.defer(run, schema=self.outline(frame).schema)

    def table(
        self, frame: pl.DataFrame | pl.LazyFrame, audit: Audit, batch_rows: int | None = None
    ) -> pl.DataFrame:
        """Compute the table of changes now, and leave the warnings in `audit` for the caller."""
        if batch_rows is None:
            return self._table_of(frame.lazy().select(**self.layout.inputs).collect(), audit)
        self._check_batches(batch_rows)
        return self._table_in_batches(frame.lazy(), audit, batch_rows)

    def outline(self, frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
        """Return a table of changes that has the right columns, and no rows."""
        inputs = frame.lazy().select(**self.layout.inputs).collect_schema()
        return self._table_of(pl.DataFrame(schema=inputs), Audit())

    def label(self, frame: Frame, alias: str, *, fitted: bool = False) -> Frame:
        """Add each row's segment and, with `fitted`, each variable's expected value and band."""
        settings, windowed = self.settings, self.settings.panel.windowed
        if fitted and windowed:
            raise InputError("fitted=True needs one fit for each row. Leave out every=.")
        if alias in frame.collect_schema():
            raise InputError(f"The frame already has a column {alias!r}. Pass another alias=.")

        def add_labels(rows: pl.DataFrame, audit: Audit) -> pl.DataFrame:
            panel = self._panel(rows)
            # Merging windows needs each change's statistic, which is part of its description.
            findings = _analyse(panel, settings, audit, describe=windowed, fitted=fitted)
            changes = merged_changes(findings, settings)[0] if windowed else findings.changes
            fits = fitted_columns(panel, findings, [*rows.columns, alias]) if fitted else []
            labels = segment_labels(panel, changes.position, audit.omissions)
            return rows.drop(list(self.layout.inputs)).with_columns(labels.alias(alias), *fits)

        return map_all_rows(frame.with_columns(**self.layout.inputs), add_labels)

    def _panel(self, inputs: pl.DataFrame, *, numbered: bool = True) -> Panel:
        return Panel(inputs, numbered=numbered, lenient=self.settings.panel.skips)

    def _table_of(self, inputs: pl.DataFrame, audit: Audit) -> pl.DataFrame:
        return find_changes(self._panel(inputs), self.settings, audit)

    def _check_batches(self, batch_rows: int) -> None:
        check_integer("batch_rows", batch_rows, 1)
        if not self.layout.keys:
            raise InputError("batch_rows divides a panel between its groups, so it needs by=.")
        first_round_settings(self.settings)  # raises if `fdr` is combined with windows

    def _table_in_batches(self, frame: pl.LazyFrame, audit: Audit, rows: int) -> pl.DataFrame:
        """Analyse a few groups at a time. `fdr` and `last` compare groups, so they come last."""
        settings = replace(self.settings, is_partial=True)
        first_round = first_round_settings(settings)
        tables, candidates, newest = [self.outline(frame)], [], []
        for batch in read_batches(frame, self.layout, rows):
            panel = self._panel(batch, numbered=False)
            newest.append(newest_times(panel, settings))
            if settings.panel.fdr is None:
                tables.append(find_changes(panel, settings, audit))
                continue
            changes = _analyse(panel, first_round, audit, describe=False).changes
            group_of_row = panel.group_of(np.arange(batch.height))
            is_candidate = np.isin(group_of_row, panel.group_of(changes.position))
            candidates.append(batch[panel.order[is_candidate]])
        if candidates:
            # The first round has counted these series and recorded their warnings.
            later_rounds, settings = Audit(), replace(settings, family_size=audit.series)
            tables.append(find_changes(self._panel(pl.concat(candidates)), settings, later_rounds))
            audit.filtered = later_rounds.filtered
        table = pl.concat(tables, rechunk=True)
        recent = in_newest_builds(table, pl.concat(newest or [pl.DataFrame()]), settings)
        audit.filtered += table.height - recent.height
        return recent


def map_all_rows(
    frame: Frame, function: Callable[[pl.DataFrame, Audit], pl.DataFrame], *, warns: bool = True
) -> Frame:
    """Apply a function that must see every row, and then warn: now, or when a lazy query runs.

    For a lazy frame, it is also called now on no rows, to get the schema and any early error.
    """

    def run(rows: pl.DataFrame) -> pl.DataFrame:
        audit = Audit()
        result = function(rows, audit)
        if warns:
            audit.announce()
        return result

    if isinstance(frame, pl.DataFrame):
        return run(frame)
    return frame.map_batches(
        run,
        schema=function(pl.DataFrame(schema=frame.collect_schema()), Audit()).schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )
