"""The route of a call on a frame, from its checked arguments to its result.

`changes_in` and `_analyse` list the stages. `Request` runs them on an eager frame, in a lazy
query, or on one batch of groups at a time.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.analysis.batches import read_batches
from ecp_polars.frames.analysis.coverage import record_coverage
from ecp_polars.frames.analysis.fdr import screening
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.scheduling import analyse_spans
from ecp_polars.frames.analysis.series import series_to_test
from ecp_polars.frames.analysis.spans import PanelFindings, cut_spans
from ecp_polars.frames.arguments.layout import Layout, resolve
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.results.builds import apply_filters, in_newest_builds, newest_times
from ecp_polars.frames.results.labels import fitted_columns, segment_labels
from ecp_polars.frames.results.merging import merged_changes
from ecp_polars.frames.results.tables import change_table
from ecp_polars.methods.changes.finding import Wanted
from ecp_polars.options.checks import check_integer

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def changes_in(
    panel: Panel, settings: Settings, account: Account, skipped_groups: Collection[int] = ()
) -> pl.DataFrame:
    """Return a panel's table of changes. The `skipped_groups` are counted, but not analysed."""
    findings = _analyse(panel, settings, account, skipped_groups, describe=True)
    changes, window_counts = merged_changes(findings, settings)
    table = change_table(panel, changes, window_counts, separately=settings.table.separately)
    return apply_filters(table, panel, changes.position, settings, account)


def _analyse(
    panel: Panel,
    settings: Settings,
    account: Account,
    skipped_groups: Collection[int] = (),
    *,
    describe: bool,
    fitted: bool = False,
) -> PanelFindings:
    """Run the method on every series or window, and record in `account` what was tested."""
    wanted = Wanted(describe, settings.follows_the_end, account.models is not None, fitted)
    series = series_to_test(panel, settings, account, skipped_groups)
    spans = cut_spans(panel, series, settings.panel)
    findings = analyse_spans(panel, spans, settings, wanted)
    record_coverage(panel, findings, settings, account)
    return findings


@dataclass(frozen=True)
class Request:
    """What to read from a frame, and how to analyse it."""

    layout: Layout
    settings: Settings

    @classmethod
    def of(cls, schema: pl.Schema, settings: Settings) -> "Request":
        """Check a call's settings against the frame's schema."""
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
            account = Account()
            table = self._table_in_batches(frame.lazy(), account, batch_rows)
            account.announce()
            return table

        if isinstance(frame, pl.DataFrame):
            return run()
        return pl.defer(run, schema=self.outline(frame).schema)

    def table(
        self, frame: pl.DataFrame | pl.LazyFrame, account: Account, batch_rows: int | None = None
    ) -> pl.DataFrame:
        """Compute the table of changes now, and leave the warnings in `account` for the caller."""
        if batch_rows is None:
            return self._table_of(frame.lazy().select(**self.layout.inputs).collect(), account)
        self._check_batches(batch_rows)
        return self._table_in_batches(frame.lazy(), account, batch_rows)

    def outline(self, frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
        """Return a table of changes that has the right columns, and no rows."""
        inputs = frame.lazy().select(**self.layout.inputs).collect_schema()
        return self._table_of(pl.DataFrame(schema=inputs), Account())

    def label(self, frame: Frame, alias: str, *, fitted: bool = False) -> Frame:
        """Add each row's segment and, with `fitted`, each variable's expected value and band."""
        settings, windowed = self.settings, self.settings.panel.windowed
        if fitted and windowed:
            raise InputError("fitted=True needs one fit for each row. Leave out every=.")
        if alias in frame.collect_schema():
            raise InputError(f"The frame already has a column {alias!r}. Pass another alias=.")

        def add_labels(rows: pl.DataFrame, account: Account) -> pl.DataFrame:
            panel = self._panel(rows)
            # Merging windows needs each change's statistic, which is part of its description.
            findings = _analyse(panel, settings, account, describe=windowed, fitted=fitted)
            changes = merged_changes(findings, settings)[0] if windowed else findings.changes
            fits = fitted_columns(panel, findings, [*rows.columns, alias]) if fitted else []
            labels = segment_labels(panel, changes.position, account.omissions)
            return rows.drop(list(self.layout.inputs)).with_columns(labels.alias(alias), *fits)

        return map_all_rows(frame.with_columns(**self.layout.inputs), add_labels)

    def _panel(self, inputs: pl.DataFrame, *, numbered: bool = True) -> Panel:
        return Panel(inputs, numbered=numbered, lenient=self.settings.panel.skips)

    def _table_of(self, inputs: pl.DataFrame, account: Account) -> pl.DataFrame:
        return changes_in(self._panel(inputs), self.settings, account)

    def _check_batches(self, batch_rows: int) -> None:
        check_integer("batch_rows", batch_rows, 1)
        if not self.layout.keys:
            raise InputError("batch_rows divides a panel between its groups, so it needs by=.")
        screening(self.settings)  # raises if `fdr` is combined with windows

    def _table_in_batches(self, frame: pl.LazyFrame, account: Account, rows: int) -> pl.DataFrame:
        """Analyse a few groups at a time. `fdr` and `last` compare groups, so they come last."""
        settings = replace(self.settings, is_a_part=True)
        first_round, tables, candidates, newest = screening(settings), [self.outline(frame)], [], []
        for batch in read_batches(frame, self.layout, rows):
            panel = self._panel(batch, numbered=False)
            newest.append(newest_times(panel, settings))
            if settings.panel.fdr is None:
                tables.append(changes_in(panel, settings, account))
                continue
            changes = _analyse(panel, first_round, account, describe=False).changes
            group_of_row = panel.group_of(np.arange(batch.height))
            is_candidate = np.isin(group_of_row, panel.group_of(changes.position))
            candidates.append(batch[panel.order[is_candidate]])
        if candidates:
            # The first round has counted these series and recorded their warnings.
            later_rounds, settings = Account(), replace(settings, family=account.series)
            tables.append(changes_in(self._panel(pl.concat(candidates)), settings, later_rounds))
            account.filtered = later_rounds.filtered
        table = pl.concat(tables, rechunk=True)
        recent = in_newest_builds(table, pl.concat(newest or [pl.DataFrame()]), settings)
        account.filtered += table.height - recent.height
        return recent


def map_all_rows(
    frame: Frame, function: Callable[[pl.DataFrame, Account], pl.DataFrame], *, warns: bool = True
) -> Frame:
    """Apply a function that must see every row, and then warn: now, or when a lazy query runs.

    For a lazy frame, it is also called now on no rows, to get the schema and any early error.
    """

    def run(rows: pl.DataFrame) -> pl.DataFrame:
        account = Account()
        result = function(rows, account)
        if warns:
            account.announce()
        return result

    if isinstance(frame, pl.DataFrame):
        return run(frame)
    return frame.map_batches(
        run,
        schema=function(pl.DataFrame(schema=frame.collect_schema()), Account()).schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )
