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
from ecp_polars.frames.raw.description import described
from ecp_polars.frames.raw.events import events_of
from ecp_polars.frames.raw.measures import VOLUME_SERIES
from ecp_polars.frames.raw.search import Test, search
from ecp_polars.frames.raw.summaries import ROWS, summarise
from ecp_polars.frames.request import Frame, Request, find_changes
from ecp_polars.frames.results.filtering import apply_filters
from ecp_polars.frames.results.tables import CATEGORY_FIELDS, change_table, checked_table
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.arrays import Integers

MEASURE_FIELDS = pl.Schema([("change_measure", pl.String), *CATEGORY_FIELDS.items()])
SLICE_FIELDS = pl.Schema({"change_slice": pl.String, "change_slice_share": pl.Float64})
BUCKETS_AT_ONCE = 20_000  # Series are searched together until they have this many in all.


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
        whole = completed(summaries, self.layout.names, self.settings, audit.notices)
        layout = summary_layout(whole.schema, self.layout.names[:-1], self.layout.names[-1])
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
    found, gap = list[tuple[int, dict[str, Any]]](), settings.options.shortest_segment
    for batch in _in_batches(_series_to_test(panel, settings, audit, set(skipped_groups))):
        by_test = iter(search([test for tests in batch for test in tests], settings, audit))
        for tests in batch:
            buckets, detections = tests[0].buckets, [d for _ in tests for d in next(by_test)]
            for change in described(buckets, events_of(detections, buckets.count, gap), gap):
                found.append((buckets.rows.start + change["position"], change))
    found.sort(key=lambda pair: pair[0])
    rows = np.array([row for row, _ in found], np.int64)
    table = _as_table(panel, settings, rows, [change for _, change in found])
    return apply_filters(table, panel, rows, settings, audit)


def _series_to_test(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int]
) -> Iterator[list[Test]]:
    """Yield the tests of each series that has enough buckets, and record the others in `audit`.

    As in a Bonferroni correction, the significance level is divided among the groups. A group gives
    half of its share to the volume, and half to the other series, which divide theirs among their
    measures.
    """
    assert panel.summaries is not None
    groups, needed = len(panel.edges) - 1, 2 * settings.options.shortest_segment
    halves = 2 * (settings.family_size or groups)
    for group in sorted(set(range(groups)).difference(skipped_groups)):
        buckets = Buckets(panel, group)
        counts = np.isfinite(panel.measured[:, buckets.rows]).sum(axis=1)
        if counts.max() >= needed:
            audit.rows += round(panel.summaries[ROWS][buckets.rows].sum())
        for variable, name in enumerate(panel.names):
            if counts[variable] < needed:
                count = f"{counts[variable]:,} of the {needed:,}"
                _record_too_short(panel, group, variable, count, audit)
                continue
            audit.tested += 1
            audit.used[buckets.series[name].column] = None
            parts = halves * (1 if name == VOLUME_SERIES else len(panel.names) - 1)
            if tests := list(_tests_of(buckets, name, parts)):
                yield tests


def _tests_of(buckets: Buckets, series: str, parts: int) -> Iterator[Test]:
    for members, size in families(buckets, buckets.series[series]):
        for measured in members:
            # Rounding up to a power of two lets more measures be searched together.
            yield Test(buckets, measured, 2 ** math.ceil(math.log2(parts * size)))


def _record_too_short(panel: Panel, group: int, variable: int, count: str, audit: Audit) -> None:
    start, end = panel.edges[group : group + 2].tolist()
    name = PanelSeries(group, start, end, [variable], is_single_column=True).name(panel)
    message = (
        f"It has values in only {count} buckets needed. Wait for more rows, or pass a shorter "
        "bucket=."
    )
    audit.notices.append(Notice(Untested.SHORT, message, name))
    audit.omissions.append(Omission(group, [variable], audit.notices[-1]))


def _in_batches(series: Iterator[list[Test]]) -> Iterator[list[list[Test]]]:
    """Gather series, but not so many that their histograms would take much memory."""
    batch, size = [], 0
    for tests in series:
        batch.append(tests)
        if (size := size + tests[0].buckets.count) >= BUCKETS_AT_ONCE:
            yield batch
            batch, size = [], 0
    yield batch


def _as_table(
    panel: Panel, settings: Settings, rows: Integers, changes: list[dict[str, Any]]
) -> pl.DataFrame:
    """Return the columns of any table of changes with `separately`, and then those of buckets."""
    usual = change_table(panel, Changes.of([]), None, separately=True).schema
    added = [*MEASURE_FIELDS.items(), *(SLICE_FIELDS.items() if settings.table.slices else ())]
    [time], gathered = panel.times, {key.name: key[rows] for key in panel.keys}
    for end in ("", "_low", "_high"):
        offsets = np.array([c["position" + end] - c["position"] for c in changes], np.int64)
        gathered[time.name + end] = time[rows + offsets].alias(time.name + end)

    def column(name: str, dtype: pl.DataType) -> pl.Series:
        values = pl.Series(name, [change[name] for change in changes], dtype, strict=False)
        return values.fill_nan(None) if dtype.is_float() else values

    fields = [*usual.items(), *added]
    return checked_table([gathered[n] if n in gathered else column(n, t) for n, t in fields])
