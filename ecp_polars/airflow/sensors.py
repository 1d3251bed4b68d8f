"""Waiting until an analysis is worth running."""

from collections.abc import Sequence
from typing import Any

import polars as pl
from airflow.sdk import BaseSensorOperator, Context

from ecp_polars import Ledger
from ecp_polars.airflow.context import location, moment, scan, task_rules, zone
from ecp_polars.airflow.operators.files import ChangePointOperator
from ecp_polars.errors import InputError
from ecp_polars.frames.names import column_named
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.times import bound_for, literal


@explained(ChangePointOperator, options=arguments_of(ReadOptions))
class NewRowsSensor(BaseSensorOperator):
    """Waits until a table has `min_rows` new rows.

    Parameters
    ----------
    min_rows
        How many new rows to wait for.
    conn_id
        The connection for `source` and, unless `storage_conn_id` is given, for `ledger`.
    storage_conn_id
        The connection for `ledger`.
    mode
        Airflow's: "reschedule" frees the worker between looks, and "poke" keeps it.
    ledger
        Rows are new if they are later than any that this ledger's runs have seen. A run whose
        interval the ledger has already passed, a backfill, does not wait.
    since
        In place of `ledger`: rows are new from this value on. With neither, all rows are.

    Examples
    --------
    >>> wait = NewRowsSensor(
    ...     task_id="wait", source="/data/latency", order_by="time", ledger="/data/ledger"
    ... )
    """

    template_fields: Sequence[str] = ("source", "ledger", "since", "conn_id", "storage_conn_id")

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
        **kwargs: Any,
    ) -> None:
        spelling, kwargs = partition(kwargs, ReadOptions.names())
        super().__init__(mode=mode, **kwargs)
        self.source, self.order_by, self.min_rows = source, order_by, min_rows
        self.ledger, self.since, self.spelling = ledger, since, spelling
        self.conn_id, self.storage_conn_id = conn_id, storage_conn_id

    def poke(self, context: Context) -> bool:
        """Count the new rows."""
        with task_rules(self.log):
            check_integer("min_rows", self.min_rows, 1)
            if self.ledger is not None and self.since is not None:
                raise InputError("ledger and since both say which rows are new. Pass one.")
            wanted = Wanted(values=[], times=[self.order_by], unnamed=False)
            spelling = ReadOptions.from_keywords(self.spelling)
            try:
                rows = scan(self.source, self.conn_id, wanted, spelling)
            except FileNotFoundError as error:
                self.log.info("%s", error)
                return False
            dtype, time = rows.collect_schema()[self.order_by], column_named(self.order_by)

            def at(value: Any) -> pl.Expr:
                return literal(bound_for(dtype, value, zone(context)), dtype)

            new = pl.lit(True) if self.since is None else time >= at(self.since)
            if (newest := self._newest_seen()) is not None:
                new, end = time > at(newest), moment(context, "data_interval_end")
                if end and dtype.is_temporal() and pl.select(at(newest) >= at(end)).item():
                    self.log.info("The ledger is already past this run's interval.")
                    return True
            count = int(rows.filter(new).select(pl.len()).collect().item())
        self.log.info("%s new rows, of %s wanted", count, self.min_rows)
        return count >= self.min_rows

    def _newest_seen(self) -> Any:
        """Return the latest time that the ledger's runs have seen, or None."""
        if not self.ledger:
            return None
        ledger = Ledger(location(self.ledger, self.storage_conn_id or self.conn_id))
        return ledger.settings["newest"]
