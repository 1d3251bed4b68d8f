"""Completing a table of summaries: every group gets every bucket, and unfinished ones are marked."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.times import times_as_numbers
from ecp_polars.frames.raw.grid import BYTES_PER_BUCKET, Grid, is_cut_short, without_misdated
from ecp_polars.frames.raw.summaries import FIRST, INDEX, LAST, ROWS, Part
from ecp_polars.runtime.budget import check_budget
from ecp_polars.runtime.notices import Notice

FINISHED = "__ecp_finished"


def completed(
    summaries: pl.DataFrame,
    names: Sequence[str],
    grid: Grid,
    notices: list[Notice],
    *,
    skips: bool,
    now: float = -math.inf,
) -> pl.DataFrame:
    """Return a summary for each group and each of the table's buckets, with `FINISHED` added.

    `names` are those of the keys and then the time. The buckets that end by the instant `now` count
    even if no group has rows in them. Rows that are left out get one of the `notices`.
    """
    *keys, time = map(str, range(len(names)))
    table = summaries.rename(dict(zip(names, [*keys, time], strict=True)))
    if untimed := table.filter(pl.col(time).is_null())[ROWS].sum():
        problem = f"order_by column {names[-1]!r} is null or NaN in {untimed:,.0f} rows"
        if not skips:
            raise InputError(f"{problem}, which no bucket can hold. Fill or drop them.")
        notices.append(Notice("untimed rows", f"{problem}, which were left out."))
    extents = pl.col(ROWS).sum(), pl.col(FIRST).min(), pl.col(LAST).max()
    buckets = table.drop_nulls(time).group_by(time).agg(extents).sort(time)
    if not buckets[ROWS].sum():
        return summaries.clear().with_columns(pl.lit(True).alias(FINISHED))

    instants = times_as_numbers(buckets[time])
    kept = without_misdated(instants, buckets[ROWS].to_numpy(), grid.width)
    if len(misdated := pl.concat([buckets[: kept.start], buckets[kept.stop :]])):
        message = (
            f"Left out: {misdated[ROWS].sum():,.0f} of the rows, such as at {misdated[time][0]}, "
            f"far from all the others. Mend a mistyped {names[-1]!r}, or drop such rows."
        )
        notices.append(Notice("misdated rows", message))
    starts = _all_buckets(buckets[kept].rename({time: INDEX}), grid, now).rename({INDEX: time})
    if keys:
        groups = table.join(starts, time, "semi").select(keys).unique()
        count = groups.height * starts.height
        remedy = "Pass a longer bucket=, or fewer keys in by="
        check_budget(count * BYTES_PER_BUCKET, f"Making {count:,} buckets", remedy)
        starts = groups.join(starts, how="cross")
    whole = starts.join(table, [*keys, time], "left", nulls_equal=True, maintain_order="left")
    counts = [ROWS, *map(Part.PRESENT.of, Part.PRESENT.columns_in(table.columns))]
    zeros = (pl.when(pl.col(ROWS).is_null()).then(0.0).otherwise(name).alias(name) for name in counts)
    whole = whole.with_columns(zeros).rename(dict(zip([*keys, time], names, strict=True)))
    return whole.select(*map(column_named, summaries.columns), FINISHED)


def _all_buckets(occupied: pl.DataFrame, grid: Grid, now: float) -> pl.DataFrame:
    """Return each bucket's start as `INDEX`, and `FINISHED`, given the buckets that have rows."""
    instants = times_as_numbers(occupied[INDEX])
    # A table that has long been silent gets no more empty buckets than it has others.
    until = max(instants[-1], min(now, 2 * instants[-1] - instants[0] + grid.width))
    edges = pl.concat([grid.covering(occupied[INDEX], until), occupied[INDEX]]).unique().sort()
    ends = times_as_numbers(edges)[1:]
    indices = ends.searchsorted(instants, "right")
    count = max(indices[-1] + 1, ends.searchsorted(now, "right"))
    finished = np.ones(count, bool)
    finished[0] = not is_cut_short(occupied[FIRST].to_numpy() - instants, 0, grid.width)
    if now < ends[indices[-1]]:
        finished[-1] &= not is_cut_short(ends[indices] - occupied[LAST].to_numpy(), -1, grid.width)
    return pl.DataFrame({INDEX: edges.head(count), FINISHED: finished})
