"""Decides whether a table has enough new rows. Workers and the triggerer run the same check."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import polars as pl

from ecp_polars import Ledger
from ecp_polars.airflow.context import RunName, RunTimes
from ecp_polars.airflow.database import Database
from ecp_polars.airflow.storage import resolve_path, scan
from ecp_polars.errors import UnfinishedError
from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import reading
from ecp_polars.report.wording import count
from ecp_polars.sql.query import Query

RowCounter: TypeAlias = Callable[[Sequence[Period]], list[int]]  # It returns a count per period.
ALREADY_RECORDED = "The ledger has this run already."


@dataclass(frozen=True)
class Watch:
    """What one run of a sensor waits for. Airflow stores these fields, by name, for a trigger."""

    files: Sequence[Any] | None  # This is a path and its connection, or None for a database.
    database: dict[str, Any] | None  # These are the fields of a `Database`, or None for files.
    spelling: dict[str, Any]  # These are the keywords of `ReadOptions`.
    order_by: str
    min_rows: int
    ledger: Sequence[Any] | None  # This is a path and its connection.
    dag_id: str
    run_id: str
    is_repeated: bool  # The sensor has been cleared, or is being retried.
    # The remaining fields are those of `RunTimes`, as `serialise_times` returns them.
    start: str | None
    end: str | None
    zone: str | float
    since: Any
    until: Any

    def check(self) -> tuple[bool, str]:
        """Return whether the table is ready, and why. A missing or half-written one is not."""
        newest, is_recorded = None, False
        if self.ledger is not None:
            ledger = Ledger(resolve_path(*self.ledger))
            newest = ledger.settings["newest"]
            is_recorded = any(map(self._is_this_run, ledger.runs()))
        if is_recorded and self.is_repeated:
            return True, ALREADY_RECORDED
        try:
            with reading("the source"), self._opened() as (dtype, count_rows):
                if dtype == pl.Null:
                    return False, "The table has no rows yet."
                return self._check_counts(dtype, count_rows, newest, is_recorded=is_recorded)
        except (FileNotFoundError, UnfinishedError) as error:
            return False, str(error)

    def _check_counts(
        self, dtype: pl.DataType, count_rows: RowCounter, newest: Any, *, is_recorded: bool
    ) -> tuple[bool, str]:
        """Count the new rows. `newest` is the latest time that the ledger's runs have seen."""
        times = self._run_times()
        since, end, _ = times.period(dtype)
        if self.until is None and None not in (since, end) and since >= end:
            end = None  # The task waits for rows that are later than its run.
        start, seen = times.schedule_bound(dtype, times.start), times.bound(dtype, newest)
        has_interval = start is not None and end is not None and start < end
        new, wanted = Period(since, end), self.min_rows
        if seen is not None and has_interval and seen >= start and not is_recorded:
            # Another run has seen part of this interval. If it saw all of it, this is a backfill.
            new, wanted = Period(start, end), 1 if seen >= end else wanted
        elif seen is not None and end is not None and seen >= end:
            return True, "The ledger is already past this run."
        elif seen is not None and (since is None or seen >= since):
            new = Period(seen, end, open=True)
        checks_gap = has_interval and (since is None or since <= start)
        counts = count_rows([new, Period(start, end), Period(end)] if checks_gap else [new])
        if is_recorded and not counts[0]:
            return True, ALREADY_RECORDED
        if checks_gap and not counts[1] and counts[2]:
            return False, f"There are later rows, but none from {start} to {end}."
        return counts[0] >= wanted, f"{count(counts[0], 'new row')}, of {wanted:,} wanted."

    @contextmanager
    def _opened(self) -> Iterator[tuple[pl.DataType, RowCounter]]:
        """Yield the type of `order_by`, which is Null if there are no rows, and a row counter."""
        wanted = Wanted(times=[self.order_by], unnamed=False)
        options = ReadOptions.from_keywords(self.spelling)
        if self.database is not None:
            with Database(**self.database).opened() as source:
                query = Query(source, wanted, options, self._run_times().absolute_since())
                yield query.time_dtype, query.count_rows
            return
        assert self.files is not None
        rows = scan(self.files[0], self.files[1], wanted, options)
        dtype = rows.collect_schema()[self.order_by]

        def count_rows(periods: Sequence[Period]) -> list[int]:
            masks = [period.contains(self.order_by, dtype) for period in periods]
            sums = {str(index): mask.sum() for index, mask in enumerate(masks)}
            return list(rows.filter(pl.any_horizontal(masks)).select(**sums).collect().row(0))

        # A text file without rows does not show the type of its column.
        yield dtype if rows.head(1).collect().height else pl.Null(), count_rows

    def _run_times(self) -> RunTimes:
        start, end = (datetime.fromisoformat(t) if t else None for t in (self.start, self.end))
        name = self.zone
        zone = ZoneInfo(name) if isinstance(name, str) else timezone(timedelta(seconds=name))
        return RunTimes(start, end, zone, self.since, self.until)

    def _is_this_run(self, text: str) -> bool:
        name = RunName.parse(text)
        return name is not None and (name.dag_id, name.run_id) == (self.dag_id, self.run_id)


def serialise_times(times: RunTimes) -> dict[str, Any]:
    """Convert times to ISO text, and the zone to its name or else its offset in seconds."""
    offset = datetime.now(UTC).astimezone(times.zone).utcoffset() or timedelta()
    zone = getattr(times.zone, "key", None) or offset.total_seconds()
    fields = vars(times) | {"zone": zone, "since": times.absolute_since()}
    return {name: v.isoformat() if isinstance(v, date) else v for name, v in fields.items()}
