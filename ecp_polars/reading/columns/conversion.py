"""Converting the wanted columns from text to numbers and times, according to their roles."""

import re
from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.names import is_pattern
from ecp_polars.frames.arguments.versions import are_versions
from ecp_polars.reading.cells import FILE, ROW, Cells, frame
from ecp_polars.reading.columns import numbers
from ecp_polars.reading.columns.dates import are_dotted_months, parse_dates, with_centuries
from ecp_polars.reading.columns.guesses import MAJORITY, Guess, are_booleans, may_hold_values
from ecp_polars.reading.columns.numbers import NumberParser, sample_cells
from ecp_polars.reading.columns.timestamps import EPOCH_FORMAT, from_epoch, parse_iso
from ecp_polars.reading.columns.units import parse_amounts, warn_of_conversions
from ecp_polars.reading.options import ReadOptions, Wanted

NUMERIC_TIME_SHARE = 0.9  # a time column with more numbers than this share is read as numbers
SAMPLE_COLUMNS, SAMPLE_ROWS = 40, 50  # the cells that are searched for the file's decimal mark
BULK_COLUMNS = 100  # from this many, text columns are parsed in one call to Polars
MAX_QUOTED_LENGTH, MAX_LISTED_COLUMNS = 80, 40  # in an error
NOT_A_NUMBER = (
    "is not a number like the others. Correct it, pass it in null_values= if it means a missing "
    "value, or name the other columns in columns=."
)
NOT_A_DATE = "is not a date like the others. Correct it, or pass date_order= or date_format=."
NO_TIME = (
    "cannot place its row in order_by. Fill it in or, if the row holds totals, units or a note, "
    "remove it."
)
_NUMBER = re.compile(r"[-+($€£]*(?:0|[1-9][\d.,' ]*|0[.,]\d+)\s?[%$€£)]*")


