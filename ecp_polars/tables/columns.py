"""Giving the wanted columns their types, where a file holds them as text."""

from collections.abc import Sequence

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.tables.dates import parse_dates
from ecp_polars.tables.header import PLACE
from ecp_polars.tables.numbers import Numerals, decimal_mark, without_missing
from ecp_polars.tables.options import ReadOptions, Wanted

FILE = "__ecp_file"  # each row's file, as an index
NUMERIC_SHARE = 0.5  # of a column's cells: mostly numbers, so that an odd cell is an error
NOTICED_SHARE = 0.1  # fewer numbers than this are taken for chance in a column of text
# An order_by column is numbers, and not dates, if nearly all of its first cells are.
TIMES_SAMPLED, NUMERIC_TIMES_SHARE = 100, 0.9
LONGEST_QUOTE = 80  # characters of a cell in an error: about a line


class Typist:
    """Types a table whose rows say, in `FILE` and `PLACE`, where they come from."""

    def __init__(
        self, table: pl.DataFrame, paths: Sequence[str], options: ReadOptions, separator: str | None
    ) -> None:
        self._table, self._paths, self._options, self._separator = table, paths, options, separator
        self._numerals: dict[str, Numerals] = {}

    def typed(self, wanted: Wanted) -> pl.DataFrame:
        """Return the wanted columns."""
        table = self._table
        columns = {name: self._label(table[name]) for name in wanted.labels}
        columns |= {name: self._time(table[name]) for name in wanted.times}
        for name in wanted.values:
            columns[name] = self._value(table[name])
        if not wanted.all_numbers:
            return pl.DataFrame(columns)
        for column in table.drop(FILE, PLACE, *columns):
            if self._holds_numbers(column):
                columns[column.name] = self._value(column)
        if len(columns) == len(wanted.names):
            others = table.drop(FILE, PLACE, *columns).columns
            raise InputError(f"{self._paths[0]} has no numbers to analyse in the columns {others}.")
        return pl.DataFrame(columns)

    def _read(self, column: pl.Series) -> Numerals:
        if column.name not in self._numerals:
            cells = without_missing(column, self._options.null_values)
            self._numerals[column.name] = Numerals(cells)
        return self._numerals[column.name]

    def _holds_numbers(self, column: pl.Series) -> bool:
        if column.dtype != pl.String:
            return column.dtype.is_numeric()
        share = self._read(column).share()
        if NOTICED_SHARE < share < NUMERIC_SHARE:
            warn(f"Column {column.name!r} was left out, since only {share:.0%} of it is numbers.")
        return share >= NUMERIC_SHARE

    def _label(self, column: pl.Series) -> pl.Series:
        """Keep keys as they are written: NA may be a country, and 007 is not 7."""
        if column.dtype != pl.String:
            return column
        whole = column.cast(pl.Int64, strict=False)
        return whole if column.count() and whole.cast(pl.String).equals(column) else column

    def _value(self, column: pl.Series) -> pl.Series:
        if column.dtype != pl.String:
            return column
        numerals = self._read(column)
        truths = numerals.cells.str.to_lowercase()
        if truths.count() and truths.is_in(["true", "false"]).all():
            return truths == "true"
        others = (
            self._read(other)
            for other in self._table
            if other.dtype == pl.String and self._read(other).share() >= NUMERIC_SHARE
        )
        values = numerals.values(
            self._options.decimal or decimal_mark(numerals, others, self._separator)
        )
        remedy = (
            "Correct it, pass it in null_values= if it means a missing value, or name the other "
            "columns in columns=."
        )
        return self._complete(values, numerals.cells, f"is not a number like the others. {remedy}")

    def _time(self, column: pl.Series) -> pl.Series:
        if column.dtype != pl.String:
            return column
        options = self._options
        cells = without_missing(column, options.null_values)
        self._complete(
            cells,
            column.fill_null(""),
            "cannot place its row in order_by. Fill it in or, if the row holds totals, units or "
            "a note, remove it.",
        )
        if options.date_format is None and (
            Numerals(column.head(TIMES_SAMPLED)).share() > NUMERIC_TIMES_SHARE or not column.count()
        ):
            return self._value(column)
        times = parse_dates(cells, options.date_order, options.date_format)
        problem = "is not a date like the others. Correct it, or pass date_order= or date_format=."
        return self._complete(times, cells, problem)

    def _complete(self, parsed: pl.Series, cells: pl.Series, problem: str) -> pl.Series:
        lost = (parsed.is_null() & cells.is_not_null()).arg_true()
        if len(lost):
            file, row = self._table[lost[0], FILE], self._table[lost[0], PLACE]
            where = f"Row {row} of {self._paths[file]}, column {cells.name!r}"
            raise InputError(f"{where}: {cells[lost[0]][:LONGEST_QUOTE]!r} {problem}")
        return parsed
