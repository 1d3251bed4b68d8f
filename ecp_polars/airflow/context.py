"""What operators and sensors share while a task runs: its name, its times and error handling."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, time, tzinfo
from typing import Any, NamedTuple, Self

import polars as pl
from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowNotFoundException,
    Context,
)

from ecp_polars.errors import EcpWarning, InputError, MissingExtraError, UnfinishedError
from ecp_polars.frames.arguments.durations import check_span, is_duration, offset_times
from ecp_polars.frames.arguments.times import Period, bound_for
from ecp_polars.reading.reader import reading
from ecp_polars.report.wording import printable


@contextmanager
def task_error_handling(log: Any) -> Iterator[None]:
    """Fail without retries on a permanent error, let other errors retry, and log warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", printable(str(message)))
        try:
            with reading("the source"):
                yield
        except Exception as error:
            if is_permanent(error):
                raise AirflowFailException(str(error)) from None
            raise


def is_permanent(error: Exception) -> bool:
    """Say whether a retry would meet the same error. A half-written file may yet be finished."""
    is_misuse = isinstance(error, InputError | MissingExtraError | AirflowNotFoundException)
    return is_misuse and not isinstance(error, UnfinishedError)


def is_run_by_airflow(operator: object, context: Context) -> bool:
    """Say whether this operator is the running task, and is not just called from another task."""
    return getattr(context.get("ti"), "task", None) is operator


class RunName(NamedTuple):
    """Names one task in one DAG run, the same on every try. As text, it is a ledger's `run_id`."""

    dag_id: str
    task_id: str
    map_index: int  # This is -1 for a task that is not mapped.
    run_id: str

    @classmethod
    def of(cls, task: Any, context: Context) -> Self:
        index = getattr(context.get("ti"), "map_index", None)
        run_id = context.get("run_id") or context["dag_run"].run_id
        return cls(task.dag_id, task.task_id, index if isinstance(index, int) else -1, run_id)

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Undo `str`. Return None for the id of a run that no operator made."""
        match = re.fullmatch(r"([^/]+)/([^/\[]+)(?:\[(\d+)\])?/(.+)", text, re.DOTALL)
        return cls(match[1], match[2], int(match[3] or -1), match[4]) if match else None

    def __str__(self) -> str:
        mapped = f"[{self.map_index}]" if self.map_index >= 0 else ""
        return f"{self.dag_id}/{self.task_id}{mapped}/{self.run_id}"


@dataclass(frozen=True)
class RunTimes:
    """The times that decide which rows a run may see."""

    start: datetime | None  # The data interval starts here. A run may have no interval.
    end: datetime | None  # Without an interval, this is the time for which the run was started.
    zone: tzinfo  # Times without a zone are taken to be in the DAG's.
    since: Any  # This and `until` are the task's arguments.
    until: Any

    @classmethod
    def of(cls, context: Context, since: Any, until: Any) -> Self:
        """Read a context. Which of Airflow's times it has depends on what started the run."""
        start = _first_time(context, "data_interval_start")
        end = _first_time(context, "data_interval_end", "logical_date", "run_after")
        zone = getattr(context.get("dag"), "timezone", None) or UTC
        return cls(start if start != end else None, end, zone, since, until)

    def absolute_since(self) -> Any:
        """Return `since`. If it is a duration, count it back from `until` or the run's end."""
        if not is_duration(self.since):
            return self.since
        end = bound_for(pl.Datetime(), self.until or self.end or datetime.now(UTC), self.zone)
        back = f"-{check_span('since', self.since, 1)}"
        return offset_times(pl.Series([end]), back, "since").item()

    def period(self, dtype: pl.DataType) -> Period:
        """Return the range of `order_by` values that the run may see."""
        high = self.bound(dtype, self.until)
        if self.until is None:
            high = self.schedule_bound(dtype, self.end)
        return Period(self.bound(dtype, self.absolute_since()), high)

    def bound(self, dtype: pl.DataType, value: Any) -> Any:
        """Convert a value, which may be None, so that it compares with a column of `dtype`."""
        return None if value is None or dtype == pl.Null else bound_for(dtype, value, self.zone)

    def schedule_bound(self, dtype: pl.DataType, moment: datetime | None) -> Any:
        """Convert one of Airflow's times to a bound. For dates, leave out an unfinished day."""
        if moment is None or dtype not in (pl.Date, pl.Datetime):
            return None
        bound = bound_for(dtype, moment, self.zone)
        return datetime.combine(bound.date(), time()) if dtype == pl.Date else bound

    def now(self) -> datetime | None:
        """Return the earlier of `until` and the run's end. A series far behind that is stale."""
        utc = pl.Datetime("us", "UTC")
        ends = [self.bound(utc, end) for end in (self.until, self.end) if end is not None]
        return min(ends).astimezone(self.zone) if ends else None


def _first_time(context: Context, *names: str) -> datetime | None:
    """Return the first of the named times that the context or its DAG run has."""
    run = context.get("dag_run")
    found = (context.get(name) or getattr(run, name, None) for name in names)
    return next((value for value in found if isinstance(value, datetime)), None)
