"""Problems with the data, collected so that a call warns once however many series it has."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from ecp_polars.errors import warn

AUTO, AUTO_ON_ARRAYS = "method='auto'", "e_auto (method='auto' on a frame)"
SKIPPED_ROWS, REPEATED_TIMES = "skipped rows", "repeated times"  # topics
MAX_NAMES = 5  # the most series or columns that one message names


class Assumption(StrEnum):
    """The topics about assumptions that the published methods make, and "auto" does not."""

    INDEPENDENCE = "dependence"
    NO_TREND = "trend"
    NO_SEASON = "pattern"
    MIN_SIZE = "min_size"
    ONE_SCALE = "scale"


class Untested(StrEnum):
    """The topics that say why a series was not tested at all."""

    SHORT = "short"
    NO_REPEAT = "season too long"
    ONLY_COUNTERS = "only counters"
    ERROR = "error"
    NEW = "new"  # these three are for `compare`
    GONE = "gone"
    CLOSED = "closed"


class Notice(NamedTuple):
    """One problem with one series. Notices with the same topic share a warning."""

    topic: str
    message: str
    series: str = ""  # the series' name, if the call has several

    @property
    def warning_key(self) -> str:
        """A value that is the same for all the notices that share a warning."""
        return "assumptions" if isinstance(self.topic, Assumption) else self.topic


def announce(
    notices: Iterable[Notice], *, on_arrays: bool = False, series_count: int | None = None
) -> None:
    """Warn once for each topic, with its first message and the number of others.

    The broken assumptions share one warning, since they share a remedy. `series_count` is the
    number of series in the call, if that is known. `on_arrays` words the remedy for arrays.
    """
    topics = defaultdict(list)
    for notice in notices:
        topics[notice.topic].append(notice)
    broken = [_summary(topics.pop(topic)) for topic in Assumption if topic in topics]
    warnings = [
        _untested_summary(similar, series_count)
        if isinstance(topic, Untested) and series_count is not None
        else _summary(similar)
        for topic, similar in topics.items()
    ]
    if broken:
        what = "all of this" if len(broken) > 1 else "this"
        warnings.append(f"{' '.join(broken)} Prefer {AUTO}, which copes with {what} unaided.")
    for message in warnings:
        warn(message.replace(AUTO, AUTO_ON_ARRAYS) if on_arrays else message)


def list_first_few(names: Sequence[str], separator: str = ", ", most: int = MAX_NAMES) -> str:
    """List the first few names, and count the others."""
    listed = separator.join(names[:most])
    return listed + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _summary(notices: list[Notice]) -> str:
    first, *others = notices
    more = f" The like holds for {len(others):,} more series." if others else ""
    return with_series_name(first.series, first.message) + more


def _untested_summary(notices: list[Notice], series_count: int) -> str:
    first, *others = notices
    count = f"{len(notices):,} of {series_count:,} series {'were' if others else 'was'} not tested."
    names = list_first_few([other.series for other in others], "; ")
    return f"{count} {_summary([first])}" + (f" Likewise: {names}." if others else "")


def with_series_name(series: str, message: str) -> str:
    """Prefix a message with the name of its series, if the series has one."""
    return f"In {series}: {message}" if series else message
