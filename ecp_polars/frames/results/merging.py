"""Sorting a panel's changes, and merging those that overlapping windows found more than once."""

import bisect
from collections import defaultdict

import numpy as np

from ecp_polars.frames.analysis.spans import PanelFindings
from ecp_polars.frames.arguments.settings import Settings, merges_by_interval
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.series.arrays import Integers


def merged_changes(findings: PanelFindings, settings: Settings) -> tuple[Changes, Integers | None]:
    """Return the distinct changes in order and, with windows, how many windows found each."""
    changes = findings.changes
    changes = changes.taken(np.lexsort((changes.series, changes.position)))
    if not settings.panel.windowed:
        return changes, None
    counts = _count_windows(changes, findings.spans.series_indices[changes.series], settings)
    return changes.taken(counts > 0), counts[counts > 0]


def _count_windows(changes: Changes, series: Integers, settings: Settings) -> Integers:
    """Return how many windows found each change, or 0 if it is merged into a stronger one.

    `changes.series` is each change's window, and `series` is the series of that window. Changes
    from two windows of a series are merged if they are less than the shortest segment apart or,
    for some methods, if their confidence intervals are that close.
    """
    gap, by_interval = settings.options.shortest_segment, merges_by_interval(settings.options)
    rows, windows = changes.position.tolist(), changes.series.tolist()
    lows, highs = changes.position_low.tolist(), changes.position_high.tolist()
    kept: dict[int, list[int]] = defaultdict(list)  # each series' kept changes, sorted by row
    found_by: dict[int, set[int]] = {}  # the windows that found each kept change

    def can_merge(k: int, into: int) -> bool:
        distance = abs(rows[into] - rows[k])
        intervals_meet = lows[into] < highs[k] + gap and lows[k] - gap < highs[into]
        is_near = distance < gap or (by_interval and intervals_meet)
        return distance == 0 or (is_near and windows[k] not in found_by[into])

    strongest_first = np.lexsort((windows, -changes.statistic, np.nan_to_num(changes.p_value)))
    for k in strongest_first.tolist():
        stronger = kept[series.item(k)]
        index = bisect.bisect_left(stronger, rows[k], key=rows.__getitem__)
        if near := [j for j in stronger[max(0, index - 1) : index + 1] if can_merge(k, j)]:
            found_by[min(near, key=lambda j: abs(rows[j] - rows[k]))].add(windows[k])
        else:
            stronger.insert(index, k)
            found_by[k] = {windows[k]}
    return np.array([len(found_by.get(k, ())) for k in range(len(rows))], np.int64)
