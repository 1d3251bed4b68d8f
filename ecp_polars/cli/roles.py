"""Guessing a table's time columns and key columns, when no flag names them."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import PART_WORDS, TIME_WORDS, YEAR_WORDS, unnamed, words_of
from ecp_polars.reading.cells import frame
from ecp_polars.reading.columns.dates import parse_dates
from ecp_polars.reading.columns.guesses import Guess
from ecp_polars.reading.columns.timestamps import (
    HEADERLESS_TIME_COLUMNS,
    POINT_IN_TIME_WORDS,
    likely_times,
    moves_one_way,
)

MIN_ROWS_FOR_NUMERIC_TIME = 10  # a shorter column of measurements may rise steadily by chance
UNIT_WORDS = {"s", "ms", "sec", "seconds", "nth", "no", "number"}  # ignored in a time's name
MIN_REPEATED_SHARE = 0.2  # of rows that repeat a time, to suggest several series and not reruns
MAX_UNEXPLAINED_SHARE = 0.05  # of the repeated or misordered rows, which may remain given keys
MIN_MEAN_SERIES_ROWS = 5  # keys that give shorter series on average are not suggested
MIN_TIME_COVERAGE = 0.5  # the share of all times that a series must have, if its key is an integer
MAX_KEY_CANDIDATES, MAX_KEYS = 8, 3  # the columns that are tried, and the most in one key


class TimeColumns(NamedTuple):
    """The columns that together give each row's time."""

    columns: dict[str, pl.Series]  # parsed into dates or times where possible
    is_ascending: bool  # whether each row of a series is later than the one before


def may_be_a_time_column(name: str, dtype: pl.DataType) -> bool:
    """Say from a column's name and type whether it is a candidate for `find_time_columns`."""
    if dtype in (pl.Date, pl.Datetime, pl.Time):
        return True
    time_words = words_of(name) & (POINT_IN_TIME_WORDS | PART_WORDS)
    has_time_name = name in HEADERLESS_TIME_COLUMNS or bool(time_words)
    return has_time_name and (dtype.is_numeric() or dtype == pl.String)


def find_time_columns(candidates: pl.DataFrame, keys: list[pl.Series]) -> TimeColumns | None:
    """Return the table's one obvious time, which may be spread over several columns."""
    times = {column.name: _parse_if_times(column) for column in candidates}
    dates = [name for name, time in times.items() if time.dtype in (pl.Date, pl.Datetime)]
    times_of_day = [name for name, time in times.items() if time.dtype == pl.Time]
    numeric = [] if dates else [name for name, time in times.items() if _is_numeric_time(time)]
    choices = [[name] for name in dates]
    if len(dates) <= 1 and len(times_of_day) == 1:
        choices.append([*dates, *times_of_day])
    choices += [numeric[:count] for count in range(1, len(numeric) + 1)]
    choices += [[name] for name in numeric[1:]]
    for choice in choices:
        if not count_misordered([times[name] for name in choice], keys):
            return TimeColumns({name: times[name] for name in choice}, is_ascending=True)
    # No choice is in ascending order, but a time can still be shown beside each change.
    if dates:
        shown = choices[-1] if len(dates) == 1 else []
    else:
        shown = [n for n in numeric if words_of(n) <= YEAR_WORDS or moves_one_way(times[n])]
        shown = shown or [name for name, time in times.items() if _is_date_text(time)][:1]
    return TimeColumns({name: times[name] for name in shown}, is_ascending=False) if shown else None


def is_later_than_previous(times: list[pl.Series], keys: list[pl.Series]) -> pl.Series:
    """Say whether each row is later than the one before in its series. A first row gets null."""
    table, is_later = _numbered_frame([*times, *keys]), pl.lit(False)
    key_names = table.columns[len(times) :]
    for time in map(pl.col, reversed(table.columns[: len(times)])):
        previous = time.shift().over(key_names) if keys else time.shift()
        is_later = (time > previous) | ((time == previous) & is_later)
    return table.select(is_later).to_series()


def count_misordered(times: list[pl.Series], keys: list[pl.Series]) -> int:
    """Count the missing times, and the rows no later than the one before in their series."""
    missing = sum(time.null_count() for time in times)
    return missing + int((~is_later_than_previous(times, keys)).sum())


def suggest_keys(times: list[pl.Series], others: pl.DataFrame) -> list[str]:
    """Name the columns that split a table whose times repeat or restart into separate series."""
    height, repeats = len(times[0]), _count_repeated(times, [])
    count_faults = _count_repeated if repeats >= MIN_REPEATED_SHARE * height else count_misordered
    if not (faults := count_faults(times, [])):
        return []
    max_series = height / MIN_MEAN_SERIES_ROWS
    max_integer_values = height / max(1, height - repeats) / MIN_TIME_COVERAGE
    sizes = {c.name: unnamed(c).n_unique() for c in others if _may_be_a_key(c.dtype)}
    integers = {name for name in sizes if others[name].dtype.is_integer()}
    limits = {name: max_integer_values if name in integers else max_series for name in sizes}
    names = [name for name, size in sizes.items() if 1 < size <= limits[name]]
    names = sorted(names, key=lambda name: (name in integers, sizes[name]))[:MAX_KEY_CANDIDATES]
    for size in range(1, MAX_KEYS + 1):
        for chosen in combinations(names, size):
            keys = [others[name] for name in chosen]
            if count_faults(times, keys) <= MAX_UNEXPLAINED_SHARE * faults:
                return list(chosen) if _numbered_frame(keys).n_unique() <= max_series else []
    return []


def _count_repeated(times: list[pl.Series], keys: list[pl.Series]) -> int:
    return len(times[0]) - _numbered_frame([*times, *keys]).n_unique()


def _numbered_frame(columns: list[pl.Series]) -> pl.DataFrame:
    """Name the columns by number, since Polars might take the file's names for patterns."""
    return frame({str(index): column for index, column in enumerate(columns)})


def _may_be_a_key(dtype: pl.DataType) -> bool:
    return dtype.is_integer() or dtype in (pl.String, pl.Categorical, pl.Enum, pl.Boolean)


def _parse_if_times(column: pl.Series) -> pl.Series:
    """Return a column as dates or times if every value is one, and otherwise unchanged."""
    times = likely_times(column)
    if _is_date_text(column):
        with suppress(InputError):
            times = parse_dates(column, None, None)
    return column if times is None or times.count() < column.count() else times


def _is_date_text(column: pl.Series) -> bool:
    return column.dtype == pl.String and Guess(column, ()).is_times


def _is_numeric_time(column: pl.Series) -> bool:
    """Say whether a column gives a time as a number, such as a year, a month or elapsed seconds."""
    words = words_of(column.name) - UNIT_WORDS
    if not column.dtype.is_numeric() or len(column) < MIN_ROWS_FOR_NUMERIC_TIME:
        return False
    if not words or not words <= TIME_WORDS | PART_WORDS | {"t"}:
        return False
    return (column.dtype.is_integer() and words <= PART_WORDS) or moves_one_way(column)
