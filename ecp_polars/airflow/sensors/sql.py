"""The sensor that waits for rows in a database."""

from collections.abc import Mapping, Sequence
from typing import Any

from ecp_polars.airflow.arguments import naming_the_task
from ecp_polars.airflow.database import Database
from ecp_polars.airflow.operators.sql import SQL_FIELDS, SqlChangePointOperator
from ecp_polars.airflow.sensors.base import BaseNewRowsSensor
from ecp_polars.errors import InputError
from ecp_polars.options.docstrings import arguments_of, parameters_of, with_parameter_docs
from ecp_polars.reading.options import ReadOptions

SHARED_ARGUMENTS = [
    *parameters_of(BaseNewRowsSensor, SqlChangePointOperator),
    *arguments_of(ReadOptions),
]


@with_parameter_docs(SqlChangePointOperator, options=SHARED_ARGUMENTS)
class SqlNewRowsSensor(BaseNewRowsSensor):
    """Waits until a table or a query has `min_rows` new rows before the end of the run's interval.

    Examples
    --------
    >>> wait = SqlNewRowsSensor(
    ...     task_id="wait", conn_id="warehouse", table="metrics.daily", order_by="day"
    ... )
    """

    template_fields: Sequence[str] = (*SQL_FIELDS, *BaseNewRowsSensor.template_fields)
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
        with naming_the_task(self.task_id):
            Database.of(self).check_connection()
            if hook is not None and self.deferrable:
                raise InputError("A hook cannot go to the triggerer. Pass conn_id and hook_params.")

    def table_fields(self) -> dict[str, Any]:
        return {"files": None, "database": vars(Database.of(self))}
