"""The route of a call with `bucket`. `RawRequest.panel` and `_find_raw_changes` list the stages."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.audit import Audit, Omission
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.series import PanelSeries
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.raw.buckets import Buckets, summary_layout
from ecp_polars.frames.raw.candidates import families
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.completion import completed
from ecp_polars.frames.raw.events import changes_of
from ecp_polars.frames.raw.measures import VOLUME_SERIES
from ecp_polars.frames.raw.search import Test, search
from ecp_polars.frames.raw.summaries import ROWS, summarise
from ecp_polars.frames.request import Frame, Request, find_changes
from ecp_polars.frames.results.filtering import apply_filters
from ecp_polars.frames.results.tables import CATEGORY_FIELDS, change_table, checked_table
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.runtime.notices import Notice, Untested

MEASURE_FIELDS = pl.Schema({"change_measure": pl.String, **CATEGORY_FIELDS})
SLICE_FIELDS = pl.Schema({"change_slice": pl.String, "change_slice_share": pl.Float64})
VALUES_AT_ONCE = 2_000_000  # Groups are searched together until their measures have this many.


def request_for(schema: pl.Schema, settings: Settings) -> "Request | RawRequest":
    """Check a call's settings against a frame's schema, with or without `bucket`."""
    if settings.table.bucket is None:
        return Request.of(schema, settings)
    return RawRequest(RawLayout.of(schema, settings), settings)


@dataclass(frozen=True)
class RawRequest:
    """What to read from a table of raw rows, and how to analyse it."""

    layout: RawLayout
    settings: Settings

    @property
    def names(self) -> list[str]:
        """The names of the keys, and then that of the time."""
        return [each.name for each in (*self.layout.keys, self.layout.time)]

    def changes(self, frame: Frame, batch_rows: int | None = None) -> Frame:
        """Return the table of changes. The rows are always streamed, whatever `batch_rows` is."""

        def run() -> pl.DataFrame:
            table = self.table(self.panel(frame.lazy(), audit := Audit()), audit)
            audit.announce()
            return table

        if isinstance(frame, pl.DataFrame):
            return run()
        return pl.defer(run, schema=self.outline(frame).schema)

    def panel(self, frame: pl.LazyFrame, audit: Audit) -> Panel:
        """Summarise a table's rows, and order the buckets of each group."""
        summaries = self.summaries(frame, audit.notices)
        whole = completed(summaries, self.names, self.settings, audit.notices)
        layout = summary_layout(whole.schema, self.names[:-1], self.names[-1])
        return Panel(whole.select(**layout.inputs))

    def summaries(self, frame: pl.LazyFrame, notices: list[Notice]) -> pl.DataFrame:
        """Summarise the columns that measure something, and name the others in `notices`."""
        return summarise(frame, self.layout.measuring(frame, notices))

    def table(self, panel: Panel, audit: Audit) -> pl.DataFrame:
        """Compute the table of changes now, and leave the warnings in `audit` for the caller."""
        return _find_raw_changes(panel, self.settings, audit)

    def outline(self, frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
        """Return a table of changes that has the right columns, and no rows."""
        empty, audit = pl.LazyFrame(schema=frame.collect_schema()), Audit()
        return self.table(self.panel(empty, audit), audit)


def changes_in(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int] = ()
) -> pl.DataFrame:
    """Return the table of changes of any panel, whether of rows or of summaries."""
    find = find_changes if panel.summaries is None else _find_raw_changes
    return find(panel, settings, audit, skipped_groups)


