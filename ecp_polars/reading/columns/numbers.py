"""Numbers as people write them: decimal marks, thousands separators and missing values."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, warn

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"]
MISSING += ["nil", "missing", "undefined", "\\n", "-", "--", "\u2013", "\u2014", "?", ".", ".."]
MISSING += ["...", ":", "(null)", "<null>", "<nil>", "no data"]
MISSING += ["#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"]  # failed formulas
SAMPLE_SIZE = 1000  # the cells from which a column's type is inferred
GOLDEN_RATIO = (1 + 5**0.5) / 2
COMMON_SENTINEL = 999  # often means a missing value, and so says nothing of a column's range
MAX_JUMP = 3  # the largest ratio between a column's closest values on either side of 1,000

THOUSANDS = {",": ".", ".": ","}  # the thousands separator that goes with each decimal mark
# For each decimal mark, the numbers in which it cannot be a thousands separator.
_UNAMBIGUOUS = {
    mark: re.compile(
        rf"-?(?:\d*[{mark}](?:\d\d?|\d{{4,}})|(?:0|\d{{4,}}|\d+(?:[{group}]\d{{3}})+)[{mark}]\d+)"
    )
    for mark, group in THOUSANDS.items()
}


def missing_markers(null_values: Sequence[str]) -> frozenset[str]:
    """Return the cells that mean a missing value, in lower case."""
    return frozenset([*MISSING, *(value.strip().lower() for value in null_values)])


def missing_to_null(cells: pl.Series, null_values: Sequence[str]) -> pl.Series:
    """Strip the cells, and replace those that mean a missing value with null."""
    cells = cells.str.strip_chars()
    markers = "|".join(map(pl.escape_regex, missing_markers(null_values)))
    is_missing = cells.str.contains(f"(?i)^(?:{markers})$").fill_null(False)
    return cells.set(is_missing, None) if is_missing.any() else cells


def numeric_sentinels(null_values: Sequence[str]) -> list[float]:
    """Return the numbers among `null_values`, so that -9 can also match -9.0."""
    if not null_values:
        return []
    numbers = pl.Series(list(null_values), dtype=pl.String).str.strip_chars().str.replace(",", ".")
    return numbers.cast(pl.Float64, strict=False).drop_nulls().drop_nans().to_list()


def sentinels_to_null(column: pl.Expr, dtype: pl.DataType, sentinels: Sequence[float]) -> pl.Expr:
    """Replace the `sentinels` in a numeric column with null, comparing at its precision."""
    precision = pl.Float32 if dtype == pl.Float32 else pl.Float64
    listed = pl.Series(sentinels).cast(precision).implode()
    return pl.when(~column.cast(precision).is_in(listed)).then(column)


def sample_cells(cells: pl.Series) -> pl.Series:
    """Return up to `SAMPLE_SIZE` non-null cells from all over a column."""
    filled = cells.drop_nulls()
    if len(filled) <= SAMPLE_SIZE:
        return filled
    # If several series are interleaved, evenly spaced rows could all belong to one of them.
    positions = np.arange(SAMPLE_SIZE) * GOLDEN_RATIO % 1 * len(filled)
    return filled[np.unique(positions).astype(np.int64)]


def unambiguous_marks(cells: Iterable[str]) -> frozenset[str]:
    """Return each mark that can only be a decimal mark in at least one of the cells."""
    return frozenset(m for c in set(cells) for m, form in _UNAMBIGUOUS.items() if form.fullmatch(c))


class NumberParser:
    """Parses a text column with either decimal mark. A cell that is not a number becomes null."""

    def __init__(self, cells: pl.Series) -> None:
        self._cells = cells
        self._floats_by_mark: dict[str, pl.Series] = {}

    def floats(self, mark: str) -> pl.Series:
        """Return the cells as floats."""
        if mark not in self._floats_by_mark:
            self._floats_by_mark[mark] = _to_floats(self._cleaned, mark)
        return self._floats_by_mark[mark]

    def numbers(self, mark: str) -> pl.Series:
        """Return the cells as integers if all are written as such, and otherwise as floats."""
        for dtype in (pl.Int64, pl.UInt64):
            if not sample_cells(self._cleaned).cast(dtype, strict=False).has_nulls():
                integers = self._cleaned.cast(dtype, strict=False)
                if integers.null_count() == self._cells.null_count():
                    return integers
        return self.floats(mark)

    def numeric_share(self) -> float:
        """Return the share of the non-null cells that are numbers, with the better mark."""
        return max(self.floats(mark).count() for mark in ".,") / max(1, self._cells.count())

    def choose_mark(self, marks_in_file: Collection[str], separator: str | None) -> str:
        """Choose the decimal mark from the cells, the file's other columns and its separator."""
        if mark := NumberParser(sample_cells(self._cells))._better_mark() or self._better_mark():
            return mark
        cell = next(iter(self._cells.filter(self.floats(".") != self.floats(","))), None)
        if cell is None or ("," not in cell and separator == "," and set(marks_in_file) != {","}):
            return "."
        likely = self._mark_if_crossing_1000()
        if likely and (separator == ";" or likely == "."):
            return likely
        if len(marks_in_file) == 1:
            return next(iter(marks_in_file))
        if "," not in cell and separator != ";" and not likely:
            return "."
        name = self._cells.name
        note = f"In column {name!r}, {cell!r} could hold a decimal mark or group thousands."
        if not likely and ("," not in cell or separator not in (",", ";")):
            raise InputError(f"{note} Pass decimal='.' or decimal=','.")
        mark, other = (".", ",") if separator == "," else (",", ".")
        warn(f"{note} It was read with decimal={mark!r}. If that is wrong, pass decimal={other!r}.")
        return mark

    def _better_mark(self) -> str | None:
        """Return the decimal mark with which more cells are numbers, or None for a tie."""
        point, comma = (self.floats(mark).count() for mark in ".,")
        return None if point == comma else "." if point > comma else ","

    def _mark_if_crossing_1000(self) -> str | None:
        """Return the decimal mark if the numbers seem to cross 1,000, as 950 and 1.250 do.

        Decimals are written either to a fixed length or without trailing zeros. These are neither.
        """
        integers = self._cleaned.cast(pl.Int64, strict=False).drop_nulls()
        integers = integers.filter(integers != COMMON_SENTINEL)
        for mark, group in THOUSANDS.items():
            grouped = self.floats(mark).filter(self._cleaned.str.contains(group, literal=True))
            if len(integers) and self._cleaned.str.contains(rf"[{group}]\d\d0$").any():
                is_close = grouped.abs().bottom_k(1)[0] <= MAX_JUMP * integers.top_k(1)[0]
                return mark if is_close else None
        return None

    @cached_property
    def _cleaned(self) -> pl.Series:
        """The cells without currency signs, with a leading minus, and with ' for inner spaces."""
        if not self._cells.str.contains(r"[^0-9.,eE+-]|-$").any():
            return self._cells
        return (
            self._cells.str.normalize("NFKC")
            .str.replace_all(r"^(')|^=\x22|\x22$|\s*[\p{Sc}%]\s*", "")
            .str.replace(r"^[\u2212\u2013]", "-")
            .str.replace(r"^\((.*)\)$", "-$1")
            .str.replace(r"^([\d.,]+)-$", "-$1")
            .str.replace_all(r"[\s\u2019]", "'")
        )


def _to_floats(cells: pl.Series, mark: str) -> pl.Series:
    digits, group = pl.lit(cells), THOUSANDS[mark]
    if cells.str.contains(f"[{group}']").any():
        groups = rf"[1-9]\d{{0,2}}([{group}']\d{{2,3}})*[{group}']\d{{3}}"
        is_grouped = digits.str.contains(rf"^[+-]?{groups}([{mark}]\d*)?$")
        joined = pl.when(is_grouped).then(digits.str.replace_all(f"[{group}']", ""))
        # A point before an exponent is always a decimal mark.
        is_plain = ~digits.str.contains(group, literal=True) | digits.str.contains(r"\.\d+[eE]")
        digits = joined.when(is_plain).then(digits)
    if mark != ".":
        digits = digits.str.replace(mark, ".", literal=True)
    return pl.select(digits.cast(pl.Float64, strict=False).alias(cells.name)).to_series()
