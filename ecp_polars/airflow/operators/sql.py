"""The operator that finds changes in a database."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ecp_polars import Tracker
from ecp_polars.airflow.arguments import as_names, naming_the_task
from ecp_polars.airflow.context import RunTimes
from ecp_polars.airflow.database import Database
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator, Rows
from ecp_polars.airflow.ownership import digest, uses_params_or_conf
from ecp_polars.frames.arguments.durations import check_bucket
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.arguments.times import Period, Seen
from ecp_polars.frames.raw.columns import RawLayout
from ecp_polars.frames.raw.grid import Grid
from ecp_polars.frames.raw.summaries import analysed_columns
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.reading.options import Wanted
from ecp_polars.runtime.notices import Notice, announce
from ecp_polars.sql.buckets import fetch_buckets, fetch_sample
from ecp_polars.sql.lookback import RowRequest, fetch_lookback
from ecp_polars.sql.query import Query, fetch_unordered
from ecp_polars.tracking.future_rows import MAX_FUTURE_ROWS
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import UNATTENDED_DEFAULTS
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.stream.batch import Batch
from ecp_polars.tracking.stream.progress import Progress

SQL_FIELDS = ("conn_id", "hook_params", "table", "sql", "parameters")


@with_parameter_docs(options=SHARED_ARGUMENTS, defaults=UNATTENDED_DEFAULTS)
class SqlChangePointOperator(BaseChangePointOperator):
    """Finds the changes in a table or a query. Returns counts, paths and a summary.

    Parameters
    ----------
    conn_id
        A connection whose hook is a `DbApiHook`, or one to Databricks.
    hook_params
        Keywords for that hook.
    hook
        In place of `conn_id`: a `DbApiHook`.
    table
        A table or view, as "name", "schema.name" or "catalog.schema.name".
    sql
        In place of `table`: a SELECT.
    parameters
        The values to bind to the `:name` placeholders of `sql`.

    Examples
    --------
    >>> detect = SqlChangePointOperator(
    ...     task_id="detect", conn_id="warehouse", table="metrics.daily", order_by="day"
    ... )
    """

    template_fields: Sequence[str] = (*SQL_FIELDS, *BaseChangePointOperator.template_fields)
    template_ext: Sequence[str] = (".sql",)

    def __init__(
        self,
        *,
        conn_id: str | None = None,
        table: str | None = None,
        sql: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        hook_params: Mapping[str, Any] | None = None,
        hook: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.conn_id, self.hook, self.hook_params = conn_id, hook, hook_params
        self.table, self.sql, self.parameters = table, sql, parameters
        self._unrendered = Database.of(self)
        with naming_the_task(self.task_id):
            self._unrendered.check_connection()

    def prepare_template(self) -> None:
        """Record the unrendered query, now that Airflow has read it from any .sql file."""
        self._unrendered = Database.of(self)

    def read(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Rows:
        return self._fetch(tracker, times, shard, None)

    def read_batch(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Batch:
        if self.is_raw and not self.is_stream:
            return self._fetch_buckets(tracker, times, None)
        return super().read_batch(tracker, times, shard)

    def read_unseen(
        self, tracker: Tracker, times: RunTimes, progress: Progress, shard: Shard | None
    ) -> Batch:
        if self.is_raw:
            return self._fetch_buckets(tracker, times, progress)
        seen = partial(progress.groups_of, by=as_names(self.by))
        return Batch(*self._fetch(tracker, times, shard, seen if progress.groups else None))

    def _fetch(
        self,
        tracker: Tracker,
        times: RunTimes,
        shard: Shard | None,
        seen: Callable[[pl.DataFrame], list[Seen | None]] | None,
    ) -> Rows:
        by = as_names(self.by)

        def in_shard(keys: pl.DataFrame) -> list[bool]:
            return [shard is None or shard.contains(name) for name in group_names(keys, by)]

        with Database.of(self).opened() as source:
            if self.time_name is None:
                return fetch_unordered(source, *self.what_to_read()), None
            query = Query(source, *self.what_to_read(), times.absolute_since())
            dtype, select = query.time_dtype, in_shard if shard and by else None
            period = Period(times.absolute_since()) if dtype == pl.Null else times.period(dtype)
            request = RowRequest(by, period, tracker.lookback, MAX_FUTURE_ROWS, select, seen)
            rows, unread = fetch_lookback(query, request)
        return self.filter_to_period(rows, times), unread

    def _fetch_buckets(self, tracker: Tracker, times: RunTimes, progress: Progress | None) -> Batch:
        """Fetch the rows of every group, also for a shard: the groups share their buckets."""
        (wanted, options), since = self.what_to_read(), times.absolute_since()
        with Database.of(self).opened() as source:
            query = Query(source, wanted, options, since)
            if (dtype := query.time_dtype) == pl.Null:
                return Batch(query.to_table([]))
            period, bucket = times.period(dtype), check_bucket(self.parsed_options["bucket"])
            (grid := Grid(bucket, dtype)).check(query.time_name)
            if wanted.others:
                stored = [] if progress is None else analysed_columns(progress.columns.columns)
                chosen = stored or _measurements(fetch_sample(query, period), wanted, bucket)
                query = query.narrowed(
                    replace(wanted, others=False, chosen=[*wanted.chosen, *chosen])
                )
            seen_until = progress and progress.settled_until
            rows, cut = fetch_buckets(query, period, grid, tracker.lookback, seen_until)
        return Batch(self.filter_to_period(rows, times), cut=cut, is_whole=True)

    def source_digests(self) -> tuple[str, str]:
        given = self._unrendered
        table = digest(
            [given.conn_id, given.table, given.sql], [self.conn_id, self.table, self.sql]
        )
        selection = digest(given.parameters, self.parameters or {})
        if uses_params_or_conf(given.sql):  # A value rendered into the query is a parameter too.
            selection = digest(None, [selection, self.sql])
        return table, selection


def _measurements(sample: pl.LazyFrame, wanted: Wanted, bucket: int | str) -> list[str]:
    """Choose the columns that are worth fetching, and warn of the others."""
    options = {
        "order_by": wanted.times,
        "bucket": bucket,
        "by": [n for n in wanted.names if n not in wanted.times],
    }
    layout = RawLayout.of(sample.collect_schema(), Settings.of(None, "auto", options))
    chosen = layout.measuring(sample, notices := list[Notice]()).values
    announce(notices)
    return [column.name for column in chosen]
