"""What a reader is told: how a file is spelt, and which of its columns are wanted."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypedDict, get_args

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice, check_integer

Format: TypeAlias = Literal["parquet", "ipc", "csv", "ndjson", "xlsx", "delta"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How a file is spelt. Whatever is left out is worked out from the file.

    Attributes
    ----------
    input_format
        "parquet", "ipc", "csv" (any separator), "ndjson" (any JSON), "xlsx" or "delta".
    encoding
        The text encoding, such as "cp1250".
    separator
        The character between cells. A space stands for any run of spaces and tabs.
    decimal
        The decimal mark, "." or ",".
    date_order
        The order of day, month and year in dates such as 01/02/24: "dmy", "mdy" or "ymd".
    date_format
        A strptime pattern, for dates that are not understood without one. "%s" reads epoch
        times in seconds or finer units.
    null_values
        Cells that mean a missing number, besides NA, null and the like. -9 also matches -9.0.
    header_row
        The row that holds the names, from 1. With 0, columns are column_1, column_2, ...
    sheet
        The worksheet to read, by name. Likewise a file in a zip archive, or a field of JSON.
    """

    input_format: Format | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    date_format: str | None = None
    null_values: Sequence[str] = ()
    header_row: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        check_choice("input_format", self.input_format, (None, *get_args(Format)))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("date_order", self.date_order, (None, *get_args(DateOrder)))
        if self.header_row is not None:
            check_integer("header_row", self.header_row, 0)
        if self.separator in ("\\t", "tab"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and len(self.separator.encode()) != 1:
            raise InputError(f"separator must be one ASCII character, not {self.separator!r}.")
        if self.separator in ("\n", "\r", '"'):
            raise InputError(f"separator cannot be {self.separator!r}.")
        if isinstance(self.null_values, str | int | float):
            object.__setattr__(self, "null_values", [self.null_values])
        if not all(isinstance(spelling, str) for spelling in self.null_values):
            object.__setattr__(self, "null_values", list(map(str, self.null_values)))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"encoding={self.encoding!r} is not a known encoding.") from None


class ReadKeywords(TypedDict, total=False):
    """`ReadOptions`, for type checkers."""

    input_format: Format | None
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ","] | None
    date_order: DateOrder | None
    date_format: str | None
    null_values: Sequence[str]
    header_row: int | None
    sheet: str | None


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by what they are for. No `values` means all that hold numbers."""

    values: Sequence[str] = ()
    labels: Sequence[str] = ()
    times: Sequence[str] = ()
    unnamed: bool = True  # False if no values are wanted at all
    kept: Sequence[str] = ()  # those of the `labels` that `keep` names
    others: bool = False  # whether the other columns come too, each with the type that it shows
    apart: bool = False  # whether each value is a series of its own, which may end before others
    clocks: bool = False  # whether those of the others come that may tell the time
    chosen: Sequence[str] = ()  # columns with no role, each of the type that it shows

    @property
    def all_numbers(self) -> bool:
        """Whether the values are whichever other columns hold numbers."""
        return self.unnamed and not self.values

    @property
    def names(self) -> list[str]:
        """Every column that is named."""
        return list(dict.fromkeys([*self.labels, *self.times, *self.values, *self.chosen]))

    def renames(self, header: Iterable[str]) -> dict[str, str]:
        """Map a file's names to the wanted ones, overlooking letter case and spacing."""
        present, renames = dict.fromkeys(header), dict[str, str]()
        for name in self.names:
            alike = [name] if name in present else [p for p in present if folded(p) == folded(name)]
            if len(alike) > 1:
                raise InputError(f"{name!r} could be any of the columns {alike}. Spell it exactly.")
            renames |= dict.fromkeys(alike, name)
        return renames

    def require(self, header: Sequence[str]) -> None:
        """Refuse a table that lacks a wanted column."""
        for argument, names in [
            ("columns", [*self.values, *self.chosen]),
            ("keep", self.kept),
            ("by", self.labels),
            ("order_by", self.times),
        ]:
            for name in names:
                require_column(header, name, argument)


def folded(name: str) -> str:
    """Return a name without the differences that people overlook."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()
