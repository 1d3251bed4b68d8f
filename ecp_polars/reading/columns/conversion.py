"""Giving the wanted columns their types, where a file holds them as text."""

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import is_pattern
from ecp_polars.frames.arguments.versions import are_versions
from ecp_polars.reading.cells import FILE, PLACE, Cells, frame
from ecp_polars.reading.columns.dates import are_months, parse_dates, with_centuries
from ecp_polars.reading.columns.epochs import EPOCH_FORMAT, from_epoch
from ecp_polars.reading.columns.guesses import MOSTLY, Guess, are_truths, may_hold_values
from ecp_polars.reading.columns.numbers import (
    Numerals,
    decimal_mark,
    fillers_among,
    marks_shown,
    spread,
    without_fillers,
    without_missing,
)
from ecp_polars.reading.columns.stamps import regular_times
from ecp_polars.reading.columns.units import amounts, tell_of_conversions
from ecp_polars.reading.columns.wide import numbers_together
from ecp_polars.reading.options import ReadOptions, Wanted

TIMES_SHARE = 0.9  # of the cells of a column of times that are numbers, or dates
MARKED_COLUMNS, MARKED_ROWS = 40, 50  # in which to look for the file's decimal mark
LONGEST_QUOTE = 80  # characters of a cell in an error: about a line
ODD_NUMBER = (
    "is not a number like the others. Correct it, pass it in null_values= if it means a missing "
    "value, or name the other columns in columns=."
)
ODD_DATE = "is not a date like the others. Correct it, or pass date_order= or date_format=."
NO_TIME = (
    "cannot place its row in order_by. Fill it in or, if the row holds totals, units or a note, "
    "remove it."
)


