"""The user's holidays, as day numbers with names."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError, InputTypeError, require
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.batch import Batch
from ecp_polars.series.clock import Clock

EPOCH = date(1970, 1, 1)
NEEDS_DATES = "holidays needs dates. Pass a frame, and its Date or Datetime as order_by=."


class Holidays(NamedTuple):
    """Holidays as the kernel takes them. Days with the same name share one effect."""

    days: Floats  # days since 1970, ascending
    names: Integers  # the index of each day's name
    name_count: int


NO_HOLIDAYS = Holidays(np.empty(0), np.empty(0, np.int64), 0)


def checked_holidays(holidays: object) -> str | tuple[date, ...]:
    """Return a code that the `holidays` package knows, or the given dates in order."""
    if isinstance(holidays, str) and not holidays[:1].isdigit():
        _country_holidays(holidays, EPOCH.year)
        return holidays
    if isinstance(holidays, str):
        holidays = holidays.split(",")
    return tuple(
        sorted(set(map(_as_date, holidays if isinstance(holidays, Iterable) else [holidays])))
    )


def _as_date(day: object) -> date:
    if isinstance(day, np.datetime64):
        day = day.astype("datetime64[D]").item()
    if isinstance(day, str):
        try:
            return date.fromisoformat(day.strip())
        except ValueError:
            raise InputError(
                f"holidays has {day!r}, which is no date such as 2024-12-25."
            ) from None
    if not isinstance(day, date):
        raise InputTypeError(f"holidays takes a code such as 'US', or dates, not {day!r}.")
    return day.date() if isinstance(day, datetime) else day


def batch_holidays(
    holidays: str | Sequence[date], batch: Batch
) -> tuple[Holidays, dict[int, InputError]]:
    """Return the holidays, and an error for each series of the batch that has no dates."""
    dates, undated = [np.empty(0)], {}
    for number, rows in enumerate(map(slice, batch.starts.tolist(), batch.ends.tolist())):
        if rows.stop - rows.start < 2:
            continue
        if (days := _days(batch.clock or Clock(), rows)) is None:
            undated[number] = InputError(NEEDS_DATES)
        else:
            dates.append(days)
    named = _names_by_day(holidays, np.concatenate(dates))
    known = sorted(named)
    names, numbers = np.unique([named[day] for day in known], return_inverse=True)
    return Holidays(np.array(known, np.float64), numbers, len(names)), undated


def holiday_rows(holidays: str | Sequence[date], clock: Clock) -> dict[int, str]:
    """Return the first row of each holiday that has any, with the holiday's name."""
    if (days := _days(clock, slice(None))) is None:
        return {}
    named = _names_by_day(holidays, days)
    dates, firsts = np.unique(np.floor(days).astype(np.int64), return_index=True)
    is_holiday = np.isin(dates, list(named))
    return {
        int(row): named[day] for row, day in zip(firsts[is_holiday], dates[is_holiday], strict=True)
    }


def _names_by_day(holidays: str | Sequence[date], days: Floats) -> dict[int, str]:
    """Name the holidays near some `days`. A date that the user gives is named by month and day."""
    if isinstance(holidays, str):
        return _holidays_around(holidays, days)
    return {(day - EPOCH).days: f"{day:%m-%d}" for day in holidays}


def _days(clock: Clock, rows: slice) -> Floats | None:
    """Return the days since 1970 of some rows, or None if their times are not dates."""
    if clock.times is None:
        return None
    times = np.ascontiguousarray(clock.times[rows])
    return times if clock.dated else kernels.parse_numeric_dates(times)


def _holidays_around(code: str, days: Floats) -> dict[int, str]:
    """Return the holidays by day number, for the years of `days` and one year on each side."""
    dates = np.unique(np.floor(days)).astype(np.int64).astype("datetime64[D]")
    years = np.unique(dates.astype("datetime64[Y]")).astype(np.int64) + EPOCH.year
    near = {year + shift for year in years.tolist() for shift in (-1, 0, 1)}
    return {day: name for year in near for day, name in _country_holidays(code, year).items()}


@lru_cache(maxsize=1024)
def _country_holidays(code: str, year: int) -> dict[int, str]:
    country, _, region = code.partition("-")
    package = require("holidays", "holidays")
    try:
        named = package.country_holidays(
            country, subdiv=region or None, years=min(max(year, date.min.year), date.max.year - 1)
        )
    except NotImplementedError as error:
        raise InputError(
            f"holidays={code!r} is unknown ({error}). Pass a country's code such as 'US', with a "
            "region as in 'US-IL', or dates."
        ) from None
    return {(day - EPOCH).days: name for day, name in named.items()}
