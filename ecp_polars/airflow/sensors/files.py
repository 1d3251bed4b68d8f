"""The sensor that waits for rows in files."""

from collections.abc import Sequence
from typing import Any

from ecp_polars.airflow.operators.files import ChangePointOperator
from ecp_polars.airflow.sensors.base import BaseNewRowsSensor
from ecp_polars.airflow.storage import split_connection
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.reading.options import ReadOptions


@with_parameter_docs(BaseNewRowsSensor, ChangePointOperator, options=arguments_of(ReadOptions))
class NewRowsSensor(BaseNewRowsSensor):
    """Waits until files have `min_rows` new rows before the end of the run's interval.

    Parameters
    ----------
    conn_id
        The connection for `source` and, unless `storage_conn_id` is given, for `ledger`.

    Examples
    --------
    >>> wait = NewRowsSensor(
    ...     task_id="wait", source="/data/latency", order_by="time", ledger="/data/ledger"
    ... )
    """

    template_fields: Sequence[str] = ("source", "conn_id", *BaseNewRowsSensor.template_fields)

    def __init__(
        self,
        *,
        source: Any,
        order_by: str,
        min_rows: int = 1,
        ledger: Any = None,
        since: Any = None,
        conn_id: str | None = None,
        storage_conn_id: str | None = None,
        mode: str = "reschedule",
        until: Any = None,
        deferrable: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            order_by=order_by,
            min_rows=min_rows,
            ledger=ledger,
            since=since,
            until=until,
            storage_conn_id=storage_conn_id or conn_id,
            mode=mode,
            deferrable=deferrable,
            **kwargs,
        )
        self.source, self.conn_id = source, conn_id

    def table_fields(self) -> dict[str, Any]:
        return {"files": list(split_connection(self.source, self.conn_id)), "database": None}
