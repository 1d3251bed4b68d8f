"""What a chart shows of a series: its rows, thinned to what pixels can hold, and its segments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.report.curves import Curve, Drawn, drawn
from ecp_polars.report.levels import usual_moments
from ecp_polars.series.arrays import Floats, Integers

MOST_POINTS = 800  # about the pixels across a chart
CURVE_POINTS = 25  # enough for growth to look smooth


class Told(NamedTuple):
    """What a table of changes says of the segment on one side of a change."""

    place: int  # of the change
    level: float
    spread: float | None
    sloped: bool


class Traces:
    """Draws the series of a panel.

    The records have fixed field names and carry the caller's names only as values, since
    Vega reads dots, brackets and quotes in a field's name as syntax.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self._fits: dict[tuple[int, int], Drawn | None] = {}
        time = panel.times[0] if len(panel.times) == 1 else None
        self.temporal = time is not None and time.dtype in (pl.Date, pl.Datetime)
        is_axis = time is not None and (self.temporal or time.dtype.is_numeric())
        self._time = unnamed(time) if time is not None and is_axis else None
        self.axis = time.name if time is not None and is_axis else "position"

    def by_interest(self, edges: Integers) -> list[tuple[int, int]]:
        """Return every (group, variable), those whose segments differ most first."""
        group, count = self.panel.group_of(edges[:-1]), len(self.panel.names)
        interest = np.zeros((len(self.panel.edges) - 1, count))
        inside = group[1:] == group[:-1]
        for variable, values in enumerate(self.panel.measured):
            mean, sd = kernels.segment_moments(values, edges[:-1], edges[1:])
            with np.errstate(all="ignore"):
                move = np.hypot(np.diff(mean), np.diff(sd)) / np.hypot(sd[1:], sd[:-1])
            np.fmax.at(interest[:, variable], group[1:][inside], move[inside])
        order = np.argsort(-interest, axis=None, kind="stable").tolist()
        return [divmod(index, count) for index in order]

    def title(self, group: int, variable: int) -> str:
        """Name a series by its key and its variable."""
        place = int(self.panel.edges[group])
        keys = ", ".join("null" if k[place] is None else str(k[place]) for k in self.panel.keys)
        name = self.panel.names[variable]
        return f"{keys}: {name}" if self.panel.keys else name

    def records(
        self, variable: int, edges: Integers, span: slice, told: Mapping[int, Told] | None = None
    ) -> list[dict[str, Any]]:
        """Return the rows, the segments and their curves in a `span` of one series' `edges`.

        `told` has, by its start, each segment whose level is known. The others are measured.
        """
        told, first, values = told or {}, int(edges[0]), self.panel.measured[variable]
        index, bounds = np.arange(len(edges))[span][:-1], edges[span]
        starts, ends, start, end = bounds[:-1], bounds[1:], bounds[0], bounds[-1]
        shown = start + _extremes(values[start:end])
        rows = pl.DataFrame(
            {"x": self.x(shown, first), "at": self._text(shown, first), "value": values[shown]}
        )
        if (first, variable) not in self._fits:
            self._fits[first, variable] = drawn(self.panel, variable, edges)
        fitted = self._fits[first, variable]
        finite = start + np.flatnonzero(np.isfinite(values[start:end]))
        mean, sd = usual_moments(finite, values[finite], bounds)
        if fitted is not None and fitted.fit.has_a_pattern:
            mean = usual_moments(fitted.places, fitted.adjusted, bounds)[0]
        curves = []
        for number, ends_of_one in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            own = told.get(ends_of_one[0])
            curves.append(self._curve(fitted, *ends_of_one, first, own))
            if own is not None:
                mean[number], sd[number] = own.level, np.nan if own.spread is None else own.spread
        segments = pl.DataFrame(
            {
                "x": self.x(starts, first),
                "until": self.x(np.minimum(ends, end - 1), first),
                "at": self._text(starts, first),
                "segment": index,
                "rows": ends - starts,
                "mean": mean,
                "sd": sd,
                "change": starts > start,
                "sloped": [curve is not None for curve in curves],
            }
        )
        tables = [rows, segments]
        for number, curve in enumerate(curves):
            if curve is not None:
                places = np.arange(starts[number], ends[number])
                x = self.x(places, first).to_numpy().astype(np.float64)
                tables.append(_along(curve, segments[number], x, values[places]))
        numbers = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
        return [record for t in tables for record in t.with_columns(numbers).to_dicts()]

    def x(self, places: Integers, first: int) -> pl.Series:
        """Place rows on the axis. Times are wall-clock milliseconds, whoever views them."""
        if self._time is None:
            return pl.Series(places - first)
        time = self._time[places]
        if time.dtype == pl.Datetime:
            time = time.dt.replace_time_zone(None)
        return time.dt.epoch("ms") if self.temporal else time.cast(pl.Float64)

    def _curve(
        self, fitted: Drawn | None, start: int, end: int, first: int, told: Told | None
    ) -> Curve | None:
        """Return one segment's trend, through the level that it is told to have at its change."""
        if fitted is None or (told is not None and not told.sloped):
            return None
        places, levels, is_sloped = fitted.ends(start, end)
        x = self.x(places, first).to_numpy().astype(np.float64)
        if not (len(x) and x[0] < x[1] and np.isfinite(levels).all() and (is_sloped or told)):
            return None
        curve = Curve(x, levels, fitted.fit.logs and levels.min() > 0)
        if told is None:
            return curve
        return curve.through(float(self.x(np.array([told.place]), first)[0]), told.level)

    def _text(self, places: Integers, first: int) -> pl.Series:
        values = self.panel.times[0][places] if self.panel.times else places - first
        return pl.Series([str(value) for value in values], dtype=pl.String)


def _along(curve: Curve, segment: pl.DataFrame, x: Floats, values: Floats) -> pl.DataFrame:
    """Return points along the curve of a one-row `segment`, with the band of its rows."""
    along = np.linspace(segment["x"].item(), segment["until"].item(), CURVE_POINTS)
    fit, below, above = curve.band(along, x, values)
    points = pl.DataFrame({"x": along, "fit": fit, "below": below, "above": above})
    return points.join(segment.select("at", "segment", "rows"), how="cross", maintain_order="left")


def _extremes(values: Floats) -> Integers:
    """Choose the lowest and highest row of each short stretch, so that no spike is lost."""
    present = np.flatnonzero(np.isfinite(values))
    if len(present) <= MOST_POINTS:
        return present
    stretches = np.array_split(present, MOST_POINTS // 2)
    return np.unique([(s[values[s].argmin()], s[values[s].argmax()]) for s in stretches])
