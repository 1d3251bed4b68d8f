"""The base of the sensors: it checks on a worker, or defers to the triggerer."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    BaseSensorOperator,
    Context,
)

from ecp_polars.airflow.arguments import (
    check_known_arguments,
    from_default_args,
    naming_the_task,
    parse_rendered,
)
from ecp_polars.airflow.context import RunName, RunTimes, task_error_handling
from ecp_polars.airflow.operators.options import parse_options
from ecp_polars.airflow.sensors.trigger import NewRowsTrigger
from ecp_polars.airflow.sensors.watch import Watch, serialise_times
from ecp_polars.airflow.storage import split_connection
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_integer
from ecp_polars.reading.options import ReadOptions
from ecp_polars.report.wording import printable


class _PermanentError(AirflowFailException):
    """The table or an argument is wrong. This fails the task even with `soft_fail`."""


class BaseNewRowsSensor(BaseSensorOperator):
    """Waits until a table has `min_rows` new rows before the end of the run's interval.

    Parameters
    ----------
    min_rows
        How many new rows to wait for.
    ledger
        Rows are new if they are later than any that this ledger's runs have seen. A run that the
        ledger has recorded, such as a cleared one, does not wait.
    since
        Rows are new only from this value on, or within a duration such as "2d" before `until`.
        With neither this nor `ledger`, all rows are.
    until
        Rows at or after this value do not count. Its default is that of the operators.
    storage_conn_id
        The connection for `ledger`.
    mode
        Airflow's: "reschedule" frees the worker between checks, and "poke" keeps it.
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
        keyword_options, kwargs = partition(kwargs, ReadOptions.names())
        super().__init__(mode=mode, **kwargs)
        self.order_by, self.min_rows, self.deferrable = order_by, min_rows, deferrable
        self.ledger, self.storage_conn_id = ledger, storage_conn_id
        self.since, self.until = since, until
        # `spelling` has the reader's options, under the name that deferred sensors have stored.
        self.spelling = from_default_args(kwargs, ReadOptions.names()) | keyword_options
        with naming_the_task(self.task_id):
            given = {"min_rows": parse_rendered(min_rows), **parse_options(self.spelling)}
            check_known_arguments(_check_arguments, given)

    def table_fields(self) -> dict[str, Any]:
        """Return the fields `files` and `database` of a `Watch`."""
        raise NotImplementedError

    def poke(self, context: Context) -> bool:
        """Say whether there are enough new rows."""
        try:
            with task_error_handling(self.log):
                is_ready, reason = self._watch(context).check()
        except AirflowFailException as error:
            raise _PermanentError(str(error)) from None
        self.log.info("%s", printable(reason))
        return is_ready

    def execute(self, context: Context) -> Any:
        if not self.deferrable:
            with _without_skipping_errors(self):
                return super().execute(context)
        if not self.poke(context):
            trigger = NewRowsTrigger(vars(self._watch(context)), self.poke_interval)
            timeout = timedelta(seconds=self.timeout)
            self.defer(trigger=trigger, method_name="woken", timeout=timeout)
        return None

    def resume_execution(self, *args: Any, **kwargs: Any) -> Any:
        with _without_skipping_errors(self):
            return super().resume_execution(*args, **kwargs)

    def woken(self, context: Context, event: dict[str, Any]) -> None:
        """Succeed, or raise the trigger's error. Deferred tasks store this method's name."""
        if "error" in event:
            raise (_PermanentError if event["is_final"] else OSError)(event["error"])
        self.log.info("%s", printable(event["reason"]))

    def _watch(self, context: Context) -> Watch:
        min_rows, spelling = parse_rendered(self.min_rows), parse_options(self.spelling)
        _check_arguments({"min_rows": min_rows, **spelling})
        ledger = list(split_connection(self.ledger, self.storage_conn_id)) if self.ledger else None
        return Watch(
            **self.table_fields(),
            spelling=spelling,
            order_by=str(self.order_by),
            min_rows=min_rows,
            ledger=ledger,
            dag_id=self.dag_id,
            run_id=RunName.of(self, context).run_id,
            is_repeated=getattr(context.get("ti"), "try_number", 1) > 1,
            **serialise_times(RunTimes.of(context, self.since, self.until)),
        )


def _check_arguments(arguments: dict[str, Any]) -> None:
    _, others = ReadOptions.take(arguments)
    check_integer("min_rows", others.get("min_rows", 1), 1)


@contextmanager
def _without_skipping_errors(sensor: BaseSensorOperator) -> Iterator[None]:
    """Let `soft_fail` skip on a timeout only. Airflow would also skip for a wrong column."""
    try:
        yield
    except AirflowSkipException as skip:
        if isinstance(skip.__cause__, _PermanentError) and not sensor.never_fail:
            raise skip.__cause__ from None
        raise
