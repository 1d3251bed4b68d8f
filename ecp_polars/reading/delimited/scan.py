"""One pass of Polars over rows of text, with the types that the plan expects if they hold."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import polars as pl

from ecp_polars.reading.cells import BLANKS
from ecp_polars.reading.columns.stamps import is_ancient
from ecp_polars.reading.delimited.plan import Column

Parsed: TypeAlias = dict[str, pl.Series]  # columns, named by their index


class Scan(NamedTuple):
    """Rows that start after `skipped` lines. The first has at most `width` cells."""

    source: bytes | Path
    separator: str
    width: int
    skipped: int = 0

    def parsed(self, columns: Mapping[int, Column], missing: frozenset[str]) -> Parsed:
        """Return the columns. One that is not as planned stays text, unless it is plain numbers."""
        named = {str(index): own for index, own in columns.items()}
        with suppress(pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
            typed = self._typed(named).collect().get_columns()
            if not any(map(is_ancient, typed)):
                return {column.name: _with_nulls(column) for column in typed}
        texts = self._rows(list(named), {}, {}).collect().get_columns()
        return {c.name: _with_nulls(_as_numbers(c, named[c.name], missing)) for c in texts}

    def _typed(self, named: dict[str, Column]) -> pl.LazyFrame:
        # A file has one way to spell a missing number, although few of its first cells show it.
        usual = next((own.missing for own in named.values() if own.missing), None)
        missing, readings = {}, defaultdict(list)
        for name, own in named.items():
            if usual and (own.missing or own.dtype.is_numeric()):
                missing[name] = own.missing or usual
            if not own.dtype.is_numeric():
                readings[own.reading or _stripped].append(name)
        rows = self._rows(list(named), {name: own.dtype for name, own in named.items()}, missing)
        return rows.with_columns(read(pl.col(names)) for read, names in readings.items())

    def _rows(
        self, names: list[str], dtypes: dict[str, pl.DataType], missing: dict[str, str]
    ) -> pl.LazyFrame:
        rows = pl.scan_csv(
            self.source,
            glob=False,
            has_header=False,
            separator=self.separator,
            skip_lines=self.skipped,
            schema=dict.fromkeys(map(str, range(self.width)), pl.String()) | dtypes,
            null_values=missing or None,
            truncate_ragged_lines=True,
            missing_columns="insert",
        )
        return rows if len(names) == self.width else rows.select(pl.col(names))


def _stripped(cells: pl.Expr) -> pl.Expr:
    return cells.str.strip_chars(BLANKS)


def _as_numbers(cells: pl.Series, column: Column, missing: frozenset[str]) -> pl.Series:
    """Cast text to the planned numbers if no cell needs more than that, or else strip it."""
    planned = [column.dtype] if column.dtype.is_numeric() else []
    for dtype in [*planned, pl.Float64()] if column.has_points else planned:
        numbers = cells.cast(dtype, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers
        odd = cells.filter(numbers.is_null()).drop_nulls().unique().head(len(missing) + 1)
        if all(cell.lower() in missing for cell in odd):
            return numbers
    return cells.str.strip_chars(BLANKS)


def _with_nulls(column: pl.Series) -> pl.Series:
    """Make nulls of empty cells and of NaN."""
    if isinstance(column.dtype, pl.String):
        is_empty = column == ""
        return column.set(is_empty.fill_null(False), None) if is_empty.any() else column
    return column.fill_nan(None) if column.dtype.is_float() and math.isnan(column.sum()) else column
