"""Completing the summaries: every group gets every bucket, and unfinished ones are marked."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.frames.raw.grid import BYTES_PER_BUCKET, Grid, is_cut_short, without_misdated
from ecp_polars.frames.raw.summaries import FIRST, INDEX, LAST, ROWS, Part
from ecp_polars.runtime.budget import check_budget
from ecp_polars.runtime.notices import Notice

# Whether a bucket has all its rows, and its length over the average, which months differ from.
ADDED = FINISHED, LENGTH = "__ecp_finished", "__ecp_length"


def completed(
    summaries: pl.DataFrame,
    names: Sequence[str],
    settings: Settings,
    notices: list[Notice],
    *,
    now: float = -math.inf,
    since: pl.Series | None = None,
    keeps_later_rows: bool = False,
) -> pl.DataFrame:
    """Return a summary for each group and each of the table's buckets, with the `ADDED` columns.

    `names` are those of the keys and then the time. The buckets from `since` on, and those that end
    by the instant `now`, count even if no group has rows in them. Rows that are left out get one of
    the `notices`. A stream `keeps_later_rows`, with the `ADDED` columns null, since they may prove
    to be the first after an outage.
    """
    *keys, time = aliases = [*map(str, range(len(names) - 1)), INDEX]
    table = summaries.rename(dict(zip(names, aliases, strict=True)))
    assert isinstance(settings.table.bucket, int | str)
    grid = Grid(settings.table.bucket, table.schema[time])
    if untimed := table.filter(pl.col(time).is_null())[ROWS].sum():
        problem = f"order_by column {names[-1]!r} is null or NaN in {untimed:,.0f} rows"
        if not settings.panel.skips:
            raise InputError(f"{problem}, which no bucket can hold. Fill or drop them.")
        notices.append(Notice("untimed rows", f"{problem}, which were left out."))
    extents = pl.col(ROWS).sum(), pl.col(FIRST).min(), pl.col(LAST).max()
    occupied = (
        table.drop_nulls(time).filter(pl.col(ROWS) > 0).group_by(time).agg(extents).sort(time)
    )
    if occupied.is_empty():
        return summaries.clear().with_columns(
            pl.lit(True).alias(FINISHED), pl.lit(1.0).alias(LENGTH)
        )

    instants, rows = times_as_numbers(occupied[time]), occupied[ROWS].to_numpy()
    starts = _all_buckets(
        occupied[without_misdated(instants, rows, grid.width, now)], grid, now, since
    )
    if (misdated := occupied.join(starts, time, "anti", maintain_order="left")).height:
        message = (
            f"Left out: {misdated[ROWS].sum():,.0f} of the rows, such as at {misdated[FIRST][0]}, "
            f"far from all the others. Mend a mistyped {names[-1]!r}, or drop such rows."
        )
        notices.append(Notice("misdated rows", message))
        if keeps_later_rows:
            later = misdated.filter(misdated[time] > starts[time].tail(1)).select(time)
            starts = pl.concat([starts, later], how="diagonal")
    if keys:
        groups = table.join(starts, time, "semi").select(keys).unique()
        count = groups.height * starts.height
        remedy = "Pass a longer bucket=, or fewer keys in by="
        check_budget(count * BYTES_PER_BUCKET, f"Making {count:,} buckets", remedy)
        starts = groups.join(starts, how="cross")
    whole = starts.join(table, aliases, "left", nulls_equal=True, maintain_order="left")
    counts = [ROWS, *map(Part.PRESENT.of, Part.PRESENT.columns_in(table.columns))]
    zeros = (
        pl.when(pl.col(ROWS).is_null()).then(0.0).otherwise(name).alias(name) for name in counts
    )
    whole = whole.with_columns(zeros).rename(dict(zip(aliases, names, strict=True)))
    return whole.select(*map(column_named, summaries.columns), *ADDED)


def _all_buckets(
    occupied: pl.DataFrame, grid: Grid, now: float, since: pl.Series | None
) -> pl.DataFrame:
    """Return each bucket's start as `INDEX`, and the `ADDED` columns, given those with rows."""
    instants, firsts, lasts = (times_as_numbers(occupied[name]) for name in (INDEX, FIRST, LAST))
    known = (
        occupied[INDEX]
        if since is None
        else pl.concat([since.cast(grid.dtype), occupied[INDEX]]).sort()
    )
    # A table that has long been silent gets no more empty buckets than it has others.
    until = max(instants[-1], min(now, 2 * instants[-1] - instants[0] + grid.width))
    edges = pl.concat([grid.covering(known, until), known]).unique().sort()
    ends = times_as_numbers(edges)[1:]
    indices = ends.searchsorted(instants, "right")
    starts = edges.head(int(max(indices[-1] + 1, ends.searchsorted(now, "right"))))
    finished = np.ones(len(starts), bool)
    finished[0] = indices[0] > 0 or not is_cut_short(firsts - instants, 0, grid.width)
    if now < ends[indices[-1]]:
        finished[-1] &= not is_cut_short(ends[indices] - lasts, -1, grid.width)
    return pl.DataFrame({INDEX: starts, FINISHED: finished, LENGTH: grid.relative_lengths(starts)})
