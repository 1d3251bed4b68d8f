"""What the sensors share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Any

from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    BaseSensorOperator,
    Context,
)

from ecp_polars.airflow.arguments import at_parse_time, check_known, inherited, rendered
from ecp_polars.airflow.context import RunName, RunTimes, task_rules
from ecp_polars.airflow.operators.options import read_options
from ecp_polars.airflow.sensors.trigger import NewRowsTrigger
from ecp_polars.airflow.sensors.watch import Watch, spelt_zone
from ecp_polars.airflow.storage import address
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_integer
from ecp_polars.reading.options import ReadOptions
from ecp_polars.report.wording import printable


class _FaultError(AirflowFailException):
    """The table or an argument is wrong, which is no reason to skip."""


class BaseNewRowsSensor(BaseSensorOperator):
    """Waits until a table has `min_rows` new rows before the end of the run's interval.

    Parameters
    ----------
    min_rows
        How many new rows to wait for.
    ledger
        Rows are new if they are later than any that this ledger's runs have seen. A run that the
        ledger has already, such as a cleared one, does not wait.
    since
        Rows are new only from this value on, or within a duration such as "2d" before `until`.
        With neither this nor `ledger`, all rows are.
    until
        Rows at or after this value do not count. Its default is that of the operators.
    storage_conn_id
        The connection for `ledger`.
    mode
        Airflow's: "reschedule" frees the worker between looks, and "poke" keeps it.
    deferrable
        Wait in Airflow's triggerer, which must be able to read the table and the ledger.
    """

    template_fields: Sequence[str] = (
        *("order_by", "min_rows", "ledger", "since", "until", "storage_conn_id", "spelling"),
    )

    def __init__(
        self,
        *,
        order_by: str,
        min_rows: int = 1,
        ledger: Any = None,
        since: Any = None,
        until: Any = None,
        storage_conn_id: str | None = None,
        mode: str = "reschedule",
        deferrable: bool = False,
        **kwargs: Any,
    ) -> None:
        own, kwargs = partition(kwargs, ReadOptions.names())
        super().__init__(mode=mode, **kwargs)
        self.order_by, self.min_rows, self.deferrable = order_by, min_rows, deferrable
        self.ledger, self.storage_conn_id = ledger, storage_conn_id
        self.since, self.until = since, until
        self.spelling = inherited(kwargs, ReadOptions.names()) | own
        with at_parse_time(self.task_id):
            check_known(_check, {"min_rows": rendered(min_rows), **read_options(self.spelling)})

    def table_fields(self) -> dict[str, Any]:
        """Return the `files` and the `database` of a `Watch`."""
        raise NotImplementedError

    def poke(self, context: Context) -> bool:
        """Count the new rows."""
        try:
            with task_rules(self.log):
                is_ready, reason = self._watch(context).look()
        except AirflowFailException as error:
            raise _FaultError(str(error)) from None
        self.log.info("%s", printable(reason))
        return is_ready

    def execute(self, context: Context) -> Any:
        """Wait."""
        if not self.deferrable:
            with _faults_shown(self):
                return super().execute(context)
        if not self.poke(context):
            trigger = NewRowsTrigger(vars(self._watch(context)), self.poke_interval)
            timeout = timedelta(seconds=self.timeout)
            self.defer(trigger=trigger, method_name="woken", timeout=timeout)
        return None

    def resume_execution(self, *args: Any, **kwargs: Any) -> Any:
        """Go on after the trigger."""
        with _faults_shown(self):
            return super().resume_execution(*args, **kwargs)

    def woken(self, context: Context, event: dict[str, Any]) -> None:
        """Succeed, or raise what the trigger met."""
        if "error" in event:
            raise (_FaultError if event["is_final"] else OSError)(event["error"])
        self.log.info("%s", printable(event["reason"]))

    def _watch(self, context: Context) -> Watch:
        min_rows, spelling = rendered(self.min_rows), read_options(self.spelling)
        _check({"min_rows": min_rows, **spelling})
        times = RunTimes.of(context, self.since, self.until)
        return Watch(
            **self.table_fields(),
            spelling=spelling,
            order_by=str(self.order_by),
            min_rows=min_rows,
            ledger=list(address(self.ledger, self.storage_conn_id)) if self.ledger else None,
            dag_id=self.dag_id,
            run_id=RunName.of(self.dag_id, self.task_id, context).run_id,
            is_repeated=getattr(context.get("ti"), "try_number", 1) > 1,
            start=_spelt(times.start),
            end=_spelt(times.end),
            zone=spelt_zone(times.zone),
            since=_spelt(times.first()),
            until=_spelt(self.until),
        )


def _spelt(bound: Any) -> Any:
    return bound.isoformat() if isinstance(bound, date) else bound


def _check(arguments: dict[str, Any]) -> None:
    _, others = ReadOptions.take(arguments)
    check_integer("min_rows", others.get("min_rows", 1), 1)


@contextmanager
def _faults_shown(sensor: BaseSensorOperator) -> Iterator[None]:
    """Keep `soft_fail` to rows that never came. Airflow would also skip for a wrong column."""
    try:
        yield
    except AirflowSkipException as skip:
        if isinstance(skip.__cause__, _FaultError) and not sensor.never_fail:
            raise skip.__cause__ from None
        raise