class Typist:
    """Types a table whose rows say, in `FILE` and `PLACE`, where they come from."""

    def __init__(self, cells: Cells, paths: Sequence[str], options: ReadOptions) -> None:
        self._cells, self._paths, self._options = cells, paths, options
        self._columns = {c.name: _shielded(c) for c in cells.table.get_columns()}
        self._fillers = fillers_among(options.null_values)

    def typed(self, wanted: Wanted) -> pl.DataFrame:
        """Return the wanted columns."""
        keys = {*wanted.labels, *wanted.times}
        measured = {name: own for name, own in self._columns.items() if name not in keys}
        self._columns |= numbers_together(measured, self._present, self._plain)
        columns = dict[str, pl.Series]()
        for names, read in [
            (wanted.labels, self._label),
            (wanted.times, self._time),
            (wanted.values, self._value),
        ]:
            columns |= {name: read(self._columns[name]) for name in names}
        taken = {*columns, FILE, PLACE}
        rest = {name: column for name, column in self._columns.items() if name not in taken}
        for name, column in rest.items():
            if (own := self._without_a_role(column, wanted, name in wanted.chosen)) is not None:
                columns[name] = own
        if wanted.all_numbers and not any(
            columns[n].dtype.is_numeric() for n in rest if n in columns
        ):
            raise InputError(f"{self._paths[0]} has no {self._lack(list(rest))}.")
        return frame(columns)

    def _without_a_role(
        self, column: pl.Series, wanted: Wanted, is_chosen: bool
    ) -> pl.Series | None:
        """Give a column the type that it shows, as far as that is wanted, or else drop it."""
        is_free = is_chosen or (wanted.others and not wanted.unnamed)
        is_kept = is_free or wanted.others or wanted.clocks
        if column.dtype.is_numeric() and (is_free or wanted.all_numbers):
            return self._value(column)
        if column.dtype != pl.String or not (is_free or wanted.all_numbers or wanted.clocks):
            return column if is_kept else None
        if not may_hold_values(column):
            return column if is_kept else None
        guess = Guess(column, self._options.null_values)
        if is_free and are_truths(guess.sample):
            return self._value(column)
        if is_free or wanted.all_numbers:
            # A ledger keeps to its columns, among which may be versions that read as decimals.
            is_tracked = not (is_free or wanted.others) and Numerals(guess.sample).share() >= MOSTLY
            if (guess.is_numbers or is_tracked) and not (is_free and guess.is_codes):
                return self._value(column)
            if doubt := guess.doubt:
                fate = "left as text" if is_free else "left out"
                warn(f"Column {column.name!r} was {fate}, since {doubt}.")
        if (is_free or wanted.clocks) and (guess.is_times or self._options.date_format):
            return self._likely_time(column)
        return column if is_kept else None

    def _lack(self, names: list[str]) -> str:
        if not self._cells.table.height:
            return "rows"
        shown = [name[:LONGEST_QUOTE] for name in names[:MARKED_COLUMNS]]
        return f"numbers to analyse in the columns {shown}"

    def _present(self, column: pl.Series) -> pl.Series:
        return without_missing(column, self._options.null_values)

    @cached_property
    def _marks(self) -> frozenset[str]:
        texts = [column for column in self._columns.values() if column.dtype == pl.String]
        tops = (cell for c in texts[:MARKED_COLUMNS] for cell in c.head(MARKED_ROWS) if cell)
        return self._cells.marks | marks_shown(tops)

    def _likely_time(self, column: pl.Series) -> pl.Series:
        """Parse the times of a column that has no role. Any fault leaves it as text."""
        options = self._options
        if options.date_format is None and (regular := regular_times(column)) is not None:
            return regular
        cells = self._present(column)
        try:
            times = parse_dates(cells, options.date_order, options.date_format)
            if times.count() <= MOSTLY * cells.count():
                return column
            return self._complete(times, cells, ODD_DATE)
        except InputError as error:
            warn(f"{error} Until then, the column is text.")
            return column

    def _label(self, column: pl.Series) -> pl.Series:
        """Keep keys as they are written: NA may be a country, and 007 is not 7."""
        if column.dtype != pl.String or column.head(1).str.contains(r"[^-\d]").any():
            return column
        whole = column.cast(pl.Int64, strict=False)
        return whole if column.count() and whole.cast(pl.String).equals(column) else column

    def _value(self, column: pl.Series) -> pl.Series:
        values = self._numbers(column) if column.dtype == pl.String else column
        if not (self._fillers and values.dtype.is_numeric()):
            return values
        return pl.select(without_fillers(pl.lit(values), values.dtype, self._fillers)).to_series()

    def _numbers(self, column: pl.Series) -> pl.Series:
        cells = self._present(column)
        if are_truths(spread(cells)) and are_truths(cells):
            return cells.str.to_lowercase() == "true"
        share = Numerals(spread(cells)).share()
        if share == 1 or not cells.count():
            values = self._plain(cells)
            if values.null_count() == cells.null_count():
                return values
        read = amounts(cells, self._plain, any_unit=True)
        values = read.values
        if values.null_count() > cells.null_count() and share > MOSTLY:
            values = values.fill_null(self._plain(cells))
        self._complete(values, cells, ODD_NUMBER)
        tell_of_conversions(cells, read)
        return values

    def _plain(self, cells: pl.Series) -> pl.Series:
        numerals, separator = Numerals(cells), self._cells.separator
        return numerals.values(
            self._options.decimal or decimal_mark(numerals, self._marks, separator)
        )

    def _time(self, column: pl.Series) -> pl.Series:
        options, cells = self._options, column
        if column.dtype.is_numeric() and options.date_format not in (None, EPOCH_FORMAT):
            cells = column = column.cast(pl.String)
        if column.dtype == pl.String:
            cells = self._complete(self._present(column), column.fill_null(""), NO_TIME)
        elif column.has_nulls() and self._cells.separator is not None:
            self._complete(column, column.cast(pl.String).fill_null(""), NO_TIME)
        if options.date_format == EPOCH_FORMAT and not column.dtype.is_temporal():
            numbers = self._numbers(cells) if cells.dtype == pl.String else cells
            times = from_epoch(numbers)
            return numbers if times is None else times
        if column.dtype != pl.String:
            return with_centuries(column)
        sample = spread(cells)
        if options.date_format is None and not are_months(sample):
            if not sample.str.contains("[:/]").any() and are_versions(cells):
                return cells
            if Numerals(sample).share() > TIMES_SHARE or not column.count():
                return with_centuries(self._numbers(column))
        times = parse_dates(cells, options.date_order, options.date_format)
        if not times.count() and options.date_format is None:
            times = amounts(cells, self._plain).values  # such as the seconds since a start
        return self._complete(times, cells, ODD_DATE)

    def _complete(self, parsed: pl.Series, cells: pl.Series, problem: str) -> pl.Series:
        if parsed.null_count() > cells.null_count():
            lost = (parsed.is_null() & cells.is_not_null()).arg_true()[0]
            file, row = self._columns[FILE][lost], self._columns[PLACE][lost]
            where = f"Row {row} of {self._paths[file]}, column {cells.name!r}"
            raise InputError(f"{where}: {cells[lost][:LONGEST_QUOTE]!r} {problem}")
        return parsed


def _shielded(column: pl.Series) -> pl.Series:
    """Give a column a name that Polars does not take for a pattern."""
    return column.alias(f"{column.name} ") if is_pattern(column.name) else column
