"""Filtering a table of changes. Most of this is for `last`, which keeps the newest builds.

A build is one value of `order_by`, however many rows it has. Each series of a build may also have a
slightly different time, so neighbouring values are one build as long as no series has two of them.
"""

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.frames.arguments.names import join_on_names, unnamed
from ecp_polars.frames.arguments.ordering import run_starts, sort_key, sort_order
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.series.arrays import Flags, Integers


def apply_filters(
    changes: pl.DataFrame, panel: Panel, rows: Integers, settings: Settings, audit: Audit
) -> pl.DataFrame:
    """Keep the changes worth reporting, and count the others. `rows` has each change's row."""
    groups, last = panel.group_of(rows), settings.table.last
    passes = settings.table.passing(changes, panel.days_per_row[groups])
    if last is not None and not panel.times:  # Each row is then a build of its group alone.
        passes &= pl.Series(panel.edges[groups + 1] - rows <= last)
    kept = changes.filter(passes)
    if not settings.is_partial:
        kept = in_newest_builds(kept, newest_times(panel, settings), settings)
    audit.filtered += changes.height - kept.height
    return kept


def newest_times(panel: Panel, settings: Settings) -> pl.DataFrame:
    """Return the keys and each group's `last` + 1 newest times, if `last` compares groups."""
    if settings.table.last is None or not panel.times:
        return pl.DataFrame()
    starts = run_starts([*panel.keys, *panel.times])
    group_ends = starts.searchsorted(panel.edges[panel.group_of(starts) + 1])
    starts = starts[group_ends - np.arange(len(starts)) <= settings.table.last + 1]
    return pl.DataFrame({column.name: column[starts] for column in (*panel.keys, *panel.times)})


def in_newest_builds(
    changes: pl.DataFrame, newest: pl.DataFrame, settings: Settings
) -> pl.DataFrame:
    """Keep the changes that `last` allows, given the `newest_times` of all the table's groups."""
    if settings.table.last is None or newest.is_empty():
        return changes
    names, columns = newest.columns, newest.get_columns()
    key_count = len(key_names(changes.columns))
    keys, times = columns[:key_count], columns[key_count:]
    edges = np.append(run_starts(keys) if keys else 0, newest.height)
    is_kept = _in_last_builds(_dense_ranks(times), edges, settings.table.last)
    # A series that is seldom measured has too few rows in those builds to show a change. So while
    # it is still being measured, enough of its newest rows count as recent too.
    min_rows = min(2 * settings.options.shortest_segment, settings.table.last)
    is_kept |= _newest_of_active_series(times, edges, min_rows)
    kept = newest.filter(pl.Series(is_kept))
    return join_on_names(changes.lazy(), kept.lazy(), names, "semi").collect()


def _dense_ranks(times: list[pl.Series]) -> Integers:
    """Number the distinct times from 0, in their order."""
    keys = list(map(sort_key, times))
    order = sort_order(keys, nulls_last=False).to_numpy()
    starts = run_starts([key[order] for key in keys])
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
    return ranks


def _in_last_builds(ranks: Integers, edges: Integers, builds: int) -> Flags:
    """Flag the times, given as ranks grouped by `edges`, that lie in the newest `builds`.

    Going back in time, a build ends where any series would appear in it a second time.
    """
    previous = np.roll(ranks, 1)  # the same series' previous time, or -1
    previous[edges[:-1]] = -1
    # For a build that ends at each rank, the rank at which the build before it ends.
    previous_end = np.full(ranks.max() + 1, -1)
    np.maximum.at(previous_end, ranks, previous)
    previous_end = np.maximum.accumulate(previous_end)
    end = int(ranks.max())
    for _ in range(builds):
        if (end := int(previous_end[end])) < 0:
            break
    return ranks > end


def _newest_of_active_series(times: list[pl.Series], edges: Integers, count: int) -> Flags:
    """Flag the `count` newest times of each series that lags by less than its longest gap."""
    time, sizes = unnamed(times[0]), np.diff(edges)
    if len(times) > 1 or not (time.dtype.is_numeric() or time.dtype.is_temporal()):
        return np.zeros(len(time), bool)
    numbers = time.to_physical().cast(pl.Float64).to_numpy()
    gaps = np.diff(numbers, prepend=np.nan)
    gaps[edges[:-1]] = 0
    lags = numbers.max() - numbers[edges[1:] - 1]
    is_active = lags < np.maximum.reduceat(gaps, edges[:-1])
    is_newest = edges[1:].repeat(sizes) - np.arange(len(time)) <= count
    return np.asarray(is_active.repeat(sizes) & is_newest)
