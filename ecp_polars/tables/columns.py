"""Giving the wanted columns their types, where a file holds them as text."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.names import is_pattern
from ecp_polars.frames.ordering import may_be_a_clock
from ecp_polars.frames.versions import are_versions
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
AMOUNT = r"^[<>~≤≥]?\s*[-+]?\d[\d,]*(?:\.\d+)?(?::\d\d){0,2}\s*[^\d\s]{0,8}$"  # 850 ms, 0:09:49, <1
DATE_LIKE = r"\d[-/. ]\w+[-/., ]+\d|\d{4}[-/ ]\w|[\w,][-/ ]\d{4}"


class Typist:
    """Types a table whose rows say, in `FILE` and `PLACE`, where they come from."""

    def __init__(
        self, table: pl.DataFrame, paths: Sequence[str], options: ReadOptions, separator: str | None
    ) -> None:
        self._names, self._table = table.columns, table.rename(_shielded)
        self._paths, self._options, self._separator = paths, options, separator
        self._numerals: dict[str, Numerals] = {}

    def typed(self, wanted: Wanted) -> pl.DataFrame:
        """Return the wanted columns."""
        table, columns = self._table, dict[str, pl.Series]()
        for names, read in [
            (wanted.labels, self._label),
            (wanted.times, self._time),
            (wanted.values, self._value),
        ]:
            columns |= {name: read(table[_shielded(name)]) for name in names}
        rest = {n: table[_shielded(n)] for n in self._names if n not in (FILE, PLACE, *columns)}
        if wanted.all_numbers:
            columns |= {n: self._value(c) for n, c in rest.items() if self._holds_numbers(c)}
            if len(columns) == len(wanted.names):
                path = self._paths[0]
                lack = f"numbers to analyse in the columns {list(rest)}" if table.height else "rows"
                raise InputError(f"{path} has no {lack}.")
        if wanted.others:
            unread = {name: column for name, column in rest.items() if name not in columns}
            columns |= unread if wanted.times else {n: self._other(c) for n, c in unread.items()}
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
        elif share < NUMERIC_SHARE:
            cells = self._read(column).cells.drop_nulls().head(TIMES_SAMPLED)
            amounts = cells.filter(cells.str.contains(AMOUNT))
            if len(amounts) > NUMERIC_SHARE * len(cells):
                warn(
                    f"Column {column.name!r} was left out, since such cells as {amounts[0]!r} are "
                    "not plain numbers. Convert it to numbers in one unit."
                )
        return share >= NUMERIC_SHARE

    def _other(self, column: pl.Series) -> pl.Series:
        """Parse a column that has no role if it holds dates, which show how the rows run."""
        if column.dtype != pl.String:
            return column
        cells = without_missing(column, self._options.null_values)
        sample = cells.drop_nulls().head(TIMES_SAMPLED)
        if not sample.count() or not sample.str.contains(DATE_LIKE).all():
            return _as_numbers(cells) if may_be_a_clock(column.name, pl.Int64()) else column
        # Where the order of day and month is in doubt, either shows which way the rows run.
        for order in (self._options.date_order, "dmy"):
            with suppress(InputError):
                times = parse_dates(cells, order, None)
                if times.count() >= NUMERIC_TIMES_SHARE * cells.count():
                    return times
        return column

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
        if options.date_format is None and are_versions(cells):
            return cells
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


def _shielded(name: str) -> str:
    """Return a name that Polars does not take for a pattern."""
    return f"{name} " if is_pattern(name) else name


def _as_numbers(cells: pl.Series) -> pl.Series:
    """Read whole numbers, such as those of builds, if the cells hold nothing else."""
    whole = cells.cast(pl.Int64, strict=False)
    return whole if whole.count() == cells.count() > 0 else cells
