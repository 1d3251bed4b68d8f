"""Conditions that pick groups out by their keys, each from its own time on."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import sqlalchemy as sa

from ecp_polars.sql.dialects import Column, Condition, Habits, untyped

MOST_BANDS = 32  # bounds in one statement, each of which every row may be compared with
MOST_ALTERNATIVES = 400  # SQLite refuses an OR of a thousand
SHARED_REACH = 0.02  # of its own reach: how much earlier a group may start, to share a bound


class Extent(NamedTuple):
    """One group in the database. Times are instants."""

    key: tuple[Any, ...]
    rows: int  # that have a time
    untimed: int
    start: float  # from which on its rows are wanted
    last: float

    @property
    def name(self) -> tuple[Any, ...]:
        """Its key, fit for a set."""
        return name_of(self.key)

    @property
    def is_nameable(self) -> bool:
        """Whether a condition is sure to find the group by the values that the driver gave."""
        return all(map(_is_nameable, self.key))


def name_of(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Make a key fit for a set. NaN is not equal to itself, and a list has no hash."""
    return tuple(part if _is_nameable(part) else str(part) for part in key)


def _is_nameable(part: Any) -> bool:
    """Drivers round floats, and JSON has no equality."""
    is_plain = part.__hash__ is not None and not isinstance(part, (float, memoryview))
    return is_plain and bool(part == part)


def in_bands(groups: Sequence[Extent]) -> list[Extent]:
    """Sort groups by start, newest first, and move those back so that few different ones remain."""
    oldest_first, share = sorted(groups, key=lambda group: group.start), SHARED_REACH
    reaches = [group.last - group.start for group in groups]
    usual = sorted(reaches)[len(reaches) // 2] or max(reaches) or 1
    while True:
        banded, start = [], oldest_first[0].start
        for group in oldest_first:
            if group.start - start > share * max(group.last - group.start, usual):
                start = group.start
            banded.append(group._replace(start=start))
        if len({group.start for group in banded}) <= MOST_BANDS:
            return banded[::-1]
        share *= 2


def batches(groups: Sequence[Extent], habits: Habits) -> list[list[Extent]]:
    """Divide groups so that one statement can name each batch."""
    found: list[list[Extent]] = [[]]
    values = alternatives = 0
    for group in groups:
        is_alone = _needs_its_own_condition(group.key, habits)
        values, alternatives = values + len(group.key), alternatives + is_alone
        if values > habits.most_values or alternatives > MOST_ALTERNATIVES:
            found.append([])
            values, alternatives = len(group.key), is_alone
        found[-1].append(group)
    return found


def by_start(groups: Sequence[Extent]) -> list[tuple[float, list[Extent]]]:
    """Gather what `in_bands` has sorted."""
    return [(start, list(own)) for start, own in groupby(groups, key=lambda group: group.start)]


def one_of(groups: Sequence[Extent], keys: Sequence[Column], habits: Habits) -> Condition:
    """Hold for the rows of these groups, and for any that the collation takes to be alike."""
    listed, conditions = [], []
    for group in groups:
        values = group.key
        if habits.casts_text:
            values = tuple(untyped(part) if isinstance(part, str) else part for part in values)
        if _needs_its_own_condition(group.key, habits):
            parts = (key == value for key, value in zip(keys, values, strict=True))
            conditions.append(sa.and_(sa.true(), *parts))
        else:
            listed.append(sa.tuple_(*values) if habits.casts_text and len(keys) > 1 else values)
    if listed and len(keys) == 1:
        conditions.append(keys[0].in_([key[0] for key in listed]))
    elif listed:
        conditions.append(sa.tuple_(*keys).in_(listed))
    return sa.or_(*conditions)


def _needs_its_own_condition(key: tuple[Any, ...], habits: Habits) -> bool:
    return not key or None in key or (len(key) > 1 and not habits.compares_tuples)
