"""The reader's arguments: how a file is formatted, and which of its columns are wanted."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypedDict, get_args

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import require_column
from ecp_polars.frames.arguments.polarity import UNIT_NAMES
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice, check_integer

Format: TypeAlias = Literal["parquet", "ipc", "csv", "ndjson", "xlsx", "delta"]
DecimalMark: TypeAlias = Literal[".", ","]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How a file is formatted. An option that is not given is inferred from the file.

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
    decimal: DecimalMark | None = None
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
        if not all(isinstance(value, str) for value in self.null_values):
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
    decimal: DecimalMark | None
    date_order: DateOrder | None
    date_format: str | None
    null_values: Sequence[str]
    header_row: int | None
    sheet: str | None


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by their role in the analysis."""

    values: Sequence[str] = ()  # the measurements; if none is named, every numeric column
    labels: Sequence[str] = ()  # the columns of `by` and `keep`, which stay as they are written
    times: Sequence[str] = ()  # the columns of `order_by`
    unnamed: bool = True  # if False, empty `values` means no measurements instead of all
    kept: Sequence[str] = ()  # the subset of `labels` that `keep` names
    others: bool = False  # whether to read all remaining columns too
    separately: bool = False  # whether each measurement is a separate series, and so may end early
    possible_times: bool = False  # whether to read the remaining columns that may hold times
    chosen: Sequence[str] = ()  # named columns without a role, whose types are inferred
    slices: Sequence[str] = ()  # the subset of `labels` that `slices` names
    optional: Sequence[str] = ()  # in lower case: more labels to read, if the source has them

    @property
    def all_numbers(self) -> bool:
        """Whether the measurements are all numeric columns that have no other role."""
        return self.unnamed and not self.values

    @property
    def only_named(self) -> bool:
        """Whether every column to read is in `names`."""
        return not (self.all_numbers or self.others or self.possible_times)

    @property
    def names(self) -> list[str]:
        """Every column that the caller named."""
        return list(dict.fromkeys([*self.labels, *self.times, *self.values, *self.chosen]))

    def of_raw_rows(self, slices: Sequence[str]) -> "Wanted":
        """Return what `bucket` needs: the named columns or else all, each of any type."""
        chosen, labels = [*self.values, *self.chosen], [*self.labels, *slices]
        return Wanted(
            (),
            labels,
            self.times,
            unnamed=False,
            others=not self.values,
            chosen=chosen,
            slices=slices,
        )

    def for_direction(self, direction: object) -> "Wanted":
        """Want any column of units too, if it is needed to tell which direction is worse."""
        return replace(self, optional=UNIT_NAMES) if direction == "worse" else self

    def with_optional(self, unread: Iterable[str]) -> "Wanted":
        """Add those of the `unread` columns that are `optional` to the labels."""
        found = [n for n in unread if n.lower() in self.optional and n not in self.names]
        return replace(self, labels=[*self.labels, *found]) if found else self

    def are_among(self, header: Iterable[str]) -> bool:
        """Say whether `header` has every named column, ignoring letter case and spacing."""
        return not self.names or set(map(normalised, self.names)) <= set(map(normalised, header))

    def renames(self, header: Iterable[str]) -> dict[str, str]:
        """Map a file's column names to the wanted ones, ignoring letter case and spacing."""
        stored, renames = dict.fromkeys(header), dict[str, str]()
        for name in self.names:
            key = normalised(name)
            found = [name] if name in stored else [s for s in stored if normalised(s) == key]
            if len(found) > 1:
                raise InputError(f"{name!r} could be any of the columns {found}. Spell it exactly.")
            renames |= dict.fromkeys(found, name)
        return renames

    def require(self, header: Sequence[str]) -> None:
        """Raise an `InputError` if `header` lacks a named column."""
        for argument, names in [
            ("columns", [*self.values, *self.chosen]),
            ("keep", self.kept),
            ("slices", self.slices),
            ("by", self.labels),
            ("order_by", self.times),
        ]:
            for name in names:
                require_column(header, name, argument)


def normalised(name: str) -> str:
    """Return a name in lower case, with one space for each run of spaces and underscores."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()