def _find_raw_changes(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int] = ()
) -> pl.DataFrame:
    """Do as `find_changes` does, for a panel of summaries."""
    audit.series += (len(panel.edges) - 1) * len(panel.names)
    audit.key_checks.add(panel.keys, panel.edges)
    rows, changes = list[int](), list[dict[str, Any]]()
    for series in _in_batches(_series_to_test(panel, settings, audit, set(skipped_groups))):
        found = iter(search([test for tests in series for test in tests], settings, audit))
        for tests in series:
            buckets, detections = tests[0].buckets, [d for _ in tests for d in next(found)]
            for change in changes_of(buckets, detections, settings.options.shortest_segment):
                rows.append(buckets.rows.start + change["position"])
                changes.append(change)
    order = np.argsort(np.array(rows, np.int64), kind="stable")
    starts = np.array(rows, np.int64)[order]
    table = _as_table(panel, settings, starts, [changes[index] for index in order])
    return apply_filters(table, panel, starts, settings, audit)


def _series_to_test(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int]
) -> Iterator[list[Test]]:
    """Yield the tests of each series that has enough buckets, and record the others in `audit`.

    As in a Bonferroni correction, the significance level is divided among the groups. A group gives
    half of its share to the volume, and half to the other series, which divide theirs among their
    measures.
    """
    groups, needed = len(panel.edges) - 1, 2 * settings.options.shortest_segment
    assert panel.summaries is not None
    halves, others = 2 * (settings.family_size or groups), len(panel.names) - 1
    for group in (group for group in range(groups) if group not in skipped_groups):
        buckets, tested = Buckets(panel, group), audit.tested
        for variable, name in enumerate(panel.names):
            if (count := np.isfinite(panel.measured[variable, buckets.rows]).sum()) < needed:
                message = (
                    f"It has values in only {count:,} of the {needed:,} buckets needed. Wait for "
                    "more rows, or pass a shorter bucket=."
                )
                series = PanelSeries(group, buckets.rows.start, buckets.rows.stop, [variable], True)
                audit.notices.append(Notice(Untested.SHORT, message, series.name(panel)))
                audit.omissions.append(Omission(group, [variable], audit.notices[-1]))
                continue
            audit.tested += 1
            audit.used[buckets.series[name].column] = None
            parts = halves * (1 if name == VOLUME_SERIES else others)
            # Rounding up to a power of two lets more measures be searched together.
            tests = [
                Test(buckets, measured, 2 ** math.ceil(math.log2(parts * family.size)))
                for family in families(buckets, buckets.series[name])
                for measured in family.members
            ]
            yield from [tests] if tests else []
        audit.rows += round(panel.summaries[ROWS][buckets.rows].sum()) * (audit.tested > tested)


def _in_batches(series: Iterator[list[Test]]) -> Iterator[list[list[Test]]]:
    batch, size = [], 0
    for tests in series:
        batch.append(tests)
        # A group's histograms are held too, and are far larger than its measures.
        size += max(len(tests), 100) * tests[0].buckets.count
        if size >= VALUES_AT_ONCE:
            yield batch
            batch, size = [], 0
    yield batch


def _as_table(
    panel: Panel, settings: Settings, rows: Any, changes: list[dict[str, Any]]
) -> pl.DataFrame:
    """Return the columns of any table of changes with `separately`, and then those of buckets."""
    usual = change_table(panel, Changes.of([]), None, separately=True).schema
    schema = {**usual, **MEASURE_FIELDS, **(SLICE_FIELDS if settings.table.slices else {})}
    [time], known = panel.times, {key.name: key[rows] for key in panel.keys}
    for end in ("", "_low", "_high"):
        offsets = np.array([c["position" + end] - c["position"] for c in changes], np.int64)
        known[time.name + end] = time[rows + offsets]
    names = [
        *usual,
        *list(schema)[len(usual) :],
        *(n for n in usual if n in {*MEASURE_FIELDS, *SLICE_FIELDS}),
    ]
    columns = [
        known[name].alias(name)
        if name in known
        else pl.Series(name, [change[name] for change in changes], schema[name], strict=False)
        for name in names
    ]
    return checked_table(
        [c.fill_nan(None) if c.dtype.is_float() and c.name not in known else c for c in columns]
    )
