"""The operator that finds changes in files."""

from collections.abc import Sequence
from typing import Any

from ecp_polars import Tracker
from ecp_polars.airflow.context import RunTimes
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator, Rows
from ecp_polars.airflow.ownership import digest
from ecp_polars.airflow.storage import scan, split_connection
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.tracking.plan import UNATTENDED_DEFAULTS
from ecp_polars.tracking.recent import Shard


@with_parameter_docs(options=SHARED_ARGUMENTS, defaults=UNATTENDED_DEFAULTS)
class ChangePointOperator(BaseChangePointOperator):
    """Finds the changes in files. Returns counts, paths and a summary.

    Parameters
    ----------
    source
        A file, folder, glob or URL, in any format that `ecp-polars detect` reads.
    conn_id
        The connection for `source` and, unless `storage_conn_id` is given, for what is written.

    Examples
    --------
    >>> detect = ChangePointOperator(
    ...     task_id="detect",
    ...     source="/data/latency/*.parquet",
    ...     by="service",
    ...     order_by="time",
    ...     ledger="/data/ledger",
    ...     lookback="180d",
    ... )
    """

    template_fields: Sequence[str] = ("source", "conn_id", *BaseChangePointOperator.template_fields)

    def __init__(self, *, source: Any, conn_id: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.source, self.conn_id = source, conn_id
        self.storage_conn_id = self.storage_conn_id or conn_id
        self._unrendered = source

    def read(self, tracker: Tracker, times: RunTimes, shard: Shard | None = None) -> Rows:
        rows = scan(self.source, self.conn_id, *self.what_to_read())
        return self.filter_to_period(rows, times), None

    def source_digests(self) -> tuple[str, str]:
        return digest(self._unrendered, split_connection(self.source, None)[0]), digest(None, {})
