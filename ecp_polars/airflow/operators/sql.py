"""Changes in a database."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from ecp_polars import Tracker
from ecp_polars.airflow.arguments import at_parse_time, names
from ecp_polars.airflow.context import RunTimes
from ecp_polars.airflow.database import Database
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator, Rows
from ecp_polars.airflow.ownership import digest, is_chosen
from ecp_polars.frames.arguments.times import Period
from ecp_polars.options.docstrings import explained
from ecp_polars.sql.lookback import Reach, fetch_lookback
from ecp_polars.sql.query import Query, unordered_rows
from ecp_polars.tracking.future_rows import MOST_STRAYS
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.plan import UNATTENDED
from ecp_polars.tracking.recent import Shard

SQL_FIELDS = ("conn_id", "hook_params", "table", "sql", "parameters")


@explained(options=SHARED_ARGUMENTS, defaults=UNATTENDED)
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
        with at_parse_time(self.task_id):
            self._unrendered.check_connection()

    def prepare_template(self) -> None:
        """Note the query's own text, once Airflow has read it from its file."""
        self._unrendered = Database.of(self)

    def read(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Rows:
        by = names(self.by)

        def chosen(keys: pl.DataFrame) -> list[bool]:
            return [shard is None or shard.holds(name) for name in group_names(keys, by)]

        with Database.of(self).opened() as source:
            if self.time is None:
                return Rows(unordered_rows(source, *self.reading()))
            query = Query(source, *self.reading(), times.first())
            period = Period(times.first()) if query.dtype == pl.Null else times.period(query.dtype)
            reach = Reach(
                by, period, tracker.lookback, MOST_STRAYS, chosen if shard and by else None
            )
            rows, unread = fetch_lookback(query, reach)
        return Rows(self.in_period(rows, times), unread)

    def digests(self) -> tuple[str, str]:
        given = self._unrendered
        table = digest(
            [given.conn_id, given.table, given.sql], [self.conn_id, self.table, self.sql]
        )
        selection = digest(given.parameters, self.parameters or {})
        # A value that a template writes into the query is a parameter too.
        return table, digest(None, [selection, self.sql]) if is_chosen(given.sql) else selection
