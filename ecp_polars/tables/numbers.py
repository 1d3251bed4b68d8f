"""Numbers as people write them."""

from collections.abc import Iterable, Sequence

import polars as pl

from ecp_polars.errors import InputError, warn

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"]
MISSING += ["nil", "missing", "\\n", "-", "--", "\u2013", "\u2014", "?", ".", ".."]
MISSING += ["#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"]  # failed formulas


def without_missing(cells: pl.Series, also: Sequence[str]) -> pl.Series:
    """Turn the spellings of a missing value into nulls."""
    spellings = MISSING + [spelling.strip().lower() for spelling in also]
    cells = cells.str.strip_chars()
    return pl.select(pl.when(~cells.str.to_lowercase().is_in(spellings)).then(cells)).to_series()


class Numerals:
    """A column of text, read with each decimal mark. A cell that does not fit is null."""

    def __init__(self, cells: pl.Series) -> None:
        self.cells = cells
        plain = cells.cast(pl.Float64, strict=False)
        if plain.null_count() > cells.null_count():
            cells = _bare(cells)
        self._bare = cells
        self.by_mark = {".": _read(cells, ".", ","), ",": _read(cells, ",", ".")}

    def share(self) -> float:
        """Return the share of the cells that are numbers."""
        return max(map(pl.Series.count, self.by_mark.values())) / max(1, self.cells.count())

    def mark(self) -> str | None:
        """Return the decimal mark that the cells themselves show, if any."""
        point, comma = (self.by_mark[mark].count() for mark in ".,")
        if point != comma:
            return "." if point > comma else ","
        # Decimals are written to a fixed length or without trailing zeros. 950 beside 1.250 is
        # neither, so that mark groups thousands.
        if self._bare.str.contains(r"^-?\d+$").any():
            for mark, other in [(",", "."), (".", ",")]:
                if self._bare.str.contains(rf"[{other}]\d\d0$").any():
                    return mark
        return None

    def doubtful(self) -> str | None:
        """Return a cell whose value depends on the decimal mark."""
        return next(iter(self.cells.filter(self.by_mark["."] != self.by_mark[","])), None)

    def values(self, mark: str) -> pl.Series:
        """Return the numbers, as integers if all are written so."""
        whole = self._bare.cast(pl.Int64, strict=False)
        if whole.null_count() > self.cells.null_count():
            whole = self._bare.cast(pl.UInt64, strict=False)
        return whole if whole.null_count() == self.cells.null_count() else self.by_mark[mark]


def decimal_mark(column: Numerals, others: Iterable[Numerals], separator: str | None) -> str:
    """Choose a column's decimal mark from its cells, then the other columns, then the separator."""
    if mark := column.mark():
        return mark
    cell = column.doubtful()
    if cell is None:
        return "."
    marks = {other.mark() for other in others} - {None}
    if len(marks) == 1:
        return marks.pop() or "."
    if "," not in cell and separator != ";":
        return "."
    doubt = (
        f"In column {column.cells.name!r}, {cell!r} could hold a decimal mark or group thousands."
    )
    if "," not in cell or separator not in (",", ";"):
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
    groups = rf"[1-9]\d{{0,2}}([{group}']\d{{2,3}})*[{group}']\d{{3}}"
    grouped = cells.str.contains(rf"^[+-]?{groups}([{mark}]\d*)?$")
    ungrouped = pl.when(grouped).then(cells.str.replace_all(f"[{group}']", ""))
    digits = ungrouped.when(~cells.str.contains(group, literal=True)).then(cells)
    number = digits.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    return pl.select(number.alias(cells.name)).to_series()
