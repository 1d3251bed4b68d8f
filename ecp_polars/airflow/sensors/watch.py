"""Whether a table has enough new rows. A worker and the triggerer ask alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from ecp_polars import Ledger
from ecp_polars.airflow.context import RunName, RunTimes
from ecp_polars.airflow.database import Database
from ecp_polars.airflow.storage import location, scan
from ecp_polars.errors import UnfinishedError
from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import reading
from ecp_polars.report.wording import count
from ecp_polars.sql.counts import count_rows
from ecp_polars.sql.query import Query


class Verdict(NamedTuple):
    """The answer of one look."""

    is_ready: bool
    reason: str


ANALYSED = Verdict(True, "The ledger has this run already.")


class Times(NamedTuple):
    """A table's `order_by` column."""

    dtype: pl.DataType
    rows_in: Callable[[Sequence[Period]], list[int]]


@dataclass(frozen=True)
class Watch:
    """What one run of a sensor waits for, in values that Airflow can store for a trigger.

    Attributes
    ----------
    files, database
        One of them: a path and its connection, or the fields of a `Database`.
    ledger
        A path and its connection, or None.
    is_repeated
        Whether the sensor has been cleared, or is retried.
    start, end, zone, since, until
        As in `RunTimes`. The zone is a name, or an offset in seconds.
    """

    files: Sequence[Any] | None
    database: dict[str, Any] | None
    spelling: dict[str, Any]
    order_by: str
    min_rows: int
    ledger: Sequence[Any] | None
    dag_id: str
    run_id: str
    is_repeated: bool
    start: str | None
    end: str | None
    zone: str | float
    since: Any
    until: Any

    def look(self) -> Verdict:
        """Look once. A table that is not there, or is being written, is one to wait for."""
        newest, is_known = None, False
        if self.ledger is not None:
            ledger = Ledger(location(*self.ledger))
            newest, is_known = ledger.settings["newest"], any(map(self._is_this_run, ledger.runs()))
        if is_known and self.is_repeated:
            return ANALYSED
        try:
            with reading("the source"), self._opened() as times:
                if times.dtype == pl.Null:
                    return Verdict(False, "The table has no rows yet.")
                return self._judge(times, newest, is_known=is_known)
        except (FileNotFoundError, UnfinishedError) as error:
            return Verdict(False, str(error))

    def _judge(self, times: Times, newest: Any, *, is_known: bool) -> Verdict:
        clock, dtype = self._clock, times.dtype
        since, end, _ = clock.period(dtype)
        if self.until is None and None not in (since, end) and since >= end:
            end = None  # the task waits for rows that come after its run's time
        start, seen = clock.scheduled(dtype, clock.start), clock.bound(dtype, newest)
        has_interval = start is not None and end is not None and start < end
        new, wanted = Period(since, end), self.min_rows
        if seen is not None and has_interval and seen >= start and not is_known:
            # Another run has been here. One that has gone past makes this a backfill.
            new, wanted = Period(start, end), 1 if seen >= end else wanted
        elif seen is not None and end is not None and seen >= end:
            return Verdict(True, "The ledger is already past this run.")
        elif seen is not None and (since is None or seen >= since):
            new = Period(seen, end, open=True)
        periods = [new]
        if has_interval and (since is None or since <= start):
            periods += [Period(start, end), Period(end)]
        found, *around = times.rows_in(periods)
        if is_known and not found:
            return ANALYSED
        if around and not around[0] and around[1]:
            return Verdict(False, f"There are later rows, but none from {start} to {end}.")
        return Verdict(found >= wanted, f"{count(found, 'new row')}, of {wanted:,} wanted.")

    @contextmanager
    def _opened(self) -> Iterator[Times]:
        wanted = Wanted(times=[self.order_by], unnamed=False)
        spelling = ReadOptions.from_keywords(self.spelling)
        if self.database is not None:
            with Database(**self.database).opened() as source:
                query = Query(source, wanted, spelling, self._clock.first())
                yield Times(query.dtype, partial(count_rows, query))
            return
        assert self.files is not None
        rows = scan(self.files[0], self.files[1], wanted, spelling)
        dtype = rows.collect_schema()[self.order_by]

        def count_in(periods: Sequence[Period]) -> list[int]:
            inside = [period.holds(self.order_by, dtype) for period in periods]
            sums = {str(index): own.sum() for index, own in enumerate(inside)}
            return list(rows.filter(pl.any_horizontal(inside)).select(**sums).collect().row(0))

        # Without rows, a file of text does not show its column's type.
        yield Times(dtype if rows.head(1).collect().height else pl.Null(), count_in)

    @property
    def _clock(self) -> RunTimes:
        start, end = (
            None if t is None else datetime.fromisoformat(t) for t in (self.start, self.end)
        )
        return RunTimes(start, end, _zone(self.zone), self.since, self.until)

    def _is_this_run(self, text: str) -> bool:
        name = RunName.parse(text)
        return name is not None and (name.dag_id, name.run_id) == (self.dag_id, self.run_id)


def spelt_zone(zone: tzinfo) -> str | float:
    """Return a zone's name, or else its offset in seconds."""
    offset = datetime.now(UTC).astimezone(zone).utcoffset() or timedelta()
    return getattr(zone, "key", None) or offset.total_seconds()


def _zone(spelt: str | float) -> tzinfo:
    return ZoneInfo(spelt) if isinstance(spelt, str) else timezone(timedelta(seconds=spelt))
