"""Which columns of a table tell the time, and which the series, when no flag says it."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import PART_WORDS, TIME_WORDS, YEAR_WORDS, unnamed, words_of
from ecp_polars.reading.cells import frame
from ecp_polars.reading.columns.dates import parse_dates
from ecp_polars.reading.columns.epochs import PLAIN_WORDS, UNNAMED, likely_times, moves_one_way
from ecp_polars.reading.columns.guesses import Guess

FEWEST_ROWS = 10  # fewer may rise by chance
UNIT_WORDS = {"s", "ms", "sec", "seconds", "nth", "no", "number"}
FAULTY_SHARE = 0.2  # of the rows, which repeat a time: fewer may be reruns
LEFT_SHARE = 0.05  # of the faults, which the right keys may leave
FEWEST_IN_A_SERIES = 5  # rows, on average
DENSE_SHARE = 0.5  # of all times, which a series has if a number is its key
MOST_CANDIDATES, MOST_KEYS = 8, 3


class Clock(NamedTuple):
    """The columns that tell each row's time."""

    times: dict[str, pl.Series]  # as they are best read
    rises: bool  # whether each row of a series is later than the one above


def may_tell_the_time(name: str, dtype: pl.DataType) -> bool:
    """Say from a column's name and type whether `find_clock` should see it."""
    if dtype in (pl.Date, pl.Datetime, pl.Time):
        return True
    is_named = name in UNNAMED or bool(words_of(name) & (PLAIN_WORDS | PART_WORDS))
    return is_named and (dtype.is_numeric() or dtype == pl.String)


def find_clock(candidates: pl.DataFrame, keys: list[pl.Series]) -> Clock | None:
    """Return the table's one obvious time, which may be spread over several columns."""
    times = {column.name: _as_times(column) for column in candidates}
    dated = [name for name, own in times.items() if own.dtype in (pl.Date, pl.Datetime)]
    of_day = [name for name, own in times.items() if own.dtype == pl.Time]
    counted = [] if dated else [name for name, own in times.items() if _counts_time(own)]
    choices = [[name] for name in dated]
    if len(dated) <= 1 and len(of_day) == 1:
        choices.append([*dated, *of_day])
    choices += [counted[:count] for count in range(1, len(counted) + 1)]
    choices += [[name] for name in counted[1:]]
    for choice in choices:
        if not faults([times[name] for name in choice], keys):
            return Clock({name: times[name] for name in choice}, rises=True)
    if dated:
        shown = choices[-1] if len(dated) == 1 else []
    else:
        shown = [n for n in counted if words_of(n) <= YEAR_WORDS or moves_one_way(times[n])]
        shown = shown or [name for name, own in times.items() if _is_dated_text(own)][:1]
    return Clock({name: times[name] for name in shown}, rises=False) if shown else None


def moves(times: list[pl.Series], keys: list[pl.Series]) -> pl.Series:
    """Say for each row whether it is later than the one above in its series, if there is one."""
    table = frame({f"t{i}": own for i, own in enumerate(times)} | _numbered(keys))
    is_later = pl.lit(False)
    for index in reversed(range(len(times))):
        time = pl.col(f"t{index}")
        above = time.shift().over(list(_numbered(keys))) if keys else time.shift()
        is_later = (time > above) | ((time == above) & is_later)
    return table.select(is_later).to_series()


def faults(times: list[pl.Series], keys: list[pl.Series]) -> int:
    """Count the rows that have no time, or are no later than the one above in their series."""
    return sum(own.null_count() for own in times) + int((~moves(times, keys)).sum())


def likely_keys(times: list[pl.Series], others: pl.DataFrame) -> list[str]:
    """Name the columns that make several series of a table whose times repeat or start anew."""
    height, repeats = len(times[0]), _repeats(times, [])
    count = _repeats if repeats >= FAULTY_SHARE * height else faults
    found = count(times, [])
    sizes = {c.name: unnamed(c).n_unique() for c in others if _may_be_a_key(c.dtype)}
    most = {
        True: height / FEWEST_IN_A_SERIES,
        False: height / max(1, height - repeats) / DENSE_SHARE,
    }
    is_text = {name: not others[name].dtype.is_integer() for name in sizes}
    names = [name for name, size in sizes.items() if 1 < size <= most[is_text[name]]]
    names = sorted(names, key=lambda name: (not is_text[name], sizes[name]))[:MOST_CANDIDATES]
    for size in range(1, MOST_KEYS + 1):
        for chosen in combinations(names, size):
            keys = [others[name] for name in chosen]
            if found and count(times, keys) <= LEFT_SHARE * found:
                series = frame(_numbered(keys)).n_unique()
                return list(chosen) if series <= most[True] else []
    return []


def _repeats(times: list[pl.Series], keys: list[pl.Series]) -> int:
    return len(times[0]) - frame(_numbered([*times, *keys])).n_unique()


def _numbered(columns: list[pl.Series]) -> dict[str, pl.Series]:
    return {f"k{index}": column for index, column in enumerate(columns)}


def _may_be_a_key(dtype: pl.DataType) -> bool:
    return dtype.is_integer() or dtype in (pl.String, pl.Categorical, pl.Enum, pl.Boolean)


def _as_times(column: pl.Series) -> pl.Series:
    times = likely_times(column)
    if _is_dated_text(column):
        with suppress(InputError):
            times = parse_dates(column, None, None)
    return column if times is None or times.count() < column.count() else times


def _is_dated_text(column: pl.Series) -> bool:
    return column.dtype == pl.String and Guess(column, ()).is_times


def _counts_time(column: pl.Series) -> bool:
    """Say whether a column is such as year, month, or the seconds since a start."""
    words = words_of(column.name) - UNIT_WORDS
    if not column.dtype.is_numeric() or len(column) < FEWEST_ROWS:
        return False
    if not words or not words <= TIME_WORDS | PART_WORDS | {"t"}:
        return False
    return (column.dtype.is_integer() and words <= PART_WORDS) or moves_one_way(column)
