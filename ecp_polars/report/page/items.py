"""The changes of a report, each with its place on the time axis and in the panel."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.frames.raw.measures import Measure, Slice
from ecp_polars.frames.relations import MAX_RECOVERY_STAGES, Related, find_undone
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.report import wording
from ecp_polars.report.axis import Axis, AxisKind, as_axis_numbers, axis_kind
from ecp_polars.series.arrays import Floats, Integers

ENDS = ("", "_low", "_high")  # follow the name of a time, in the columns of a change's interval


@dataclass(eq=False)
class Item(Related):
    """One change. Its times are numbers on the axis."""

    change: dict[str, Any]
    time: float
    low: float
    high: float
    change_id: str  # its index in the table
    line: wording.Line
    moments: list[list[Any]]  # the `order_by` values of its time, and of its interval's ends
    group: tuple[str, ...]  # its key, as text
    row: int | None  # in the panel, if that has it
    until: float = 0  # the time of the series' next change, or else of its last row
    rows_until: int | None = None  # likewise in rows, if the panel has them
    is_latest: bool = True  # whether the series has no later change
    has_faded: bool = False  # whether the level drifted back before that; `until` is then when
    share_of_rows: float = 1  # with `bucket`, that of its group and slices in the whole table
    undoes: "Item | None" = None
    undone_by: "Item | None" = None
    change_incident: str | None = None
    change_undoes: str | None = None
    model: str | None = None  # of its chart's expected curve, in words
    charts: list[dict[str, Any]] = field(default_factory=list)
    moved: list[tuple[str, str, str]] = field(default_factory=list)  # name, before and after

    @property
    def slices(self) -> tuple[Slice, ...]:
        """The slices of the rows that its sentence is about, if it is not about them all."""
        return () if self.change.get("change_measure") is None else Measure.of(self.change).slices

    def concerns(self, other: "Item") -> bool:
        """Say whether it is a change in the same column, and the same slices, as another."""
        columns = [self.change["change_column"], *wording.other_columns(self.change)]
        return other.change["change_column"] in columns and self.slices == other.slices


class Extent(NamedTuple):
    """The part of the axis that a report covers."""

    kind: AxisKind
    start: float
    end: float
    row_spacing: float  # the usual time between rows, or 0 if that is not known


def items_of_table(table: pl.DataFrame, axis: Axis | None) -> list[Item]:
    """Return an item for each change. One without a `position` is not in the panel."""
    keys, times = key_names(table.columns), wording.time_names(table.columns)
    rows = [None] * table.height if axis is None else _panel_rows(axis.panel, table)
    if axis_kind([table[name] for name in times]) != "label":
        places = [as_axis_numbers(table[times[0] + end]) for end in ENDS]
    else:
        places = _label_places(table, rows, axis)
    described = zip(table.iter_rows(named=True), wording.lines(table), rows, *places, strict=True)
    return [
        Item(
            change,
            *(float(time), float(low), float(high), str(index), line),
            moments=[[change[name + end] for name in times] for end in ENDS],
            group=tuple(repr(change[key]) for key in keys),
            row=row,
        )
        for index, (change, line, row, time, low, high) in enumerate(described)
    ]


def extent_of(table: pl.DataFrame, items: list[Item], axis: Axis | None) -> Extent:
    """Return the extent of the panel's rows and the changes."""
    kind = axis_kind([table[name] for name in wording.time_names(table.columns)])
    times = [end for item in items for end in (item.low, item.high)]
    if "seen_until" in table.columns and kind != "label":  # a ledger knows how far it has come
        times += as_axis_numbers(table["seen_until"].drop_nulls()).tolist()
    if axis is not None and axis.kind == kind and len(axis.x):
        edges = axis.panel.edges
        times += [np.nanmin(axis.x), np.nanmax(axis.x)]
        spans = axis.x[edges[1:] - 1] - axis.x[edges[:-1]]
        spacings = spans / (np.diff(edges) - 1).clip(1)
    else:
        widths = (table["position_high"] - table["position_low"]).fill_null(0).to_numpy()
        spacings = np.array([item.high - item.low for item in items]) / widths.clip(1)
    known = [time for time in times if np.isfinite(time)] or [0]
    spacing = median(spacings[spacings > 0].tolist() or [0])
    return Extent(kind, float(min(known)), float(max(known)), spacing)


def by_series(items: Iterable[Item], table: pl.DataFrame) -> list[list[Item]]:
    """Divide items into those of each series that was analysed, in order of time."""
    series, is_separate = defaultdict(list), is_by_column(table.columns)
    for item in sorted(items, key=lambda item: (item.time, item.row or 0)):
        series[item.group, item.series if is_separate else ""].append(item)
    return list(series.values())


def set_ends(series: list[Item], end: float) -> None:
    """Give each change of a series the time of the next in the same subject, or else the `end`."""
    for alike in _by_subject(series):
        alike[-1].until = end
        for item, following in pairwise(alike):
            item.until, item.is_latest = following.time, False


def link_recoveries(series: list[Item]) -> None:
    """Link each recovery to the change that it undoes. One that has faded cannot be undone."""
    for alike in _by_subject(series):
        for index, item in enumerate(alike):
            earlier = alike[max(index - MAX_RECOVERY_STAGES, 0) : index]
            if (undone := find_undone(item, earlier)) is not None and not undone.has_faded:
                item.undoes, item.change_undoes, undone.undone_by = undone, undone.change_id, item


def _by_subject(series: list[Item]) -> Iterable[list[Item]]:
    subjects = defaultdict(list)
    for item in series:
        subjects[item.series, item.slices].append(item)
    return subjects.values()


def _label_places(table: pl.DataFrame, rows: list[Any], axis: Axis | None) -> list[Floats]:
    """Place changes whose times are labels: on the panel's axis, or else by their positions."""
    positions = [table["position" + end].fill_null(0).to_numpy() for end in ENDS]
    if axis is None or None in rows:
        return [each.astype(np.float64) for each in positions]
    starts = np.array(rows, np.int64) - positions[0]
    return [axis.x.take(starts + each, mode="clip") for each in positions]


def _panel_rows(panel: Panel, changes: pl.DataFrame) -> list[Any]:
    """Find each change's row in the panel, from its keys and its position."""
    is_placed = changes["position"].is_not_null()
    placed, rows = changes.filter(is_placed), np.full(changes.height, None)
    if placed.height:
        group, positions = _groups(panel, placed), placed["position"].to_numpy()
        if (positions >= np.append(np.diff(panel.edges), 0)[group]).any():
            raise InputError("The changes are not of this frame. Pass the one they were found in.")
        rows[is_placed.to_numpy()] = (panel.edges[group] + positions).tolist()
    return list(rows)


def _groups(panel: Panel, changes: pl.DataFrame) -> Integers:
    """Return each change's group. An unknown key is given to an extra group after the last."""
    if not panel.keys:
        return np.zeros(changes.height, np.int64)
    keys = pl.DataFrame([key[panel.edges[:-1]] for key in panel.keys])
    groups = keys.to_struct("key").to_frame().with_row_index()
    wanted = changes[keys.columns].to_struct("key").to_frame()
    found = wanted.join(groups, on="key", how="left", nulls_equal=True, maintain_order="left")
    return found["index"].cast(pl.Int64).fill_null(len(keys)).to_numpy()
