"""Windows within groups, and the merging of the changes that overlapping windows find."""

import bisect
from collections import defaultdict

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import Duration, is_duration, time_column
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.series.arrays import Integers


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


def merge_windows(changes: Changes, owners: Integers, reach: int, *, by_interval: bool) -> Integers:
    """Return how many windows found each change, or 0 if another change stands for it.

    Here the series of a change is its window, and its entry in `owners` is that window's series.
    The best supported change stands for those of its owner's other windows that are less than
    `reach` rows away or, `by_interval`, whose intervals overlap its own.
    """
    places, windows = changes.position.tolist(), changes.series.tolist()
    lows, highs = changes.position_low.tolist(), changes.position_high.tolist()
    kept: dict[int, list[int]] = defaultdict(list)  # each owner's changes, in the order of rows
    finders: dict[int, set[int]] = {}  # the windows that found each of those

    def stands_for(other: int, k: int) -> bool:
        distance = abs(places[other] - places[k])
        overlap = lows[other] < highs[k] + reach and lows[k] - reach < highs[other]
        is_near = distance < reach or (by_interval and overlap)
        return distance == 0 or (is_near and windows[k] not in finders[other])

    strongest_first = np.lexsort((windows, -changes.statistic, np.nan_to_num(changes.p_value)))
    for k in strongest_first.tolist():
        others = kept[owners.item(k)]
        index = bisect.bisect_left(others, places[k], key=places.__getitem__)
        if near := [j for j in others[max(0, index - 1) : index + 1] if stands_for(j, k)]:
            finders[min(near, key=lambda j: abs(places[j] - places[k]))].add(windows[k])
        else:
            others.insert(index, k)
            finders[k] = {windows[k]}
    return np.array([len(finders.get(k, ())) for k in range(len(places))], np.int64)
