"""What a chart shows of a series: its rows, thinned to what pixels can hold, and its segments."""

from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.frames.panel import Panel
from ecp_polars.frames.results import moments
from ecp_polars.report.patterns import without_patterns
from ecp_polars.report.slopes import Curve, curve_of
from ecp_polars.series.arrays import Floats, Integers

MOST_POINTS = 800  # about the pixels across a chart
CURVE_POINTS = 25  # enough for growth to look smooth


class Traces:
    """Draws on a panel whose segments start at `edges`.

    The records have fixed field names and carry the caller's names only as values, since
    Vega reads dots, brackets and quotes in a field's name as syntax.
    """

    def __init__(
        self, panel: Panel, edges: Integers, sloped: Collection[tuple[int, int]] = ()
    ) -> None:
        """`sloped` has the variable and the start of each segment that is known to have a slope."""
        self.panel, self._edges, self._sloped = panel, edges, sloped
        self._moments = [moments(values, edges) for values in panel.measured]
        self._plain: dict[tuple[int, int], tuple[Integers, Floats]] = {}
        time = panel.times[0] if len(panel.times) == 1 else None
        self.temporal = time is not None and time.dtype in (pl.Date, pl.Datetime)
        self._time = (
            time if time is not None and (self.temporal or time.dtype.is_numeric()) else None
        )
        self.axis = "position" if self._time is None else self._time.name

    def by_interest(self) -> list[tuple[int, int]]:
        """Return every (group, variable), those whose level or spread moved most first."""
        group = self.panel.group_of(self._edges[:-1])
        interest = np.zeros((len(self.panel.edges) - 1, len(self._moments)))
        inside = group[1:] == group[:-1]
        for variable, (mean, sd) in enumerate(self._moments):
            with np.errstate(all="ignore"):
                move = np.hypot(np.diff(mean), np.diff(sd)) / np.hypot(sd[1:], sd[:-1])
            np.fmax.at(interest[:, variable], group[1:][inside], move[inside])
        order = np.argsort(-interest, axis=None, kind="stable").tolist()
        return [divmod(index, len(self._moments)) for index in order]

    def title(self, group: int, variable: int) -> str:
        """Name a series by its key and its variable."""
        place = int(self.panel.edges[group])
        keys = ", ".join("null" if k[place] is None else str(k[place]) for k in self.panel.keys)
        name = self.panel.names[variable]
        return f"{keys}: {name}" if self.panel.keys else name

    def records(self, variable: int, start: int, end: int) -> list[dict[str, Any]]:
        """Return the rows, the segments and their curves between two edges of one group."""
        group = int(self.panel.edges.searchsorted(start, "right")) - 1
        first = int(self.panel.edges[group])
        values = self.panel.measured[variable]
        shown = start + _extremes(values[start:end])
        rows = pl.DataFrame(
            {"x": self.x(shown, first), "at": self._text(shown, first), "value": values[shown]}
        )
        index = np.arange(*self._edges.searchsorted([start, end]))
        starts, ends = self._edges[index], self._edges[index + 1]
        mean, sd = (moment[index] for moment in self._moments[variable])
        curves = [self._curve(group, variable, *span) for span in zip(starts, ends, strict=True)]
        segments = pl.DataFrame(
            {
                "x": self.x(starts, first),
                "until": self.x(np.minimum(ends, end - 1), first),
                "at": self._text(starts, first),
                "segment": index - self._edges.searchsorted(first),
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
                tables.append(_drawn(curve, segments[number], x, values[places]))
        finite = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
        return [record for t in tables for record in t.with_columns(finite).to_dicts()]

    def x(self, places: Integers, first: int) -> pl.Series:
        """Place rows on the axis. Times are wall-clock milliseconds, whoever views them."""
        if self._time is None:
            return pl.Series(places - first)
        time = self._time[places]
        if time.dtype == pl.Datetime:
            time = time.dt.replace_time_zone(None)
        return time.dt.epoch("ms") if self.temporal else time.cast(pl.Float64)

    def _curve(self, group: int, variable: int, start: int, end: int) -> Curve | None:
        """Fit one segment. The patterns are learnt from its whole series, once."""
        first, last = self.panel.edges[group : group + 2]
        if (group, variable) not in self._plain:
            own = self._edges[(self._edges >= first) & (self._edges <= last)]
            self._plain[group, variable] = without_patterns(self.panel, variable, own)
        places, values = self._plain[group, variable]
        inside = slice(*places.searchsorted([start, end]))
        x = self.x(places[inside], first).to_numpy().astype(np.float64)
        return curve_of(x, values[inside], known=(variable, start) in self._sloped)

    def _text(self, places: Integers, first: int) -> pl.Series:
        values = self.panel.times[0][places] if self.panel.times else places - first
        return pl.Series([str(value) for value in values], dtype=pl.String)


def _drawn(curve: Curve, segment: pl.DataFrame, x: Floats, values: Floats) -> pl.DataFrame:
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
