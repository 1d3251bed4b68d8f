"""The filter `last`, which keeps the changes in a table's newest builds.

A build is one value of `order_by`, however many rows it has. Series may also be stamped each with
its own time, so neighbouring values are one build as long as no series has two of them.
"""

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.panel import Panel, run_starts
from ecp_polars.frames.arguments.names import joined, unnamed
from ecp_polars.frames.arguments.ordering import sort_key
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.series.arrays import Flags, Integers


def newest_times(panel: Panel, settings: Settings) -> pl.DataFrame:
    """Return the keys and the newest times of each group, if `last` has to compare groups."""
    if settings.table.last is None or not panel.times:
        return pl.DataFrame()
    starts = run_starts([*panel.keys, *panel.times])
    ends = starts.searchsorted(panel.edges[panel.group_of(starts) + 1])
    starts = starts[ends - np.arange(len(starts)) <= settings.table.last + 1]
    columns = {column.name: column[starts] for column in (*panel.keys, *panel.times)}
    return pl.DataFrame(columns)


def in_newest_builds(
    changes: pl.DataFrame, newest: pl.DataFrame, settings: Settings
) -> pl.DataFrame:
    """Keep the changes that `last` allows, given the `newest_times` of all the table's groups."""
    if settings.table.last is None or newest.is_empty():
        return changes
    names = newest.columns
    width = changes.columns.index("position")  # the keys come before it
    keys, times = [newest[name] for name in names[:width]], [newest[n] for n in names[width:]]
    edges = np.append(run_starts(keys) if keys else 0, newest.height)
    counts = _are_recent(_ranks(times), edges, settings.table.last)
    # A series that is seldom measured keeps room for a change, for as long as it goes on.
    room = min(2 * settings.options.shortest_segment, settings.table.last)
    counts |= _are_newest_of_a_running_series(times, edges, room)
    return joined(changes.lazy(), newest.filter(pl.Series(counts)).lazy(), names, "semi").collect()


def _ranks(times: list[pl.Series]) -> Integers:
    """Number the different times in their order."""
    keys = pl.DataFrame({str(index): sort_key(time) for index, time in enumerate(times)})
    order = keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()
    starts = run_starts(keys[order].get_columns())
    ranks = np.empty(keys.height, np.int64)
    ranks[order] = np.arange(len(starts)).repeat(np.diff(starts, append=keys.height))
    return ranks


def _are_recent(ranks: Integers, edges: Integers, builds: int) -> Flags:
    """Step back so many builds. Each ends where a series would come a second time."""
    previous = np.roll(ranks, 1)
    previous[edges[:-1]] = -1
    build_before = np.full(ranks.max() + 1, -1)
    np.maximum.at(build_before, ranks, previous)
    build_before = np.maximum.accumulate(build_before)
    older = int(ranks.max())
    for _ in range(builds):
        if (older := int(build_before[older])) < 0:
            break
    return ranks > older


def _are_newest_of_a_running_series(times: list[pl.Series], edges: Integers, count: int) -> Flags:
    """Mark the `count` newest times of each series that is no further behind than its own gaps."""
    time, sizes = unnamed(times[0]), np.diff(edges)
    if len(times) > 1 or not (time.dtype.is_numeric() or time.dtype.is_temporal()):
        return np.zeros(len(time), bool)
    instants = time.to_physical().cast(pl.Float64).to_numpy()
    gaps = np.diff(instants, prepend=np.nan)
    gaps[edges[:-1]] = 0
    behind = instants.max() - instants[edges[1:] - 1]
    is_running = behind < np.maximum.reduceat(gaps, edges[:-1])
    are_newest = edges[1:].repeat(sizes) - np.arange(len(time)) <= count
    return np.asarray(is_running.repeat(sizes) & are_newest)