class ColumnParser:
    """Parses a table's columns. Its `FILE` and `ROW` columns locate a bad cell for an error."""

    def __init__(self, cells: Cells, paths: Sequence[str], options: ReadOptions) -> None:
        self._cells, self._paths, self._options = cells, paths, options
        # A trailing space keeps Polars from taking a name such as ^x$ for a pattern.
        self._columns = {
            c.name: c.alias(f"{c.name} ") if is_pattern(c.name) else c for c in cells.table
        }
        self._sentinels = numbers.numeric_sentinels(options.null_values)

    def run(self, wanted: Wanted) -> pl.DataFrame:
        """Return the wanted columns, with their types."""
        self._parse_in_bulk(excluded={*wanted.labels, *wanted.times})
        parsed = {name: _parse_key(self._columns[name]) for name in wanted.labels}
        parsed |= {name: self._parse_time(self._columns[name]) for name in wanted.times}
        parsed |= {name: self._parse_named(self._columns[name]) for name in wanted.values}
        others = [name for name in self._columns if name not in parsed and name not in (FILE, ROW)]
        for name in others:
            column = self._parse_other(self._columns[name], wanted, name in wanted.chosen)
            if column is not None:
                parsed[name] = column
        has_numbers = any(parsed[name].dtype.is_numeric() for name in others if name in parsed)
        if wanted.all_numbers and not has_numbers:
            path = self._paths[0]
            if not self._cells.table.height:
                raise InputError(f"{path} has no rows.")
            names = [name[:MAX_QUOTED_LENGTH] for name in others[:MAX_LISTED_COLUMNS]]
            raise InputError(f"{path} has no numbers to analyse in the columns {names}.")
        return frame(parsed)

    def _parse_in_bulk(self, excluded: set[str]) -> None:
        """Parse a wide table's plain numbers at once, since each Polars call has a fixed cost."""
        texts = [n for n, c in self._columns.items() if isinstance(c.dtype, pl.String)]
        if len(texts) < BULK_COLUMNS:
            return
        names = [n for n in texts if n not in excluded and _starts_with_number(self._columns[n])]
        if len(names) < BULK_COLUMNS:
            return
        cells = self._missing_to_null(pl.concat([self._columns[n] for n in names], rechunk=True))
        values, height = self._parse_plain_numbers(cells), len(cells) // len(names)
        for index, name in enumerate(names):
            column = values.slice(index * height, height)
            if column.null_count() == cells.slice(index * height, height).null_count():
                self._columns[name] = column

    def _parse_other(self, column: pl.Series, wanted: Wanted, is_chosen: bool) -> pl.Series | None:
        """Infer the type of a column that has no role. Return None if the column is not wanted."""
        any_type = is_chosen or (wanted.others and not wanted.unnamed)
        numbers_wanted = any_type or wanted.all_numbers
        times_wanted = any_type or wanted.possible_times
        unparsed = column if times_wanted or wanted.others else None
        if column.dtype.is_numeric() and numbers_wanted:
            return self._parse_value(column)
        is_wanted_text = column.dtype == pl.String and (numbers_wanted or times_wanted)
        if not is_wanted_text or not may_hold_values(column):
            return unparsed
        guess = Guess(column, self._options.null_values)
        if any_type and are_booleans(guess.sample):
            return self._parse_value(column)
        if numbers_wanted:
            # When only numbers are read, as for the tracker, versions such as 1.2 count as numbers.
            # A ledger must keep the columns that it started with, and they may include these.
            only_numbers = not (any_type or wanted.others)
            is_numeric = only_numbers and NumberParser(guess.sample).numeric_share() >= MAJORITY
            if (guess.is_numbers or is_numeric) and not (any_type and guess.is_codes):
                return self._parse_value(column)
            if reason := guess.why_not_numbers:
                outcome = "left as text" if any_type else "left out"
                warn(f"Column {column.name!r} was {outcome}, since {reason}.")
        if times_wanted and (guess.is_times or self._options.date_format):
            return self._try_parse_dates(column)
        return unparsed

    def _try_parse_dates(self, column: pl.Series) -> pl.Series:
        """Parse the times in a column that has no role, or leave it as text if that fails."""
        options = self._options
        if options.date_format is None and (times := parse_iso(column)) is not None:
            return times
        cells = self._missing_to_null(column)
        try:
            times = parse_dates(cells, options.date_order, options.date_format)
            if times.count() > MAJORITY * cells.count():
                return self._require_all(times, cells, NOT_A_DATE)
        except InputError as error:
            warn(f"{error} Until then, the column is text.")
        return column

    def _parse_time(self, column: pl.Series) -> pl.Series:
        """Parse a column of `order_by` as times, numbers or versions. Any other cell raises."""
        options, cells = self._options, column
        if column.dtype.is_numeric() and options.date_format not in (None, EPOCH_FORMAT):
            cells = column = column.cast(pl.String)
        if column.dtype == pl.String:
            cells = self._require_all(self._missing_to_null(column), column.fill_null(""), NO_TIME)
        elif column.has_nulls() and self._cells.separator is not None:
            self._require_all(column, column.cast(pl.String).fill_null(""), NO_TIME)
        if options.date_format == EPOCH_FORMAT and not column.dtype.is_temporal():
            ticks = self._parse_numbers(cells) if cells.dtype == pl.String else cells
            return ticks if (times := from_epoch(ticks)) is None else times
        if column.dtype != pl.String:
            return with_centuries(column)
        sample = sample_cells(cells)
        if options.date_format is None and not are_dotted_months(sample):
            if not sample.str.contains("[:/]").any() and are_versions(cells):
                return cells
            if NumberParser(sample).numeric_share() > NUMERIC_TIME_SHARE or not column.count():
                return with_centuries(self._parse_numbers(column))
        times = parse_dates(cells, options.date_order, options.date_format)
        if not times.count() and options.date_format is None:
            times, _ = parse_amounts(cells, self._parse_plain_numbers)  # elapsed times, as in 5 s
        return self._require_all(times, cells, NOT_A_DATE)

    def _parse_named(self, column: pl.Series) -> pl.Series:
        """Parse a column to analyse. Words that repeat are categories, and stay text."""
        try:
            return self._parse_value(column)
        except InputError:
            if not Guess(column, self._options.null_values).is_words_that_repeat:
                raise
        return column

    def _parse_value(self, column: pl.Series) -> pl.Series:
        values = self._parse_numbers(column) if column.dtype == pl.String else column
        if not (self._sentinels and values.dtype.is_numeric()):
            return values
        cleaned = numbers.sentinels_to_null(pl.lit(values), values.dtype, self._sentinels)
        return pl.select(cleaned).to_series()

    def _parse_numbers(self, column: pl.Series) -> pl.Series:
        """Parse booleans, plain numbers or amounts with units. Any other cell raises."""
        cells = self._missing_to_null(column)
        sample = sample_cells(cells)
        if are_booleans(sample) and are_booleans(cells):
            return cells.str.to_lowercase() == "true"
        share = NumberParser(sample).numeric_share()
        if share == 1 or not cells.count():
            values = self._parse_plain_numbers(cells)
            if values.null_count() == cells.null_count():
                return values
        amounts, unit = parse_amounts(cells, self._parse_plain_numbers, any_unit=True)
        values = amounts
        if values.null_count() > cells.null_count() and share > MAJORITY:
            values = values.fill_null(self._parse_plain_numbers(cells))
        self._require_all(values, cells, NOT_A_NUMBER)
        warn_of_conversions(cells, amounts, unit)
        return values

    def _parse_plain_numbers(self, cells: pl.Series) -> pl.Series:
        parser, separator = NumberParser(cells), self._cells.separator
        mark = self._options.decimal or parser.choose_mark(self._decimal_marks, separator)
        return parser.numbers(mark)

    @cached_property
    def _decimal_marks(self) -> frozenset[str]:
        """The decimal marks that the table's first rows use unambiguously."""
        texts = [column for column in self._columns.values() if column.dtype == pl.String]
        cells = (cell for c in texts[:SAMPLE_COLUMNS] for cell in c.head(SAMPLE_ROWS) if cell)
        return self._cells.decimal_marks | numbers.unambiguous_marks(cells)

    def _missing_to_null(self, column: pl.Series) -> pl.Series:
        return numbers.missing_to_null(column, self._options.null_values)

    def _require_all(self, parsed: pl.Series, cells: pl.Series, problem: str) -> pl.Series:
        """Return `parsed`, or raise an error that locates the first cell that became null."""
        if parsed.null_count() > cells.null_count():
            bad = (parsed.is_null() & cells.is_not_null()).arg_true()[0]
            file, row = self._columns[FILE][bad], self._columns[ROW][bad]
            where = f"Row {row} of {self._paths[file]}, column {cells.name!r}"
            raise InputError(f"{where}: {cells[bad][:MAX_QUOTED_LENGTH]!r} {problem}")
        return parsed


def _parse_key(column: pl.Series) -> pl.Series:
    """Make keys integers only if that loses nothing: NA may be a country, and 007 is not 7."""
    if column.dtype != pl.String or column.head(1).str.contains(r"[^-\d]").any():
        return column
    integers = column.cast(pl.Int64, strict=False)
    return integers if column.count() and integers.cast(pl.String).equals(column) else column


def _starts_with_number(column: pl.Series) -> bool:
    return any(cell and _NUMBER.fullmatch(cell) for cell in column.slice(0, 3).to_list())
