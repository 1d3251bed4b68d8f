"""Measuring the times of a series in its usual step."""

from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock

HOUR, DAY, WEEK, YEAR = 1 / 24, 1.0, 7.0, 365.2425  # in days
MONTH = YEAR / 12
MONTH_SLACK = 0.1  # months; February is 0.08 short of the mean
LARGEST_TICK = 1e12  # past it, a float no longer tells one step from the next with digits to spare
FIRST_YEAR, LAST_YEAR = 1800, 2199  # of a number that spells a date


class Ticks(NamedTuple):
    """Times in steps since the first."""

    elapsed: Floats  # which slopes and dependence follow
    on_the_wall: Floats  # which the calendar's patterns follow
    step: float | None = None  # in days, if the times are dates
    days: Floats | None = None  # the dates, in days since 1970

    def among(self, points: Integers) -> "Ticks":
        """Keep some of the points."""
        days = None if self.days is None else self.days[points]
        return Ticks(self.elapsed[points], self.on_the_wall[points], self.step, days)


def ticks_of(clock: Clock, count: int) -> Ticks:
    """Measure `count` different times in order, or merely count them if the clock has none."""
    rows = np.arange(count, dtype=np.float64)
    if clock.times is None or count < 2:
        return Ticks(rows, rows)
    times, dated = clock.times, clock.dated
    if not dated and (days := spelt_days(times)) is not None:
        times, dated = days, True
    with np.errstate(all="ignore"):
        gaps = np.diff(times)
        step = float(np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2])
        if not 0 < (times[-1] - times[0]) / step < LARGEST_TICK:
            return Ticks(rows, rows)
    months = round(step / MONTH) if dated else 0
    if months and abs(step / MONTH - months) < MONTH_SLACK:
        ticks = np.rint((times - times[0]) / MONTH) / months
        return Ticks(ticks, ticks, months * MONTH, times)
    ticks = (times - times[0]) / step
    if clock.shifts is None or step > DAY - HOUR:  # to a daily series, a short day is a day
        return Ticks(ticks, ticks, step, times) if dated else Ticks(ticks, ticks)
    return Ticks(ticks - (clock.shifts - clock.shifts[0]) / step, ticks, step, times)


def spelt_days(times: Floats) -> Floats | None:
    """Read numbers such as 202403 or 20240315 as dates, whose new year is then no gap."""
    first, last = float(times[0]), float(times[-1])
    for day_digits in (1, 100):
        year_digits = 100 * day_digits
        if FIRST_YEAR * year_digits <= first <= last < (LAST_YEAR + 1) * year_digits:
            break
    else:
        return None
    whole = times.astype(np.int64)
    year, rest = np.divmod(whole, year_digits)
    month, day = np.divmod(rest, day_digits)
    months = np.datetime64("0000-01") + (12 * year + month - 1).astype("timedelta64[M]")
    dates = months.astype("datetime64[D]")
    if day_digits > 1:
        dates += (day - 1).astype("timedelta64[D]")
    in_month = dates.astype("datetime64[M]") == months
    valid = (whole == times) & (month >= 1) & (month <= 12) & in_month
    return dates.astype(np.float64) if valid.all() else None
