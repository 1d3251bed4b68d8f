"""The periods that a pattern may have: those of the calendar, and those that the values suggest."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecp_polars._kernels.order import running_quantile
from ecp_polars.model.robust import NEIGHBOURHOOD, ROUNDING, SHORTEST, differences, quantile
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.ticks import DAY, MONTH, WEEK, YEAR, Ticks

ROWS_A_PHASE = 8  # where a period is not a whole number of steps, so that medians are robust
WHOLE = 1e-4  # a period this near to a whole number, in proportion, is one
LONGEST_MONTH = 31  # days
LAST_DAYS = 3  # of a month, which are counted from its end

FEWEST_LEARNT = 2.5  # cycles; with only two, a random walk can pass for a season
MOST_GRID = 4  # steps a row; sparser rows are taken in their order, whatever their times
PEAK_MARGIN = 4  # over ln n, which the largest of n ordinates of a periodogram has by chance
MOST_MULTIPLE = 12  # the strongest harmonic of a period is one of its first
NEARLY_ALL = 0.9  # of the peaks' strength, which the harmonics of a period must account for


@dataclass(frozen=True)
class Cycle:
    """A period, and where in it each row lies."""

    period: float  # in steps
    turns: Floats  # each row's time, in periods
    name: str = ""  # where the calendar or the caller has one for it
    slots: int | None = None  # its phases, if the steps do not give them

    def among(self, rows: Integers | slice) -> "Cycle":
        """Keep some of the rows."""
        return replace(self, turns=self.turns[rows])

    @cached_property
    def numbers(self) -> Integers:
        """The cycle of each row, counted from 0 among those that have any."""
        whole = np.floor(np.maximum.accumulate(self.turns) + WHOLE / self.period)
        numbers: Integers = np.append(0, np.diff(whole) > 0).cumsum()
        return numbers

    @cached_property
    def rows(self) -> int:
        """The rows of the fullest cycle."""
        return int(np.bincount(self.numbers).max())

    @property
    def is_seen(self) -> bool:
        """Whether the rows show it twice, and in more than one phase."""
        return self.period >= 2 and 2 <= self.rows <= (len(self.turns) + 1) / 2

    @property
    def is_whole(self) -> bool:
        """Whether each row lies at one of the phases, and not between two."""
        is_whole = abs(self.period - round(self.period)) < WHOLE * self.period
        return self.slots is not None or (is_whole and self.period <= MOST_GRID * self.rows)

    @cached_property
    def phase_count(self) -> int:
        """The phases into which it is cut, which never outgrow the rows."""
        if self.is_whole:
            return self.slots or round(self.period)
        return max(self.rows, min(ROWS_A_PHASE * self.rows, len(self.turns) // ROWS_A_PHASE))

    @cached_property
    def phases(self) -> Integers:
        """The phase of each row."""
        return np.rint(self.turns * self.phase_count).astype(np.int64) % self.phase_count


def calendar_cycles(ticks: Ticks) -> list[Cycle]:
    """Return the day, the week, the month and the year, as far as the rows show them."""
    if ticks.step is None or ticks.days is None:
        return []
    periods = {"daily": DAY / ticks.step, "weekly": WEEK / ticks.step, "yearly": YEAR / ticks.step}
    # Counted from the calendar's own start, so that the phases do not move with the first row.
    steps = ticks.on_the_wall + round(ticks.days[0] / ticks.step - ticks.on_the_wall[0])
    cycles = [Cycle(period, steps / period, name) for name, period in periods.items()]
    if ticks.step <= DAY:
        cycles[2] = replace(cycles[2], slots=round(cycles[2].period))
        cycles.insert(2, Cycle(MONTH / ticks.step, _months(ticks.days), "monthly", LONGEST_MONTH))
    # Two months of anything look alike in places, and few series have such a pattern.
    return [c for c in cycles if c.is_seen and (c.name != "monthly" or c.numbers[-1] >= 4)]


def _months(days: Floats) -> Floats:
    """Count months, in which each day has the same phase however long the month is."""
    dates = np.floor(days).astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    since, until = (dates - months).astype(np.int64), (months + 1 - dates).astype(np.int64)
    day = np.where(until <= LAST_DAYS, LONGEST_MONTH - until, since)
    turns: Floats = months.astype(np.int64) + day / LONGEST_MONTH
    return turns


def learnt_cycle(values: Floats, ticks: Floats, longest: float) -> Cycle | None:
    """Return the period of the strongest peak in the periodogram, if any is beyond chance."""
    span = round(ticks[-1] - ticks[0]) + 1
    if len(values) < 2 * SHORTEST:  # in fewer rows, a period cannot be told from chance
        return None
    if not len(values) <= span <= MOST_GRID * len(values):
        ticks = np.arange(len(values), dtype=np.float64)
    elif span > len(values):
        values = np.interp(ticks[0] + np.arange(span), ticks, values)
    period = _period(values, min(longest, len(values) / FEWEST_LEARNT))
    return cycle if period and (cycle := Cycle(period, ticks / period)).is_seen else None


def _period(values: Floats, longest: float) -> float | None:
    frequencies, ratios = _peaks(values, longest)
    if not len(frequencies):
        return None
    # The strongest wave is a harmonic of the shortest period that accounts for nearly all peaks.
    n, strongest = len(values), frequencies[ratios.argmax()]
    periods = np.arange(1, max(min(MOST_MULTIPLE, int(strongest * longest)), 1) + 1) / strongest
    orders = np.rint(frequencies * periods[:, None])
    is_harmonic = np.abs(frequencies - orders / periods[:, None]) < 1 / n
    shares = (is_harmonic * ratios).sum(axis=1)
    best = int((shares >= NEARLY_ALL * shares.max()).argmax())

    # An error in the period adds up with each cycle. The higher harmonics pin it down.
    weights = is_harmonic[best] * ratios * orders[best]
    information = float((weights * orders[best]).sum())
    period = information / float((weights * frequencies).sum())
    # Most periods are whole numbers of rows, so one within three standard errors is taken.
    whole = max(round(period), 2)
    slip = abs(n / whole - n / period)
    return whole if slip < 3 / math.sqrt(information) else period


def _peaks(values: Floats, longest: float) -> tuple[Floats, Floats]:
    """Return each clear peak's frequency, and its power over that about it."""
    # In the differences, with the largest cut, neither a trend nor a step leaves much of a trace.
    n, steps = len(values), differences(values)
    limit = 1.5 * quantile(np.abs(steps), 0.95)
    steps = steps.clip(-limit, limit)
    size, taper = 1 << (2 * n).bit_length(), np.sin(np.pi * np.arange(1, n) / n)
    power = np.abs(np.fft.rfft(taper * (steps - steps.mean()), size)) ** 2
    reach = min(max(n // 10, 10), 2 * NEIGHBOURHOOD) * size // n
    background = running_quantile(power, reach, 1 / 2) / math.log(2)
    ratios = power / np.maximum(background, ROUNDING * (power.max() or 1))
    # A peak is the highest within its own width, which the taper's side lobes are not.
    mirrored = np.concatenate([power[:0:-1], power, power[-2::-1]])
    highest = running_quantile(mirrored, 3 * size // n, 1)[len(power) - 1 : 2 * len(power) - 1]
    peaks = np.flatnonzero((power == highest) & (ratios > math.log(n) + PEAK_MARGIN))
    peaks = peaks[peaks >= size / longest]
    # A parabola places each between its ordinates.
    left, middle, right = np.sqrt([mirrored[len(power) - 1 + peaks + k] for k in (-1, 0, 1)])
    frequencies = (peaks + (right - left) / (2 * (2 * middle - left - right) + ROUNDING)) / size
    return frequencies, ratios[peaks]
