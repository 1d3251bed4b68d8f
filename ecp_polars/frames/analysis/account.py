"""What a call on a frame tested, and what it did not. Silence must mean "tested"."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ecp_polars.errors import warn
from ecp_polars.frames.analysis.keys import Keys
from ecp_polars.model.words import Words
from ecp_polars.runtime.notices import REPEATED_TIMES, Notice, announce, some_of


class GroupModel(NamedTuple):
    """What a method took to be normal for one group."""

    key: tuple[object, ...]
    columns: list[tuple[str, Words]]  # each one's name, and its model


class Omission(NamedTuple):
    """A series that was not tested."""

    group: int  # in its panel
    variables: list[int]
    reason: Notice


@dataclass
class Account:
    """Gathers that over all the batches of one call."""

    notices: list[Notice] = field(default_factory=list)
    series: int = 0
    tested: int = 0
    rows: int = 0  # of the groups in which any series was tested
    used: dict[str, None] = field(default_factory=dict)  # the columns tested, in order
    left_out: dict[str, str] = field(default_factory=dict)  # each counter, and what it is
    backwards: str | None = None  # a column of times by which the rows run newest first
    omissions: list[Omission] = field(default_factory=list)
    filtered: int = 0  # changes that were found, and not worth reporting
    models: list[GroupModel] | None = None  # if given, gets each series'
    likely_keys: list[str] = field(default_factory=list)  # columns that seem to belong in `by`
    keys: Keys = field(default_factory=Keys)

    def announce(self) -> None:
        """Warn once of each kind of doubt."""
        if not self.series:
            warn("The table has no rows, so nothing was tested.")
        if self.left_out:
            names = some_of([f"{name!r} ({kind})" for name, kind in self.left_out.items()])
            warn(
                f"Left out, as no measurement: {names}. Name what to analyse in columns=, and what "
                "orders the rows in order_by=."
            )
        if self.backwards is not None:
            warn(
                f"Column {self.backwards!r} runs backwards, so the rows seem to be newest first, "
                f"and a rise would read as a fall. Pass order_by={self.backwards!r}."
            )
        notices = [*self.keys.doubts(), *self.notices]
        if self.likely_keys:
            notices = [notice for notice in notices if notice.topic != REPEATED_TIMES]
            each = " and ".join(map(repr, self.likely_keys))
            listed = ",".join(key.replace(",", "\\,") for key in self.likely_keys)
            warn(
                f"The table seems to hold a series for each {each}, but was analysed as one. To "
                f"tell series apart, name their key with by=. Here, pass by={listed!r}."
            )
        announce(notices, among=self.series)
