"""What operators and sensors take from a task's context: its name, its times, and retries."""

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
from ecp_polars.frames.arguments.durations import check_span, is_duration, moved
from ecp_polars.frames.arguments.times import Period, bound_for
from ecp_polars.reading.reader import reading
from ecp_polars.report.wording import printable


@contextmanager
def task_rules(log: Any) -> Iterator[None]:
    """Fail for good on what a retry cannot mend, let all else retry, and log warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", printable(str(message)))
        try:
            with reading("the source"):
                yield
        except Exception as error:
            if is_final(error):
                raise AirflowFailException(str(error)) from None
            raise


def is_final(error: Exception) -> bool:
    """Say whether trying again is of no use."""
    wrong = isinstance(error, InputError | MissingExtraError | AirflowNotFoundException)
    return wrong and not isinstance(error, UnfinishedError)


def is_the_task(operator: object, context: Context) -> bool:
    """Say whether Airflow runs this operator, and not some task that merely calls it."""
    return getattr(context.get("ti"), "task", None) is operator


class RunName(NamedTuple):
    """One task's part in one run, alike on every try. As text, it is a ledger's `run_id`."""

    dag_id: str
    task_id: str
    map_index: int
    run_id: str

    @classmethod
    def of(cls, dag_id: str, task_id: str, context: Context) -> Self:
        """Name the task that is running."""
        index = getattr(context.get("ti"), "map_index", None)
        run_id = context.get("run_id") or context["dag_run"].run_id
        return cls(dag_id, task_id, index if isinstance(index, int) else -1, run_id)

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Undo `str`. A run that was not made by an operator gives None."""
        match = re.fullmatch(r"([^/]+)/([^/\[]+)(?:\[(\d+)\])?/(.+)", text, re.DOTALL)
        return cls(match[1], match[2], int(match[3] or -1), match[4]) if match else None

    def __str__(self) -> str:
        mapped = f"[{self.map_index}]" if self.map_index >= 0 else ""
        return f"{self.dag_id}/{self.task_id}{mapped}/{self.run_id}"


@dataclass(frozen=True)
class RunTimes:
    """Where a run stands in time.

    Attributes
    ----------
    start, end
        Its data interval. Without one, `end` is the time for which it was started.
    zone
        The DAG's, in which times without one are read.
    since, until
        The task's own bounds, or None.
    """

    start: datetime | None
    end: datetime | None
    zone: tzinfo
    since: Any
    until: Any

    @classmethod
    def of(cls, context: Context, since: Any, until: Any) -> Self:
        """Read a context. Few runs have all of Airflow's times."""
        start = _moment(context, "data_interval_start")
        end = _moment(context, "data_interval_end", "logical_date", "run_after")
        zone = getattr(context.get("dag"), "timezone", None) or UTC
        return cls(start if start != end else None, end, zone, since, until)

    def first(self) -> Any:
        """Return `since`, or if that is a duration, the time so long before the end."""
        if not is_duration(self.since):
            return self.since
        end = bound_for(pl.Datetime(), self.until or self.end or datetime.now(UTC), self.zone)
        return moved(pl.Series([end]), f"-{check_span('since', self.since, 1)}", "since").item()

    def period(self, dtype: pl.DataType) -> Period:
        """Return the values of `order_by` that the run may see."""
        high = self.bound(dtype, self.until)
        if self.until is None:
            high = self.scheduled(dtype, self.end)
        return Period(self.bound(dtype, self.first()), high)

    def bound(self, dtype: pl.DataType, value: Any) -> Any:
        """Return a value, or None, in a form that compares with a column."""
        return None if value is None or dtype == pl.Null else bound_for(dtype, value, self.zone)

    def scheduled(self, dtype: pl.DataType, moment: datetime | None) -> Any:
        """Return one of Airflow's times as a bound. A date stands for a day, which must be over."""
        if moment is None or dtype not in (pl.Date, pl.Datetime):
            return None
        bound = bound_for(dtype, moment, self.zone)
        return datetime.combine(bound.date(), time()) if dtype == pl.Date else bound

    def now(self) -> datetime | None:
        """Return the time that a table of dates or times should have reached."""
        instant = pl.Datetime("us", "UTC")
        ends = [self.bound(instant, end) for end in (self.until, self.end) if end is not None]
        return min(ends).astimezone(self.zone) if ends else None


def _moment(context: Context, *names: str) -> datetime | None:
    """Return the first of these times that the run has."""
    run = context.get("dag_run")
    found = (context.get(name) or getattr(run, name, None) for name in names)
    return next((value for value in found if isinstance(value, datetime)), None)
