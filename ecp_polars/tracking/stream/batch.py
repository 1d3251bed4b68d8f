"""Checking a batch of new rows, before any of them is stored."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError, warn
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.series import series_to_test
from ecp_polars.frames.arguments.names import column_named, unnamed, with_types
from ecp_polars.frames.arguments.variables import TICKS_PER_SECOND
from ecp_polars.frames.raw.grid import Cut
from ecp_polars.report.wording import count
from ecp_polars.tracking.keys import check_key, check_time_type
from ecp_polars.tracking.lookback import Lookback
from ecp_polars.tracking.plan import Frame, Plan
from ecp_polars.tracking.recent import Shard, is_untimed
from ecp_polars.tracking.storage.rows import NewRows, RowStore


class Batch(NamedTuple):
    """The table that a run is given, and what an operator knows of it."""

    frame: Frame
    unread: pl.DataFrame | None = None  # as for `Tracker.run`
    consumed: Sequence[str] | None = None  # as `RowStore` is to have it after this run
    # The others are for `bucket`.
    now: Any = None  # as for `Tracker.run`
    cut: Cut | None = None  # if older buckets were not read
    is_whole: bool = False  # whether a stream's batch has all the rows of each of its buckets


def read_batch(frame: Frame, plan: Plan, store: RowStore, shard: Shard | None) -> NewRows:
    """Return the rows by group and time, in types that the stored rows fit. `starts` are all 0."""
    rows = frame.lazy()
    if store.index and (not rows.collect_schema() or rows.head(1).collect().is_empty()):
        rows = store.columns.lazy()  # an empty table may have any columns, or none
    schema = rows.collect_schema()
    layout = plan.layout(schema, is_sharded=shard is not None)
    rows = rows.select(map(column_named, layout.sources(schema)))
    table = storable(_with_times(rows.collect(), plan))
    if store.index:
        table = _like_stored(table, plan, store)
    ordered = as_lookback(table, plan)
    if ordered.is_plain:  # a computed column needs the older rows, so the analysis checks it
        series_to_test(ordered.panel, plan.settings, Audit())
    names, order, counts = ordered.names, ordered.panel.order, np.diff(ordered.panel.edges)
    if shard is not None:
        is_kept = np.array(list(map(shard.contains, names)), bool)
        names = [name for name in names if shard.contains(name)]
        order, counts = order[is_kept.repeat(counts)], counts[is_kept]
    return NewRows(table[order], names, np.zeros_like(counts), counts)


def as_lookback(table: pl.DataFrame, plan: Plan) -> Lookback:
    """Order a table's rows, without summarising its groups."""
    layout = plan.layout(table.schema)
    return Lookback(plan, table.select(**layout.inputs), {}, layout.is_plain)


def _with_times(table: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """Refuse rows without a time or, with `on_error="skip"`, drop them."""
    timed = table.filter(~is_untimed(table.lazy(), plan.time))
    if untimed := table.height - timed.height:
        problem = f"order_by column {plan.time!r} is null or NaN in {count(untimed, 'row')}"
        if not plan.settings.panel.skips:
            raise InputError(f"{problem}. Fill or drop them.")
        warn(f"{problem}, which cannot be stored. Fill them, and append them again.")
    return timed


def storable(table: pl.DataFrame) -> pl.DataFrame:
    """Turn categories into text, since each batch may have other ones."""
    for name, dtype in table.schema.items():
        if dtype == pl.Object:
            raise InputTypeError(f"Column {name!r} holds objects, which cannot be stored. Cast it.")
    labels = [name for name, dtype in table.schema.items() if dtype in (pl.Categorical, pl.Enum)]
    return with_types(table, dict.fromkeys(labels, pl.String()))


def _like_stored(table: pl.DataFrame, plan: Plan, store: RowStore) -> pl.DataFrame:
    """Give a batch the stored order of columns, and types that hold both its values and those."""
    stored, time, given = store.columns.schema, plan.time, set(table.columns)
    for name in plan.by:
        check_key(table[name], stored[name], lambda: store.newest)
    check_time_type(time, table.schema[time], stored[time])
    # With `separately`, columns may come and go. Summaries have been merged with the stored ones.
    if plan.settings.table.separately and plan.settings.table.bucket is None:
        both = pl.Schema({**stored, **table.schema})
        absent = [name for name in plan.layout(both).sources(both) if name not in given]
        table = table.hstack([pl.Series().clear(table.height).alias(name) for name in absent])
        given.update(absent)
    shared = [name for name in stored if name in given]
    types = {n: common_type(table[n], stored[n]) for n in shared if n not in plan.by}
    return with_types(table, types).select(map(column_named, dict.fromkeys(shared + table.columns)))


def common_type(column: pl.Series, stored: pl.DataType) -> pl.DataType:
    """Return a type that holds a column's values, and those of the type `stored`."""
    dtype = column.dtype
    if dtype == stored:
        return dtype
    if isinstance(dtype, pl.Datetime) and isinstance(stored, pl.Datetime):
        finer = max(dtype.time_unit, stored.time_unit, key=TICKS_PER_SECOND.__getitem__)
        return pl.Datetime(finer, stored.time_zone)
    both = [pl.Series(dtype=stored).to_frame(), unnamed(column).clear().to_frame()]
    try:
        return pl.concat(both, how="vertical_relaxed").dtypes[0]
    except pl.exceptions.PolarsError as error:
        raise InputTypeError(
            f"Column {column.name!r} is {dtype}, and the ledger stores it as {stored}. Cast it."
        ) from error
