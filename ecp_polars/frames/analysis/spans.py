"""Spans, and the findings in them. A span is a whole series or, with `every`, a window of one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.series import SeriesList
from ecp_polars.frames.arguments.durations import Duration, is_duration, time_column
from ecp_polars.frames.arguments.settings import PanelOptions
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.outputs import SeriesOutput
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.arrays import Integers


@dataclass(frozen=True)
class Spans:
    """All the spans of some series, in order. Span i has the rows from starts[i] up to ends[i]."""

    series: SeriesList
    edges: Integers  # Series s has the spans from edges[s] up to edges[s + 1].
    series_indices: Integers  # each span's series
    starts: Integers
    ends: Integers


def cut_spans(panel: Panel, series: SeriesList, options: PanelOptions) -> Spans:
    """Give each series a span for each window of its group, or one for the whole group."""
    starts, ends = panel.edges[:-1], panel.edges[1:]
    if options.every is not None:
        starts, ends = _windows(panel, options.every, options.period).T
    group_edges = starts.searchsorted(panel.edges)  # the index of each group's first window
    counts = np.diff(group_edges)[series.groups]
    edges, series_indices = np.append(0, counts.cumsum()), np.arange(len(series)).repeat(counts)
    windows = np.arange(edges[-1]) + (group_edges[series.groups] - edges[:-1])[series_indices]
    return Spans(series, edges, series_indices, starts[windows], ends[windows])


def _windows(panel: Panel, every: Duration, period: Duration | None) -> Integers:
    """Return each window's first row and the row after its last, with shape (windows, 2)."""
    rows = np.arange(len(panel.order))
    groups = panel.group_of(rows)
    if is_duration(every):
        index = time_column(panel.times, f"every={every!r}")
    elif len(panel.times) == 1 and panel.times[0].dtype.is_integer():
        index = panel.times[0].cast(pl.Int64)
    else:
        index = pl.Series(rows - panel.edges[groups])
    table = pl.DataFrame({"group": groups, "index": index, "row": rows})
    try:
        windows = table.group_by_dynamic(
            "index", every=every, period=period or every, group_by="group"
        ).agg(start=pl.col("row").first(), end=pl.col("row").last() + 1)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"every={every!r} cannot cut windows: {error}") from error
    return windows.select("start", "end").sort("start", "end").to_numpy()


class Span(NamedTuple):
    """One span's rows, and its notices, models and fit."""

    start: int
    end: int
    outputs: SeriesOutput

    @property
    def why_untested(self) -> Notice | None:
        """The reason that the span was not tested, or None if it was."""
        return next((n for n in self.outputs.notices if isinstance(n.topic, Untested)), None)


class PanelFindings(NamedTuple):
    """What a method found in a panel's spans."""

    spans: Spans
    changes: Changes  # Unordered. `series` is a span's index; rows and columns are the panel's.
    outputs: dict[int, SeriesOutput]  # By a span's index. A span without an entry was tested.

    def updated(self, indices: Integers, newer: "PanelFindings") -> "PanelFindings":
        """Replace the findings of the spans with these indices by the `newer` ones."""
        kept, replaced = ~np.isin(self.changes.series, indices), set(indices.tolist())
        changes = Changes.joined([self.changes.taken(kept), newer.changes])
        outputs = {index: old for index, old in self.outputs.items() if index not in replaced}
        return PanelFindings(self.spans, changes, outputs | newer.outputs)

    def series_with_outputs(self) -> Iterator[tuple[int, list[Span]]]:
        """Yield, in order, the index and all the spans of each series that has any outputs."""
        spans, none = self.spans, SeriesOutput()
        start, end, outputs = spans.starts.item, spans.ends.item, self.outputs.get
        for series in np.unique(spans.series_indices[list(self.outputs)]).tolist():
            indices = range(spans.edges.item(series), spans.edges.item(series + 1))
            yield series, [Span(start(i), end(i), outputs(i, none)) for i in indices]
