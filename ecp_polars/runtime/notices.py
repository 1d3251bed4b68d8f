"""Doubts about the data, gathered so that a call warns once however many series it has."""

from collections import defaultdict
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from ecp_polars.errors import warn


class Assumption(StrEnum):
    """The topics that concern what the published methods assume, and the method "auto" does not."""

    INDEPENDENCE = "dependence"
    NO_TREND = "trend"
    NO_SEASON = "pattern"
    ROOM = "min_size"
    ONE_SCALE = "scale"


class Notice(NamedTuple):
    """One doubt about one series."""

    topic: str
    message: str

    @property
    def warning(self) -> str:
        """Names the warning that tells of it."""
        return "assumptions" if isinstance(self.topic, Assumption) else self.topic


def announce(notices: Iterable[Notice], *, on_arrays: bool = False) -> None:
    """Warn once of each topic, with its first message and the number of others.

    The broken assumptions share one warning, since they share a remedy.
    """
    topics = defaultdict(list)
    for notice in notices:
        topics[notice.topic].append(notice.message)
    if not topics:
        return
    broken = [_summary(topics.pop(topic)) for topic in Assumption if topic in topics]
    for messages in topics.values():
        warn(_summary(messages))
    if broken:
        remedy = "e_auto (method='auto' on a frame)" if on_arrays else "method='auto'"
        what = "all of this" if len(broken) > 1 else "this"
        warn(f"{' '.join(broken)} Prefer {remedy}, which copes with {what} unaided.")


def _summary(messages: list[str]) -> str:
    first, *others = messages
    return first + (f" The like holds for {len(others):,} more series." if others else "")
