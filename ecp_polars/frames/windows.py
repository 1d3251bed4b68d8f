"""Windows within groups, and the merging of the changes that overlapping windows find."""

import bisect
import re

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, is_duration, time_column
from ecp_polars.frames.panel import Panel
from ecp_polars.methods.changes.description import Change

_ROWS = re.compile(r"\d+i")


def check_windows(every: Duration, period: Duration | None) -> None:
    """Require two lengths of one kind. A `period` of None is `every`."""
    lengths = (every, every if period is None else period)
    if not (all(map(is_duration, lengths)) or all(map(_counts_rows, lengths))):
        raise InputError(
            "every and period must both be positive durations such as '30d', or both counts "
            f"such as '200i'; got every={every!r} and period={lengths[1]!r}."
        )


def window_spans(panel: Panel, every: Duration, period: Duration | None) -> list[tuple[int, int]]:
    """Return the first place of each window and the place after its last, group by group."""
    places = np.arange(len(panel.order))
    group = panel.group_of(places)
    if is_duration(every):
        index = time_column(panel.times, f"every={every!r}")
    elif len(panel.times) == 1 and panel.times[0].dtype.is_integer():
        index = panel.times[0].cast(pl.Int64)
    else:
        index = pl.Series(places - panel.edges[group])
    rows = pl.DataFrame({"group": group, "index": index, "place": places})
    try:
        windows = rows.group_by_dynamic(
            "index", every=every, period=period or every, group_by="group"
        ).agg(start=pl.col("place").first(), end=pl.col("place").last() + 1)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"every={every!r} cannot cut windows: {error}") from error
    return windows.select("start", "end").sort("start", "end").rows()


def merge_windows(
    by_window: list[list[Change]], reach: int, *, by_interval: bool
) -> list[tuple[int, int, int]]:
    """Find one group's distinct changes. Return in order their windows, their places in those
    windows' lists, and the numbers of windows that found them.

    The best supported change stands for those of other windows that are less than `reach` rows
    away or, `by_interval`, whose intervals overlap its own.
    """
    found = [(w, i) for w, changes in enumerate(by_window) for i in range(len(changes))]
    places: list[int] = []
    kept: dict[int, tuple[int, int]] = {}
    windows: dict[int, set[int]] = {}

    def is_near(change: Change, place: int) -> bool:
        other = by_window[kept[place][0]][kept[place][1]]
        low, high = change.position_low - reach, change.position_high + reach
        overlap = other.position_low < high and low < other.position_high
        return abs(place - change.position) < reach or (by_interval and overlap)

    for window, number in sorted(found, key=lambda at: _weakness(by_window[at[0]][at[1]])):
        change = by_window[window][number]
        place = change.position
        index = bisect.bisect_left(places, place)
        near = [
            other
            for other in places[max(0, index - 1) : index + 1]
            if other == place or (is_near(change, other) and window not in windows[other])
        ]
        if near:
            windows[min(near, key=lambda other: abs(other - place))].add(window)
        else:
            places.insert(index, place)
            kept[place], windows[place] = (window, number), {window}
    return [(*kept[place], len(windows[place])) for place in places]


def _weakness(change: Change) -> tuple[float, float]:
    return change.p_value or 0, -change.statistic


def _counts_rows(value: object) -> bool:
    return isinstance(value, str) and bool(_ROWS.fullmatch(value)) and int(value[:-1]) > 0
