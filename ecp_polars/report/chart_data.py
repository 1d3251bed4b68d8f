"""The data of a series' chart: its rows, thinned to about one a pixel, and its segments."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.report.segment_fits import SeriesFit, TrendLine, fit_series, robust_moments
from ecp_polars.series.arrays import Floats, Integers

MAX_POINTS = 800  # about the pixels across a chart
TREND_POINTS = 25  # enough for exponential growth to look smooth


class ReportedSide(NamedTuple):
    """What a table of changes reports for the segment on one side of a change."""

    change_row: int
    level: float
    spread: float | None
    is_sloped: bool


class ChartData:
    """Builds the Vega-Lite records for the series of a panel.

    Rows and edges are numbered in the panel's order, and `origin` is a series' first row.
    The records have fixed field names and carry the caller's names only as values, since
    Vega reads dots, brackets and quotes in a field's name as syntax.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self._fits: dict[tuple[int, int], SeriesFit | None] = {}  # by origin and variable
        time = panel.times[0] if len(panel.times) == 1 else None
        self.is_temporal = time is not None and time.dtype in (pl.Date, pl.Datetime)
        self._time, self.x_title = None, "position"
        if time is not None and (self.is_temporal or time.dtype.is_numeric()):
            self._time, self.x_title = unnamed(time), time.name

    def most_changed_first(self, edges: Integers) -> list[tuple[int, int]]:
        """Return every (group, variable), by its largest standardised change of mean and SD."""
        group, variables = self.panel.group_of(edges[:-1]), len(self.panel.names)
        largest = np.zeros((len(self.panel.edges) - 1, variables))
        same_group = group[1:] == group[:-1]
        for variable, values in enumerate(self.panel.measured):
            mean, sd = kernels.segment_moments(values, edges[:-1], edges[1:])
            with np.errstate(all="ignore"):
                size = np.hypot(np.diff(mean), np.diff(sd)) / np.hypot(sd[1:], sd[:-1])
            np.fmax.at(largest[:, variable], group[1:][same_group], size[same_group])
        order = np.argsort(-largest, axis=None, kind="stable").tolist()
        return [divmod(index, variables) for index in order]

    def title(self, group: int, variable: int) -> str:
        """Name a series by its key and its variable."""
        origin = int(self.panel.edges[group])
        keys = ", ".join("null" if k[origin] is None else str(k[origin]) for k in self.panel.keys)
        name = self.panel.names[variable]
        if (categories := self.panel.expanded.categories.get(variable)) is not None:
            name += f"={categories[group]}"
        return f"{keys}: {name}" if self.panel.keys else name

    def records(
        self, variable: int, edges: Integers, shown: slice, reported: Mapping[int, ReportedSide]
    ) -> list[dict[str, Any]]:
        """Return the rows, segments and trend lines within `edges[shown]` of one series.

        `reported` maps a segment's first row to its known level. Other segments are measured.
        """
        origin, values, bounds = int(edges[0]), self.panel.measured[variable], edges[shown]
        starts, ends, start, end = bounds[:-1], bounds[1:], bounds[0], bounds[-1]
        if (origin, variable) not in self._fits:
            self._fits[origin, variable] = fit_series(self.panel, variable, edges)
        fit = self._fits[origin, variable]
        finite = start + np.flatnonzero(np.isfinite(values[start:end]))
        mean, sd = robust_moments(finite, values[finite], bounds)
        if fit is not None and fit.model.has_a_pattern:
            mean = robust_moments(fit.rows, fit.model.adjusted, bounds)[0]
        trends = []
        for index, (first, stop) in enumerate(pairwise(bounds.tolist())):
            if side := reported.get(first):
                mean[index], sd[index] = side.level, np.nan if side.spread is None else side.spread
            trends.append(self._trend_line(fit, first, stop, origin, side))
        segments = pl.DataFrame(
            {
                "x": self.x(starts, origin),
                "until": self.x(np.minimum(ends, end - 1), origin),
                "at": self._labels(starts, origin),
                "segment": np.arange(len(edges))[shown][:-1],
                "rows": ends - starts,
                "mean": mean,
                "sd": sd,
                "change": starts > start,
                "sloped": [trend is not None for trend in trends],
            }
        )
        rows = _thinned(finite, values)
        points = {"x": self.x(rows, origin), "at": self._labels(rows, origin)}
        tables = [pl.DataFrame(points | {"value": values[rows]}), segments]
        for index, trend in enumerate(trends):
            if trend is not None:
                rows = np.arange(starts[index], ends[index])
                x = self._float_x(rows, origin)
                tables.append(_trend_points(trend, segments[index], x, values[rows]))
        finite_or_null = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
        return [record for t in tables for record in t.with_columns(finite_or_null).to_dicts()]

    def x(self, rows: Integers, origin: int) -> pl.Series:
        """Return the x of rows. Times become local milliseconds, the same in any viewer's zone."""
        if self._time is None:
            return pl.Series(rows - origin)
        time = self._time[rows]
        if time.dtype == pl.Datetime:
            time = time.dt.replace_time_zone(None)
        return time.dt.epoch("ms") if self.is_temporal else time.cast(pl.Float64)

    def _float_x(self, rows: Integers, origin: int) -> Floats:
        return self.x(rows, origin).to_numpy().astype(np.float64)

    def _labels(self, rows: Integers, origin: int) -> pl.Series:
        values = self.panel.times[0][rows] if self.panel.times else rows - origin
        return pl.Series([str(value) for value in values], dtype=pl.String)

    def _trend_line(
        self, fit: SeriesFit | None, start: int, end: int, origin: int, side: ReportedSide | None
    ) -> TrendLine | None:
        """Return a segment's trend, or None if it is flat. It passes through a reported level."""
        if fit is None or (side and not side.is_sloped):
            return None
        first, last = fit.rows.searchsorted([start, end]) - [0, 1]
        if first >= last:
            return None
        x, y = self._float_x(fit.rows[[first, last]], origin), fit.model.levels[[first, last]]
        if not (x[0] < x[1] and np.isfinite(y).all() and (y[0] != y[1] or side)):
            return None
        line = TrendLine(x, y, fit.model.logs and y.min() > 0)
        if side is None:
            return line
        change_x = float(self.x(np.array([side.change_row]), origin)[0])
        return line.rotated_through(change_x, side.level)


def _trend_points(trend: TrendLine, segment: pl.DataFrame, x: Floats, y: Floats) -> pl.DataFrame:
    """Return points along a trend line and its band. `segment` is the segment's one record."""
    grid = np.linspace(segment["x"].item(), segment["until"].item(), TREND_POINTS)
    fit, below, above = trend.with_band(grid, x, y)
    points = pl.DataFrame({"x": grid, "fit": fit, "below": below, "above": above})
    return points.join(segment.select("at", "segment", "rows"), how="cross", maintain_order="left")


def _thinned(rows: Integers, values: Floats) -> Integers:
    """Reduce many rows to the lowest and highest of each short block, so that no spike is lost."""
    if len(rows) <= MAX_POINTS:
        return rows
    blocks = np.array_split(rows, MAX_POINTS // 2)
    return np.unique([(b[values[b].argmin()], b[values[b].argmax()]) for b in blocks])
