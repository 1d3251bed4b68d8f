"""The operator that finds changes in files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ecp_polars import Tracker
from ecp_polars.airflow.arguments import as_names
from ecp_polars.airflow.context import RunTimes
from ecp_polars.airflow.new_files import read_new_files
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator, Rows
from ecp_polars.airflow.ownership import digest
from ecp_polars.airflow.storage import files_of, scan, split_connection
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.tracking.plan import UNATTENDED_DEFAULTS
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.stream.batch import Batch
from ecp_polars.tracking.stream.progress import Progress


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

    def read_unseen(
        self, tracker: Tracker, times: RunTimes, progress: Progress, shard: Shard | None
    ) -> Batch:
        wanted, options = self.what_to_read()
        if (files := files_of(self.source, self.conn_id, options)) is None:
            table, _ = self.read(tracker, times, shard)
            if self.is_raw:
                return Batch(progress.unseen_buckets(table, wanted.times[0]), is_whole=True)
            return Batch(progress.unseen(table, as_names(self.by), wanted.times[0]))
        # A few rows may not show which columns are numbers, and the ledger knows.
        wanted = replace(wanted, values=wanted.values or tracker.ledger.settings.get("columns", ()))
        rows, consumed = read_new_files(files, progress.consumed, wanted, options, times)
        nothing = pl.DataFrame() if self.is_raw else progress.columns
        new = nothing if rows is None else self.filter_to_period(rows, times)
        return Batch(new, None, consumed)

    def source_digests(self) -> tuple[str, str]:
        return digest(self._unrendered, split_connection(self.source, None)[0]), digest(None, {})
