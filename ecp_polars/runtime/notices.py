"""Doubts about the data, gathered so that a call warns once however many series it has."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ecp_polars.errors import warn


class Notice(NamedTuple):
    """One doubt about one series."""

    topic: str
    message: str


def announce(notices: Iterable[Notice]) -> None:
    """Warn once of each topic, with its first message and the number of others."""
    topics = defaultdict(list)
    for notice in notices:
        topics[notice.topic].append(notice.message)
    for first, *others in topics.values():
        warn(first + (f" The like holds for {len(others):,} more series." if others else ""))
