"""An audit record of one call on a frame: what was tested, what was not, and what to warn of.

A result without changes or warnings must mean that every series was tested. The warnings, the
command's summary and its exit code all come from this record.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import warn
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.ordering import TEXT
from ecp_polars.model.words import ModelText
from ecp_polars.runtime.notices import REPEATED_TIMES, Notice, announce, list_first_few
from ecp_polars.series.arrays import Floats, Integers

MAX_NULL_KEY_SHARE = 0.5  # A key that is null in more of the rows, but not all, gets a warning.
NO_ROWS = "The table has no rows, so nothing was tested."


class GroupModel(NamedTuple):
    """The model that was fitted to one group, in words."""

    key: tuple[object, ...]
    columns: list[tuple[str, ModelText]]  # each column's name and model


class Omission(NamedTuple):
    """A series that was not tested."""

    group: int  # the group's index in its panel
    variables: list[int]
    reason: Notice


class KeyChecks:
    """Looks, over all batches, for signs that inconsistent `by` values have split a series."""

    def __init__(self) -> None:
        self._texts: dict[str, list[pl.Series]] = defaultdict(list)
        self._nulls, self._rows = Counter[str](), 0

    def add(self, keys: list[pl.Series], edges: Integers) -> None:
        """Record the `by` columns of a panel whose groups lie between `edges`."""
        self._rows += int(edges[-1])
        for key in keys:
            by_group = unnamed(key)[edges[:-1]]
            if key.dtype in TEXT:
                self._texts[key.name].append(by_group.cast(pl.String))
            self._nulls[key.name] += int(np.diff(edges)[by_group.is_null().to_numpy()].sum())

    def notices(self) -> Iterator[Notice]:
        """Report keys that differ only by case or spaces, and keys that are mostly null."""
        for name, parts in self._texts.items():
            texts = pl.concat(parts).drop_nulls().unique().sort()
            normalised = texts.str.normalize("NFKC").str.to_lowercase().str.strip_chars()
            normalised = normalised.str.replace_all(r"\s+", " ")
            if len(duplicates := normalised.filter(normalised.is_duplicated())):
                first, second, *_ = texts.filter(normalised == duplicates[0])
                yield Notice(
                    f"alike {name}",
                    f"In column {name!r}, the keys {first!r} and {second!r} differ only by case or "
                    "spaces, and are separate series. If they are one, spell them alike.",
                )
        for name, count in self._nulls.items():
            if MAX_NULL_KEY_SHARE * self._rows < count < self._rows:
                yield Notice(
                    f"empty {name}",
                    f"In column {name!r}, {count:,} of {self._rows:,} keys are empty, and their "
                    "rows count as one series. If each belongs to the key above it, as under "
                    "merged cells, fill them in.",
                )


@dataclass
class Audit:
    """The record, accumulated over all the batches of one call."""

    notices: list[Notice] = field(default_factory=list)
    series: int = 0  # all series, tested or not
    tested: int = 0
    rows: int = 0  # the rows of the groups in which any series was tested
    used: dict[str, None] = field(default_factory=dict)  # the columns tested, as an ordered set
    left_out: dict[str, str] = field(default_factory=dict)  # each counter column's name and kind
    backwards: str | None = None  # a column which shows that the rows are newest first
    omissions: list[Omission] = field(default_factory=list)
    filtered: int = 0  # the number of changes that the filters removed
    models: list[GroupModel] | None = None  # Pass a list to collect each series' model.
    # Pass a dictionary to collect the columns' forecasts, by group and then by variable.
    forecasts: dict[int, dict[int, Floats]] | None = None
    likely_keys: list[str] = field(default_factory=list)  # columns that seem to belong in `by`
    key_checks: KeyChecks = field(default_factory=KeyChecks)

    def announce(self) -> None:
        """Issue one warning for each kind of problem."""
        if not self.series:
            warn(NO_ROWS)
        if self.left_out:
            names = list_first_few([f"{name!r} ({kind})" for name, kind in self.left_out.items()])
            warn(
                f"Left out, as no measurement: {names}. Name what to analyse in columns=, and what "
                "orders the rows in order_by=."
            )
        if self.backwards is not None:
            warn(
                f"Column {self.backwards!r} runs backwards, so the rows seem to be newest first, "
                f"and a rise would read as a fall. Pass order_by={self.backwards!r}."
            )
        notices = [*self.key_checks.notices(), *self.notices]
        if self.likely_keys:
            notices = [notice for notice in notices if notice.topic != REPEATED_TIMES]
            each = " and ".join(map(repr, self.likely_keys))
            listed = ",".join(key.replace(",", "\\,") for key in self.likely_keys)
            warn(
                f"The table seems to hold a series for each {each}, but was analysed as one. To "
                f"tell series apart, name their key with by=. Here, pass by={listed!r}."
            )
        announce(notices, series_count=self.series)
