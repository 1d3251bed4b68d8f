"""With `bucket`, the stage before all others: raw rows become a table with a row for each bucket.

The later stages take that table for the caller's. So `lookback`, `settle` and the other options
that count rows count buckets, and a stream stores the buckets' summaries.
"""

import math
from dataclasses import replace

import polars as pl

from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.arguments.times import from_json, given_time_as_json, times_as_numbers
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.completion import completed
from ecp_polars.frames.raw.grid import Cut, without_misdated
from ecp_polars.frames.raw.request import RawRequest
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.storage.rows import RowStore
from ecp_polars.tracking.stream.batch import Batch
from ecp_polars.tracking.stream.buckets import StoredBuckets
from ecp_polars.tracking.stream.spans import summarise_batch


def as_buckets(batch: Batch, plan: Plan, store: RowStore | None = None) -> tuple[Batch, Plan]:
    """Summarise a table or, with a `store`, merge a batch into the stored summaries.

    Returns all the summaries, and a plan that knows how many groups share the significance level.
    """
    if plan.settings.table.bucket is None:
        return batch, plan
    stored = StoredBuckets.read(store) if store is not None and store.index else None
    rows, notices, cut = batch.frame.lazy(), list[Notice](), batch.cut
    if stored is not None and _is_empty(rows):
        summaries = stored.table
    else:
        rows, request = _request(rows, plan, stored)
        if store is not None:
            request = replace(request, layout=request.layout.measuring(rows, notices))
            summaries = summarise_batch(rows, request.layout)
            if stored is not None:
                summaries = stored.with_batch(
                    rows, summaries, request.layout, is_whole=batch.is_whole
                )
        else:
            if cut is None and (cut := _lookback_cut(rows, request, plan)) is not None:
                rows = rows.filter(cut.keeps(column_named(plan.time)))
            summaries = request.summaries(rows, notices)
    names, dtype = [*plan.by, plan.time], summaries.schema[plan.time]
    now = -math.inf if batch.now is None else from_json(given_time_as_json(batch.now, dtype))
    since = stored.since if stored is not None else cut and cut.start
    table = completed(
        summaries,
        names,
        plan.settings,
        notices,
        now=now,
        since=since,
        keeps_later_rows=store is not None,
    )
    announce(notices)
    keys = table.select(*map(column_named, plan.by), __ecp_older=pl.lit(cut.older if cut else 0))
    unread = keys.unique() if stored is None else None
    if stored is not None:
        table = stored.without_trimmed(table)
    return batch._replace(frame=table, unread=unread), counting_groups(plan, keys.n_unique())


def counting_groups(plan: Plan, count: int) -> Plan:
    """Tell a plan with `bucket` how many groups there are, since a run may analyse only some."""
    if plan.settings.table.bucket is None:
        return plan
    return replace(plan, settings=replace(plan.settings, family_size=count))


def _is_empty(rows: pl.LazyFrame) -> bool:
    return not rows.collect_schema() or rows.head(1).collect().is_empty()


def _request(
    rows: pl.LazyFrame, plan: Plan, stored: StoredBuckets | None
) -> tuple[pl.LazyFrame, RawRequest]:
    """Check the plan against the rows. A stream keeps to the columns that it started with."""
    settings, schema = plan.settings, rows.collect_schema()
    if plan.time in schema and not schema[plan.time].is_temporal() and _is_empty(rows):
        # An empty file has no types.
        dtype = pl.Int64 if isinstance(settings.table.bucket, int) else pl.Datetime
        rows = rows.with_columns(pl.lit(None, dtype).alias(plan.time))
    if settings.columns is None and stored is not None:
        settings = replace(settings, columns=stored.columns)
        absent = [name for name in stored.columns if name not in schema]
        rows = rows.with_columns(pl.lit(None).alias(name) for name in absent)
    return rows, RawRequest(RawLayout.of(rows.collect_schema(), settings), settings)


def _lookback_cut(rows: pl.LazyFrame, request: RawRequest, plan: Plan) -> Cut | None:
    """Find where the lookback starts, by a pass that reads only the times."""
    if not isinstance(lookback := plan.tracking.lookback, int | str):
        return None
    grid = request.layout.grid
    start = grid.start(column_named(plan.time)).alias("start")
    counts = rows.group_by(start).len().drop_nulls().sort("start").collect(engine="streaming")
    if counts.is_empty():
        return None
    sizes = counts["len"].cast(pl.Float64).to_numpy()
    starts = counts["start"][without_misdated(times_as_numbers(counts["start"]), sizes, grid.width)]
    return grid.cut(starts.head(1), starts.tail(1), lookback)
