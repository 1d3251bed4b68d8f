"""Numbers as people write them."""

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
SAMPLED = 1000  # cells, spread over a column, that say what it holds
GOLDEN_RATIO = (1 + 5**0.5) / 2
FILLERS = [999]  # stand for a missing value, and so say nothing of the others' size
NEAR = 3  # times a column's largest number below 1,000: its least above lies within that

GROUPING = {",": ".", ".": ","}  # the mark between thousands, by decimal mark
# Numbers that only one decimal mark explains.
_SHOWING = {
    mark: re.compile(
        rf"-?(?:\d*[{mark}](?:\d\d?|\d{{4,}})|(?:0|\d{{4,}}|\d+(?:[{group}]\d{{3}})+)[{mark}]\d+)"
    )
    for mark, group in GROUPING.items()
}


def missing_spellings(also: Sequence[str]) -> frozenset[str]:
    """Return the cells that mean a missing value, in lower case."""
    return frozenset([*MISSING, *(spelling.strip().lower() for spelling in also)])


def without_missing(cells: pl.Series, also: Sequence[str]) -> pl.Series:
    """Turn the spellings of a missing value into nulls."""
    cells = cells.str.strip_chars()
    spellings = "|".join(map(pl.escape_regex, missing_spellings(also)))
    is_missing = cells.str.contains(f"(?i)^(?:{spellings})$").fill_null(False)
    return cells.set(is_missing, None) if is_missing.any() else cells


def fillers_among(null_values: Sequence[str]) -> list[float]:
    """Return the numbers that stand for a missing value, however a file spells them."""
    if not null_values:
        return []
    numbers = pl.Series(list(null_values), dtype=pl.String).str.strip_chars().str.replace(",", ".")
    return numbers.cast(pl.Float64, strict=False).drop_nulls().drop_nans().to_list()


def without_fillers(column: pl.Expr, dtype: pl.DataType, fillers: Sequence[float]) -> pl.Expr:
    """Turn those numbers into nulls."""
    precision = pl.Float32 if dtype == pl.Float32 else pl.Float64
    listed = pl.Series(fillers).cast(precision).implode()
    return pl.when(~column.cast(precision).is_in(listed)).then(column)


def spread(cells: pl.Series) -> pl.Series:
    """Return a sample of the filled cells."""
    filled = cells.drop_nulls()
    if len(filled) <= SAMPLED:
        return filled
    # Even steps could fall on one series of several that take turns.
    return filled[np.unique(np.arange(SAMPLED) * GOLDEN_RATIO % 1 * len(filled)).astype(np.int64)]


def marks_shown(cells: Iterable[str]) -> frozenset[str]:
    """Return each decimal mark that some cell proves."""
    return frozenset(m for cell in set(cells) for m, own in _SHOWING.items() if own.fullmatch(cell))


class Numerals:
    """A column of text, read with either decimal mark. A cell that does not fit is null."""

    def __init__(self, cells: pl.Series) -> None:
        self.cells = cells
        self._by_mark: dict[str, pl.Series] = {}

    @cached_property
    def _bare(self) -> pl.Series:
        is_bare = not self.cells.str.contains(r"[^0-9.,eE+-]|-$").any()
        return self.cells if is_bare else _bare(self.cells)

    def read(self, mark: str) -> pl.Series:
        """Return the cells as floats."""
        if mark not in self._by_mark:
            self._by_mark[mark] = _read(self._bare, mark, GROUPING[mark])
        return self._by_mark[mark]

    def share(self) -> float:
        """Return the share of the cells that are numbers."""
        return max(self.read(mark).count() for mark in ".,") / max(1, self.cells.count())

    def mark(self) -> str | None:
        """Return the decimal mark that the cells prove, if any."""
        point, comma = (self.read(mark).count() for mark in ".,")
        return None if point == comma else "." if point > comma else ","

    def likely_mark(self) -> str | None:
        """Return the decimal mark of numbers that seem to cross 1,000, as 950 and 1.250 do.

        Decimals are written to a fixed length or without trailing zeros, and those are neither.
        """
        whole = self._bare.cast(pl.Int64, strict=False).drop_nulls()
        whole = whole.filter(~whole.is_in(FILLERS))
        for mark, group in GROUPING.items():
            grouped = self.read(mark).filter(self._bare.str.contains(group, literal=True))
            if len(whole) and self._bare.str.contains(rf"[{group}]\d\d0$").any():
                is_near = grouped.abs().bottom_k(1)[0] <= NEAR * whole.top_k(1)[0]
                return mark if is_near else None
        return None

    def doubtful(self) -> str | None:
        """Return a cell whose value depends on the decimal mark."""
        return next(iter(self.cells.filter(self.read(".") != self.read(","))), None)

    def values(self, mark: str) -> pl.Series:
        """Return the numbers, as integers if all are written so."""
        for dtype in (pl.Int64, pl.UInt64):
            if spread(self._bare).cast(dtype, strict=False).has_nulls():
                continue
            whole = self._bare.cast(dtype, strict=False)
            if whole.null_count() == self.cells.null_count():
                return whole
        return self.read(mark)


def decimal_mark(column: Numerals, shown: Collection[str], separator: str | None) -> str:
    """Choose a column's decimal mark from its cells, those `shown` elsewhere, and the separator."""
    if mark := Numerals(spread(column.cells)).mark() or column.mark():
        return mark
    cell = column.doubtful()
    if cell is None or ("," not in cell and separator == "," and set(shown) != {","}):
        return "."
    likely = column.likely_mark()
    if likely and (separator == ";" or likely == "."):
        return likely
    if len(shown) == 1:
        return next(iter(shown))
    if "," not in cell and separator != ";" and not likely:
        return "."
    doubt = (
        f"In column {column.cells.name!r}, {cell!r} could hold a decimal mark or group thousands."
    )
    if not likely and ("," not in cell or separator not in (",", ";")):
        raise InputError(f"{doubt} Pass decimal='.' or decimal=','.")
    mark, other = (".", ",") if separator == "," else (",", ".")
    warn(f"{doubt} It was read with decimal={mark!r}. If that is wrong, pass decimal={other!r}.")
    return mark


def _bare(cells: pl.Series) -> pl.Series:
    """Drop what surrounds the digits, and spell signs and the spaces between groups one way."""
    return (
        cells.str.normalize("NFKC")
        .str.replace_all(r"^(')|^=\x22|\x22$|\s*[\p{Sc}%]\s*", "")
        .str.replace(r"^[\u2212\u2013]", "-")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([\d.,]+)-$", "-$1")
        .str.replace_all(r"[\s\u2019]", "'")
    )


def _read(cells: pl.Series, mark: str, group: str) -> pl.Series:
    digits = pl.lit(cells)
    if cells.str.contains(f"[{group}']").any():
        groups = rf"[1-9]\d{{0,2}}([{group}']\d{{2,3}})*[{group}']\d{{3}}"
        grouped = digits.str.contains(rf"^[+-]?{groups}([{mark}]\d*)?$")
        ungrouped = pl.when(grouped).then(digits.str.replace_all(f"[{group}']", ""))
        # A point before an exponent groups nothing.
        is_plain = ~digits.str.contains(group, literal=True) | digits.str.contains(r"\.\d+[eE]")
        digits = ungrouped.when(is_plain).then(digits)
    if mark != ".":
        digits = digits.str.replace(mark, ".", literal=True)
    return pl.select(digits.cast(pl.Float64, strict=False).alias(cells.name)).to_series()
