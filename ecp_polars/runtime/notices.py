"""Doubts about the data, gathered so that a call warns once however many series it has."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from ecp_polars.errors import warn

AUTO, AUTO_ON_ARRAYS = "method='auto'", "e_auto (method='auto' on a frame)"
SKIPPED_ROWS, REPEATED_TIMES = "skipped rows", "repeated times"  # topics
MOST_NAMED = 5  # series or columns in one message


class Assumption(StrEnum):
    """The topics that concern what the published methods assume, and the method "auto" does not."""

    INDEPENDENCE = "dependence"
    NO_TREND = "trend"
    NO_SEASON = "pattern"
    ROOM = "min_size"
    ONE_SCALE = "scale"


class Untested(StrEnum):
    """The topics that say why a series was not tested at all."""

    SHORT = "short"
    NO_REPEAT = "season too long"
    ONLY_COUNTERS = "only counters"
    ERROR = "error"


class Notice(NamedTuple):
    """One doubt about one series."""

    topic: str
    message: str
    series: str = ""  # its name, if the call has several

    @property
    def warning(self) -> str:
        """Names the warning that tells of it."""
        return "assumptions" if isinstance(self.topic, Assumption) else self.topic


def announce(
    notices: Iterable[Notice], *, on_arrays: bool = False, among: int | None = None
) -> None:
    """Warn once of each topic, with its first message and the number of others.

    The broken assumptions share one warning, since they share a remedy. `among` is the number of
    series in the call, if that is known.
    """
    topics = defaultdict(list)
    for notice in notices:
        topics[notice.topic].append(notice)
    broken = [_summary(topics.pop(topic)) for topic in Assumption if topic in topics]
    warnings = [
        _tally(alike, among) if isinstance(topic, Untested) else _summary(alike)
        for topic, alike in topics.items()
    ]
    if broken:
        what = "all of this" if len(broken) > 1 else "this"
        warnings.append(f"{' '.join(broken)} Prefer {AUTO}, which copes with {what} unaided.")
    for message in warnings:
        warn(message.replace(AUTO, AUTO_ON_ARRAYS) if on_arrays else message)


def some_of(names: Sequence[str], separator: str = ", ", most: int = MOST_NAMED) -> str:
    """List the first few names, and count the others."""
    listed = separator.join(names[:most])
    return listed + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _summary(alike: list[Notice]) -> str:
    first, *others = alike
    more = f" The like holds for {len(others):,} more series." if others else ""
    return _placed(first) + more


def _tally(alike: list[Notice], among: int | None) -> str:
    if among is None:
        return _summary(alike)
    first, *others = alike
    message = f"{len(alike):,} of {among:,} series {'were' if others else 'was'} not tested."
    names = some_of([other.series for other in others], "; ")
    return f"{message} {_placed(first)}" + (f" Likewise: {names}." if others else "")


def _placed(notice: Notice) -> str:
    return in_series(notice.series, notice.message)


def in_series(series: str, message: str) -> str:
    """Say which series a message concerns, if it has a name."""
    return f"In {series}: {message}" if series else message
