"""Changes in a database."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa
from airflow.providers.common.sql.hooks.sql import DbApiHook
from airflow.sdk import BaseHook, Context

from ecp_polars import Tracker
from ecp_polars.airflow.context import names
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator
from ecp_polars.errors import InputError
from ecp_polars.frames.durations import moved
from ecp_polars.options.docstrings import explained
from ecp_polars.tables.sql import Query
from ecp_polars.tracking.plan import UNATTENDED


@explained(options=SHARED_ARGUMENTS, defaults=UNATTENDED)
class SqlChangePointOperator(BaseChangePointOperator):
    """Finds the changes in a table or a query. Returns counts, paths and a summary.

    Parameters
    ----------
    conn_id
        A connection whose hook is a `DbApiHook`.
    table
        A table or view, as "name" or "schema.name".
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

    template_fields: Sequence[str] = (
        "conn_id",
        "table",
        "sql",
        "parameters",
        *BaseChangePointOperator.template_fields,
    )
    template_ext: Sequence[str] = (".sql",)

    def __init__(
        self,
        *,
        conn_id: str,
        table: str | None = None,
        sql: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.conn_id, self.table, self.sql, self.parameters = conn_id, table, sql, parameters

    def read(self, tracker: Tracker, context: Context) -> tuple[pl.LazyFrame, pl.DataFrame | None]:
        hook = BaseHook.get_hook(self.conn_id)
        if not isinstance(hook, DbApiHook):
            raise InputError(f"The connection {self.conn_id!r} is not to a SQL database.")
        engine = hook.get_sqlalchemy_engine({"hide_parameters": True, "poolclass": sa.NullPool})
        try:
            with engine.connect() as connection:
                query = Query(
                    connection,
                    *self.reading(),
                    table=self.table,
                    sql=self.sql,
                    parameters=self.parameters,
                )
                since, until = self._range(query, tracker.lookback, context)
                rows = query.rows(since, until)
                unread = None if since is None else query.counts_before(names(self.by), since)
        except sa.exc.DBAPIError as error:
            # SQLite reports a wrong query in the class that others keep for a lost connection.
            wrong = isinstance(error, sa.exc.ProgrammingError | sa.exc.DataError)
            if wrong or re.search("no such (table|column|function)|syntax error", str(error.orig)):
                raise InputError(f"The database refused the query: {error.orig}") from error
            raise
        return self.before_end(rows, context), unread

    def _range(self, query: Query, lookback: int | str | None, context: Context) -> tuple[Any, Any]:
        """Return the times between which every group's lookback lies."""
        if self.order_by is None:
            return None, None
        until = self.end(query.newest().dtype, context)
        if lookback is None:
            return None, until
        starts = query.starts(names(self.by), lookback if isinstance(lookback, int) else 1, until)
        if isinstance(lookback, str) and len(starts):
            starts = moved(starts, f"-{lookback}", f"lookback={lookback!r}")
        return starts.min(), until
