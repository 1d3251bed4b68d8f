"""One group's lookback, as the matching of changes needs to see it."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import polars as pl

from ecp_polars.frames.analysis import Analysis, series_of
from ecp_polars.frames.panel import Panel
from ecp_polars.methods.changes import Found, describe
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers
from ecp_polars.tracking.lookback import group_names


class Window:
    """A group's rows. Times are physical values of the type that the ledger's times have."""

    def __init__(
        self, panel: Panel, times: pl.Series, start: int, end: int, analysis: Analysis
    ) -> None:
        self.times = times[start:end].to_numpy()
        self._source = (panel, start, end, analysis.options)

    def position(self, time: float) -> int:
        """Return the first row at or after a time."""
        return int(np.searchsorted(self.times, time))

    @cached_property
    def _series(self) -> Series:
        return series_of(*self._source)

    def effect_at(self, position: int, others: Iterable[int]) -> float | None:
        """Measure a change at `position` between the nearest `others`, if the rows allow it."""
        series, least = self._series, self._source[3].min_size
        apart = [other for other in others if abs(other - position) >= least]
        bounds = [max((p for p in apart if p < position), default=0), position]
        bounds.append(min((p for p in apart if p > position), default=len(self.times)))
        start, cut, end = series.positions(bounds).tolist()
        # Near the start of the lookback, a change that fades is only leaving.
        if cut < 2 * least or min(cut - start, end - cut) < least // 2 + 1:
            return None
        found = [
            Found(p, None, 0.0)
            for p, at in zip(bounds, (start, cut, end), strict=True)
            if 0 < at < series.n
        ]
        changes = describe(found, series, 1.0, Workers(1))
        return next(change.effect_size for change in changes if change.position == position)


def windows(panel: Panel, dtype: pl.DataType, analysis: Analysis) -> Iterator[tuple[str, Window]]:
    """Yield each group's name and window."""
    starts, times = panel.edges[:-1], panel.times[0].cast(dtype).to_physical()
    keys = pl.DataFrame([key[starts] for key in (*panel.keys, panel.times[0])])
    names = group_names(keys, [key.name for key in panel.keys])
    for name, start, end in zip(names, starts.tolist(), panel.edges[1:].tolist(), strict=True):
        yield name, Window(panel, times, start, end, analysis)
