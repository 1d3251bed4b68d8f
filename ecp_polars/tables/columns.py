"""Giving the wanted columns their types, where a file holds them as text."""

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.names import VERSION_WORDS, is_pattern, words_of
from ecp_polars.frames.versions import are_versions
from ecp_polars.tables.cells import FILE, PLACE, Cells, frame
from ecp_polars.tables.dates import DATE_LIKE, are_months, parse_dates
from ecp_polars.tables.epochs import EPOCH_FORMAT, PLAIN_WORDS, from_epoch, moves_one_way
from ecp_polars.tables.numbers import (
    Numerals,
    decimal_mark,
    fillers_among,
    marks_shown,
    spread,
    without_fillers,
    without_missing,
)
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.units import amounts, tell_of_conversions

NUMERIC_SHARE = 0.5  # of a column's cells: mostly numbers, so that an odd cell is an error
NOTICED_SHARE = 0.1  # fewer numbers than this are taken for chance in a column of text
TIMES_SHARE = 0.9  # of the cells of a column of times that are numbers, or dates
MARKED_COLUMNS, MARKED_ROWS = 40, 50  # in which to look for the file's decimal mark
LONGEST_QUOTE = 80  # characters of a cell in an error: about a line
LIKE_AN_AMOUNT = (
    r"^[<>~≤≥]?\s*[-+]?\d[\d,]*(?:\.\d+)?(?:\s+\S{1,12}|\s*[-±/]\s*[\d.]+|\.\d+\D{1,8}|\+)$"
)
TIME_OF_DAY = r"(?i)^(?:[01]?\d|2[0-4]):\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?$"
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
        self._columns = {c.name: c.alias(_shielded(c.name)) for c in cells.table.get_columns()}
        self._fillers = fillers_among(options.null_values) if options.null_values else []

    def typed(self, wanted: Wanted) -> pl.DataFrame:
        """Return the wanted columns."""
        columns = dict[str, pl.Series]()
        for names, read in [
            (wanted.labels, self._label),
            (wanted.times, self._time),
            (wanted.values, self._value),
        ]:
            columns |= {name: read(self._columns[name]) for name in names}
        rest = {
            n: c for n, c in self._columns.items() if n not in columns and n not in (FILE, PLACE)
        }
        if wanted.all_numbers:
            columns |= {n: self._value(c) for n, c in rest.items() if self._holds_numbers(c)}
            if len(columns) == len(wanted.names):
                raise InputError(f"{self._paths[0]} has no {self._lack(list(rest))}.")
        for name, column in rest.items():
            if name in columns:
                continue
            if name in wanted.chosen or (wanted.others and not wanted.unnamed):
                columns[name] = self._as_it_shows(column)
            elif wanted.clocks:
                columns[name] = self._clock(column)
            elif wanted.others:
                columns[name] = column
        return frame(columns)

    def _lack(self, names: list[str]) -> str:
        if not self._cells.table.height:
            return "rows"
        shown = [name[:LONGEST_QUOTE] for name in names[:MARKED_COLUMNS]]
        return f"numbers to analyse in the columns {shown}"

    def _present(self, column: pl.Series) -> pl.Series:
        return without_missing(column, self._options.null_values)

    def _sample(self, column: pl.Series) -> pl.Series:
        """Return some cells that are not missing, from all over a column."""
        sample = self._present(spread(column)).drop_nulls()
        return (
            sample
            if len(sample) >= min(MARKED_ROWS, column.count())
            else spread(self._present(column))
        )

    @cached_property
    def _marks(self) -> frozenset[str]:
        texts = [column for column in self._columns.values() if column.dtype == pl.String]
        tops = (cell for c in texts[:MARKED_COLUMNS] for cell in c.head(MARKED_ROWS) if cell)
        return self._cells.marks | marks_shown(tops)

    def _holds_numbers(self, column: pl.Series) -> bool:
        if column.dtype != pl.String:
            return column.dtype.is_numeric()
        sample = self._sample(column)
        if not sample.str.contains(r"\d|(?i:inf)").any() or _is_no_measure(sample):
            return False
        share = Numerals(sample).share()
        if share < NUMERIC_SHARE:
            values = amounts(sample, _either_way).values
            if _are_times_of_day(sample, column):
                return False
            share = max(share, values.count() / len(sample))
        if NOTICED_SHARE < share < NUMERIC_SHARE:
            warn(f"Column {column.name!r} was left out, since only {share:.0%} of it is numbers.")
        elif share < NUMERIC_SHARE and not sample.str.contains(DATE_LIKE).any():
            like = sample.filter(sample.str.contains(LIKE_AN_AMOUNT))
            if len(like) > NUMERIC_SHARE * len(sample):
                warn(
                    f"Column {column.name!r} was left out, since such cells as {like[0]!r} are "
                    "not numbers in one unit. Convert them, if it is to be analysed."
                )
        return share >= NUMERIC_SHARE

    def _as_it_shows(self, column: pl.Series) -> pl.Series:
        """Type a column that has no role. Text stays as it is written."""
        if column.dtype != pl.String:
            return self._value(column)
        sample = self._sample(column)
        is_code = sample.str.contains(r"^\d+$").all() and sample.str.contains(r"^0\d").any()
        if _are_truths(sample) or (not is_code and self._holds_numbers(column)):
            return self._value(column)
        return self._clock(column)

    def _clock(self, column: pl.Series) -> pl.Series:
        """Parse a column that has no role, if it holds times."""
        if column.dtype != pl.String:
            return column
        options, sample = self._options, self._sample(column)
        if sample.is_empty() or are_versions(sample):
            return column
        is_like_times = sample.str.contains(DATE_LIKE).mean() >= TIMES_SHARE  # type: ignore[operator]
        if not (
            is_like_times
            or are_months(sample)
            or _are_times_of_day(sample, column)
            or options.date_format
        ):
            return column
        cells = self._present(column)
        try:
            times = parse_dates(cells, options.date_order, options.date_format)
            if times.count() < TIMES_SHARE * cells.count():
                return column
            return self._complete(times, cells, ODD_DATE)
        except InputError as error:
            warn(f"{error} Until then, the column is text.")
            return column

    def _label(self, column: pl.Series) -> pl.Series:
        """Keep keys as they are written: NA may be a country, and 007 is not 7."""
        if (
            column.dtype != pl.String
            or column.drop_nulls().head(1).cast(pl.Int64, strict=False).has_nulls()
        ):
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
        if _are_truths(spread(cells)) and _are_truths(cells):
            return cells.str.to_lowercase() == "true"
        if Numerals(spread(cells)).share() == 1 or not cells.count():
            values = self._plain(cells)
            if values.null_count() == cells.null_count():
                return values
        read = amounts(cells, self._plain, any_unit=True)
        values = read.values
        if (
            values.null_count() > cells.null_count()
            and Numerals(spread(cells)).share() > NUMERIC_SHARE
        ):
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
            return column
        sample = spread(cells)
        if options.date_format is None and not are_months(sample):
            if not sample.str.contains("[:/]").any() and are_versions(cells):
                return cells
            if Numerals(sample).share() > TIMES_SHARE or not column.count():
                return self._numbers(column)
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


def _shielded(name: str) -> str:
    """Return a name that Polars does not take for a pattern."""
    return f"{name} " if is_pattern(name) else name


def _either_way(cells: pl.Series) -> pl.Series:
    numerals = Numerals(cells)
    return numerals.read(".").fill_null(numerals.read(","))


def _are_truths(cells: pl.Series) -> bool:
    return cells.count() > 0 and cells.str.contains("(?i)^(?:true|false)$").all()


def _is_no_measure(sample: pl.Series) -> bool:
    """Say whether cells that read as decimals are months, or the versions that their name says."""
    return are_months(sample) or (
        bool(words_of(sample.name) & VERSION_WORDS) and are_versions(sample)
    )


def _are_times_of_day(sample: pl.Series, column: pl.Series) -> bool:
    """Tell 09:49 on the clock from a duration."""
    if not sample.str.contains(TIME_OF_DAY).all():
        return False
    if sample.str.contains("(?i)m").any():
        return True
    times = parse_dates(column.drop_nulls().head(len(sample)), None, None)
    is_named = words_of(column.name) <= PLAIN_WORDS and not sample.str.contains(r"^00?:").all()
    return is_named or (times.n_unique() > 2 and moves_one_way(times))
