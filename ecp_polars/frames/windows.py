"""Windows within groups, and the merging of what overlapping windows see."""

import bisect
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, is_duration, time_column
from ecp_polars.frames.panel import Panel
from ecp_polars.methods.changes import Change, Found

_ROWS = re.compile(r"\d+i")


def _counts_rows(value: object) -> bool:
    return isinstance(value, str) and bool(_ROWS.fullmatch(value)) and int(value[:-1]) > 0


@dataclass(frozen=True)
class Windows:
    """Windows of length `period` that start `every` so often, as in `group_by_dynamic`."""

    every: Duration
    period: Duration

    def __post_init__(self) -> None:
        lengths = (self.every, self.period)
        if not (all(map(is_duration, lengths)) or all(map(_counts_rows, lengths))):
            raise InputError(
                "every and period must both be positive durations such as '30d', or both counts "
                f"such as '200i'; got every={self.every!r} and period={self.period!r}."
            )

    def spans(self, panel: Panel) -> list[tuple[int, int]]:
        """Return the first place of each window and the place after its last, group by group."""
        places = np.arange(len(panel.order))
        group = panel.group_of(places)
        if is_duration(self.every):
            index = time_column(panel.times, f"every={self.every!r}")
        elif len(panel.times) == 1 and panel.times[0].dtype.is_integer():
            index = panel.times[0].cast(pl.Int64)
        else:
            index = pl.Series(places - panel.edges[group])
        rows = pl.DataFrame({"group": group, "index": index, "place": places})
        try:
            windows = rows.group_by_dynamic(
                "index", every=self.every, period=self.period, group_by="group"
            ).agg(start=pl.col("place").first(), end=pl.col("place").last() + 1)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"every={self.every!r} cannot cut windows: {error}") from error
        return windows.select("start", "end").sort("start", "end").rows()


def merge_sightings(
    sightings: list[tuple[int, int, Found | Change]], reach: int
) -> list[tuple[int, int, Found | Change, int]]:
    """Merge one group's (place, window, change) into (place, window, change, windows that saw it).

    The best supported sighting stands for those of other windows less than `reach` rows away.
    """
    places: list[int] = []
    merged: dict[int, tuple[int, Found | Change, set[int]]] = {}
    for place, window, change in sorted(sightings, key=lambda s: _weakness(s[2])):
        index = bisect.bisect_left(places, place)
        near = [
            other
            for other in places[max(0, index - 1) : index + 1]
            if other == place or (abs(other - place) < reach and window not in merged[other][2])
        ]
        if near:
            merged[min(near, key=lambda other: abs(other - place))][2].add(window)
        else:
            places.insert(index, place)
            merged[place] = (window, change, {window})
    return [(place, *merged[place][:2], len(merged[place][2])) for place in places]


def _weakness(change: Found | Change) -> tuple[float, float]:
    return change.p_value or 0, -(change.statistic or 0)
