"""Opens a task's table or query through an Airflow connection."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, Self

import sqlalchemy as sa
from airflow.providers.common.compat.sdk import AirflowException, BaseHook
from airflow.providers.common.sql.hooks.sql import DbApiHook

from ecp_polars.airflow.engines import connect
from ecp_polars.errors import InputError, MissingExtraError
from ecp_polars.sql.source import Source

# SQLite and MySQL raise OperationalError for a wrong query as well as for a lost connection.
WRONG_QUERY = "no such (table|column|function)|syntax error|Unknown column"


@dataclass(frozen=True)
class Database:
    """A task's arguments for a database. A deferred sensor stores the names of these fields."""

    conn_id: str | None
    hook: Any
    hook_params: Mapping[str, Any] | None
    table: str | None
    sql: str | None
    parameters: Mapping[str, Any] | None

    @classmethod
    def of(cls, task: Any) -> Self:
        """Copy a task's arguments as they are now, rendered or not."""
        return cls(*(getattr(task, field.name) for field in fields(cls)))

    def check_connection(self) -> None:
        """Refuse arguments that name no connection, or two."""
        if self.conn_id is None and self.hook is None:
            raise InputError("Pass conn_id= or hook=.")
        if self.hook is not None and self.hook_params:
            raise InputError("hook_params go to the hook of conn_id. With hook=, leave them out.")

    @contextmanager
    def opened(self) -> Iterator[Source]:
        """Connect. A wrong query raises `InputError`, so that the task is not retried."""
        if (self.table is None) == (self.sql is None):
            raise InputError("Pass either table= or sql=.")
        hook, is_customised = self._hook(), self.hook is not None or bool(self.hook_params)
        try:
            with connect(hook, is_customised=is_customised) as connection:
                yield Source(connection, table=self.table, sql=self.sql, parameters=self.parameters)
        except sa.exc.DBAPIError as error:
            is_wrong = isinstance(error, sa.exc.ProgrammingError | sa.exc.DataError)
            if is_wrong or re.search(WRONG_QUERY, str(error.orig)):
                raise InputError(f"The database refused the query: {error.orig}") from error
            raise

    def _hook(self) -> DbApiHook:
        hook = self.hook
        if hook is None:
            hook = _hook_of(str(self.conn_id), dict(self.hook_params or {}))
        if not isinstance(hook, DbApiHook):
            raise InputError(
                f"{type(hook).__name__} is not the hook of a SQL database. Pass a DbApiHook as "
                "hook=, or another conn_id=."
            )
        return hook


def _hook_of(conn_id: str, hook_params: dict[str, Any]) -> Any:
    connection = BaseHook.get_connection(conn_id)
    try:
        if connection.conn_type == "databricks":  # Its default hook runs jobs, not SQL.
            module = import_module("airflow.providers.databricks.hooks.databricks_sql")
            return module.DatabricksSqlHook(conn_id, **hook_params)
        return connection.get_hook(hook_params=hook_params)
    except (ImportError, AirflowException) as error:
        raise MissingExtraError(
            f"The connection {conn_id!r} has no hook: {error}. Install Airflow's provider for "
            f"{connection.conn_type!r}, or pass a DbApiHook as hook=."
        ) from error
    except TypeError as error:
        raise InputError(f"The hook of {conn_id!r} refused hook_params: {error}.") from error
