"""The charts of a report's changes. Each shows the rows around its change, or the whole series."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ecp_polars.frames.analysis.counters import find_counters
from ecp_polars.frames.analysis.expected import KnownChanges
from ecp_polars.frames.raw.summaries import ROWS
from ecp_polars.frames.relations import RECOVERY_SHARE
from ecp_polars.frames.results.tables import is_by_column
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.report.axis import Axis
from ecp_polars.report.page.items import Item
from ecp_polars.report.page.packing import packed
from ecp_polars.report.page.subjects import Subject, Subjects, moved_parts
from ecp_polars.report.traces import SeriesTraces, Trace
from ecp_polars.report.wording import sides_of

# A report's charts share this many points, which take about 3 MB. Each gets a number in the range.
TOTAL_POINTS, MIN_POINTS, MAX_POINTS = 600_000, 200, 1200
NEAR_POINTS = 70  # the fewest on each side of a change: ten weeks of days, which can be told apart
NEAR_INTERVALS = 4  # A faint change has a wide interval, and shows only over this many times that.
LAST_PART = 0.25  # of a segment; a step still holds if it does in most of these rows


class ChartStore:
    """Gives items their charts, and keeps the points of those charts."""

    def __init__(self, axis: Axis, options: AutoOptions, change_count: int, bucket: str) -> None:
        """`bucket` is the word for a bucket, such as "day"."""
        self._panel, self._axis, self._options, self._bucket = axis.panel, axis, options, bucket
        self._most = int(np.clip(TOTAL_POINTS // max(2 * change_count, 1), MIN_POINTS, MAX_POINTS))
        self.stretches: list[str] = []  # packed points; a chart refers to them by their indices

    def add(self, series: list[Item]) -> None:
        """Chart those changes of one series that the panel has, and find when each ended."""
        if not (items := [item for item in series if item.row is not None]):
            return
        panel, first = self._panel, items[0]
        group = int(panel.group_of(np.array(first.row)))
        start, end = panel.edges[group : group + 2].tolist()
        known = _known_changes(items, start, end, self._options)
        traces = SeriesTraces(panel, group, self._variables(items, group), self._options, known)
        subjects, wholes = Subjects(traces, self._bucket), dict[str, int]()
        by_row = {item.row: item for item in items}
        for item in items:
            shown = subjects.of(item)
            self._set_end(item, shown[0].trace, by_row, end)
            if panel.summaries is not None:
                item.share_of_rows = subjects.rows_per_bucket(item) / self._rows_per_bucket
            item.model = shown[0].trace.model
            item.moved = moved_parts(item, shown, is_raw=panel.summaries is not None)
            for subject in (each for each in shown if len(each.trace.rows)):
                chart = self._chart(item, subject, traces.holidays, wholes)
                item.charts.append(chart | _reported_levels(item) if subject is shown[0] else chart)

    def _variables(self, items: list[Item], group: int) -> list[int]:
        """Return the variables that were analysed together."""
        panel, changed = self._panel, {item.series for item in items}
        if is_by_column(items[0].change):
            return panel.columns.get(items[0].series, [])
        counters = self._counters.get(group, {})
        return [v for v, name in enumerate(panel.names) if name in changed or v not in counters]

    @cached_property
    def _counters(self) -> dict[int, dict[int, str]]:
        return find_counters(self._panel.names, self._panel.measured, self._panel.edges)

    @cached_property
    def _rows_per_bucket(self) -> float:
        """The raw rows of all groups in a usual bucket."""
        assert self._panel.summaries is not None
        return float(self._panel.summaries[ROWS].sum()) / len(np.unique(self._axis.x))

    def _set_end(self, item: Item, trace: Trace, listed: dict[int | None, Item], end: int) -> None:
        """Find the next change in the same subject. A filter may have kept it out of the table."""
        assert item.row is not None
        later = trace.changes[trace.changes > item.row].tolist()
        following = next((r for r in later if r not in listed or listed[r].concerns(item)), None)
        item.is_latest, row = following is None, end - 1 if following is None else following
        if (faded := _fading_row(item, trace, later[0] if later else end)) is not None:
            item.has_faded, item.is_latest, row = True, False, faded
        item.until, item.rows_until = float(self._axis.x[row]), row + item.is_latest - item.row

    def _chart(
        self, item: Item, subject: Subject, holidays: dict[int, str], wholes: dict[str, int]
    ) -> dict[str, Any]:
        """Describe one chart. `wholes` has the stretch of each whole trace that is stored."""
        trace = subject.trace
        is_short = len(trace.rows) <= 2 * self._most  # one stretch then serves all its changes
        if trace.name not in wholes:
            points = trace.thinned(2 * self._most if is_short else self._most)
            wholes[trace.name] = self._store(packed(trace, points, self._axis, holidays))
        near, window = wholes[trace.name], _window(item, trace)
        if not is_short and window != slice(0, len(trace.rows)):
            points = trace.thinned(self._most, window)
            near = self._store(packed(trace, points, self._axis, holidays))
        return {
            "name": trace.name,
            "share": trace.is_share,
            "whole": wholes[trace.name],
            "near": near,
            "window": self._axis.x[trace.rows[[window.start, window.stop - 1]]].tolist(),
        }

    def _store(self, stretch: str) -> int:
        self.stretches.append(stretch)
        return len(self.stretches) - 1


def _known_changes(items: list[Item], start: int, end: int, options: AutoOptions) -> KnownChanges:
    """Collect what a table says of a series whose rows lie from `start` up to `end`.

    A filter may have removed changes from the table. But `n_before` and `n_after` tell where each
    change's neighbours are. Without those, only the change's interval is known to have no other.
    """
    rows, is_covered = [], np.zeros(end - start, bool)
    for item in items:
        assert item.row is not None
        row, change = item.row - start, item.change
        before, after = change.get("n_before"), change.get("n_after")
        rows += [row - (before or 0), row, row + (after or 0)]
        near = options.min_size + _interval_rows(item)
        is_covered[max(row - (before or near), 0) : row + (after or near)] = True
    inner = np.unique(rows)
    return KnownChanges(inner[(inner > 0) & (inner < end - start)], is_covered)


def _fading_row(item: Item, trace: Trace, end: int) -> int | None:
    """Return the row at which a step has mostly gone, if it has by the `end` of its segment.

    A slope or autocorrelated noise can take the level back without any further change.
    """
    assert item.row is not None
    if item.kind != "level" or (sides := item.sides) is None or sides[0] == sides[1]:
        return None
    points = slice(*trace.rows.searchsorted([item.row, end]))
    with np.errstate(all="ignore"):
        remaining = (trace.fit.level[points] - sides[0]) / (sides[1] - sides[0])
    holds = remaining >= RECOVERY_SHARE
    if not holds.any() or holds[-math.ceil(LAST_PART * len(holds)) :].mean() >= 0.5:
        return None
    # A ramp reaches its new level only after some rows.
    is_over = ~holds & np.logical_or.accumulate(holds)
    return int(trace.rows[points][is_over.argmax()]) if is_over.any() else None


def _interval_rows(item: Item) -> int:
    return int((item.change.get("position_high") or 0) - (item.change.get("position_low") or 0))


def _window(item: Item, trace: Trace) -> slice:
    """Select the points around a change: enough of them that one sees why it was reported."""
    assert item.row is not None
    rows, cut = trace.rows, int(trace.rows.searchsorted(item.row))
    reach = NEAR_INTERVALS * _interval_rows(item)
    start = min(cut - NEAR_POINTS, int(rows.searchsorted(item.row - reach)))
    end = max(cut + NEAR_POINTS, int(rows.searchsorted(item.row + reach)))
    # What would lie beyond one end of the series is added at the other side.
    start, end = start - max(end - len(rows), 0), end + max(-start, 0)
    return slice(max(start, 0), min(end, len(rows)))


def _reported_levels(item: Item) -> dict[str, Any]:
    """Return the two levels in a step's sentence, which its chart marks."""
    levels = sides_of(item.change, "level")
    is_step = item.kind in ("level", "mix") and levels is not None and np.isfinite(levels).all()
    return {"levels": levels} if is_step else {}
