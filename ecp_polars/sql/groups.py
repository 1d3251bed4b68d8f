"""Conditions that select groups by their keys, within the limits of one SQL statement."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import sqlalchemy as sa

from ecp_polars.sql.dialects import Column, Condition, Traits, untyped

MAX_STARTS = 32  # The database may compare every row with each start time in a statement.
MAX_OR_TERMS = 400  # SQLite refuses an OR of a thousand terms.
START_TOLERANCE = 0.02  # To share a start, a group may start earlier by this fraction of its span.


class Group(NamedTuple):
    """One group in the database. `key`, `first` and `last` have the driver's types."""

    key: tuple[Any, ...]
    timed_rows: int
    untimed_rows: int  # The time of these rows is null.
    first: Any
    last: Any  # This is the latest time that is known to be before the end of the period.
    # The rows to fetch lie between these two times, which are numbers as from `instants`.
    start: float = 0.0
    end: float = 0.0

    @property
    def id(self) -> tuple[Any, ...]:
        return group_id(self.key)

    def with_span(self, start: float, end: float) -> "Group":
        return self._replace(start=start, end=end)


def group_id(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Make a key usable in a set, although NaN is not equal to itself and a list has no hash."""
    return tuple(part if _is_matchable(part) else str(part) for part in key)


def have_matchable_keys(groups: Sequence[Group]) -> bool:
    """Say whether a condition is sure to find these groups by the keys that the driver returned."""
    return all(_is_matchable(part) for group in groups for part in group.key)


def _is_matchable(part: Any) -> bool:
    """Rule out floats, which drivers round, and values such as JSON, which have no equality."""
    is_simple = part.__hash__ is not None and not isinstance(part, (float, memoryview))
    return is_simple and bool(part == part)


def share_starts(groups: Sequence[Group]) -> list[Group]:
    """Move starts earlier until at most `MAX_STARTS` differ, and sort by start, newest first."""
    oldest_first, tolerance = sorted(groups, key=lambda group: group.start), START_TOLERANCE
    spans = [group.end - group.start for group in groups]
    typical_span = sorted(spans)[len(spans) // 2] or max(spans) or 1
    while True:
        shifted, start = [], oldest_first[0].start
        for group in oldest_first:
            if group.start - start > tolerance * max(group.end - group.start, typical_span):
                start = group.start
            shifted.append(group._replace(start=start))
        if len({group.start for group in shifted}) <= MAX_STARTS:
            return shifted[::-1]
        tolerance *= 2


def by_start(groups: Sequence[Group]) -> list[tuple[float, list[Group]]]:
    """Pair each start with its groups. The groups must be in the order of `share_starts`."""
    return [(start, list(same)) for start, same in groupby(groups, key=lambda group: group.start)]


def in_batches(groups: Sequence[Group], traits: Traits) -> list[list[Group]]:
    """Divide groups into batches, each small enough for one statement to list its keys."""
    batches: list[list[Group]] = [[]]
    values = or_terms = 0
    for group in groups:
        needs_term = _needs_or_term(group.key, traits)
        values, or_terms = values + len(group.key), or_terms + needs_term
        if values > traits.max_bound_values or or_terms > MAX_OR_TERMS:
            batches.append([])
            values, or_terms = len(group.key), needs_term
        batches[-1].append(group)
    return batches


def key_condition(groups: Sequence[Group], keys: Sequence[Column], traits: Traits) -> Condition:
    """Match at least the rows of these groups. A collation may make other keys match too."""
    if not have_matchable_keys(groups):
        return sa.true()
    in_list, terms = [], []
    for group in groups:
        values = group.key
        if traits.casts_bound_text:
            values = tuple(untyped(part) if isinstance(part, str) else part for part in values)
        if _needs_or_term(group.key, traits):
            equalities = (key == value for key, value in zip(keys, values, strict=True))
            terms.append(sa.and_(sa.true(), *equalities))
        elif len(keys) == 1:
            in_list.append(values[0])
        else:
            in_list.append(sa.tuple_(*values) if traits.casts_bound_text else values)
    if in_list:
        terms.append((keys[0] if len(keys) == 1 else sa.tuple_(*keys)).in_(in_list))
    return sa.or_(*terms)


def _needs_or_term(key: tuple[Any, ...], traits: Traits) -> bool:
    """Say whether a key needs a separate condition, because an IN list cannot match it."""
    return not key or None in key or (len(key) > 1 and not traits.compares_tuples)
