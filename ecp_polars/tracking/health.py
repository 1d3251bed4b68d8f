"""A run's health: how many series it tested, and what is wrong with the others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ecp_polars.frames.analysis.audit import Omission
from ecp_polars.report.wording import count, printable
from ecp_polars.runtime.notices import Untested
from ecp_polars.tracking.keys import key_of
from ecp_polars.tracking.lookback import Lookback, longest_gap, staleness_limit
from ecp_polars.tracking.notes import GroupNote
from ecp_polars.tracking.plan import Plan

Kind: TypeAlias = Literal[
    "too short", "all null", "in error", "stale", "stray rows", "missing history", "revised"
]


class Problem(NamedTuple):
    """What is wrong with a group, or with one of its columns."""

    key: dict[str, str | None]
    column: str | None
    kind: Kind
    message: str

    @property
    def series(self) -> str:
        """The series' name for a message, unless it is the only one."""
        parts = [] if self.column is None else [f"the column {self.column!r}"]
        if self.key:
            parts.append("the group " + ", ".join(f"{k}={v!r}" for k, v in self.key.items()))
        return " of ".join(parts)


@dataclass(frozen=True)
class Health:
    """What a run tested, and the problems that it met. `str` gives it as one line.

    Attributes
    ----------
    series, rows
        How many the lookback holds.
    analysed
        The series that were tested by this run.
    unchanged
        Those that were skipped, since the last run tested the very same rows.
    problems
        One for each series or column that is too short, all null, in error or stale, has stray
        rows, is missing its history, or keeps being revised. Each has the `key` as text, the
        `column` or None, the `kind` and a `message`.
    watched
        The series that would have alerted on a change: they were tested, and have not stopped.
    checked
        Those of the `analysed` whose new rows only had to be checked against their stored fit.
    """

    series: int
    rows: int
    analysed: int
    unchanged: int
    problems: tuple[Problem, ...]
    watched: int
    checked: int = 0

    @property
    def ok(self) -> bool:
        """Whether there are series, and no problems."""
        return self.series > 0 and not self.problems

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of series, and of problems of each kind, as JSON can hold them."""
        counts = {"series": self.series, "analysed": self.analysed, "unchanged": self.unchanged}
        for kind in get_args(Kind):
            counts[kind.replace(" ", "_")] = sum(problem.kind == kind for problem in self.problems)
        return counts

    def __str__(self) -> str:
        parts = [
            f"{number:,} {name.replace('stray_', 'with stray_').replace('_', ' ')}"
            for name, number in self.counts.items()
            if name == "analysed" or (number and name != "series")
        ]
        return f"{self.series:,} series and {count(self.rows, 'row')}: {', '.join(parts)}"


def untested_series(lookback: Lookback, omission: Omission) -> Problem:
    """Say why a series was not tested."""
    plan, panel, (group, variables, reason) = lookback.plan, lookback.panel, omission
    values = panel.measured[variables, panel.edges[group] : panel.edges[group + 1]]
    kind: Kind = "too short"
    if reason.topic in (Untested.ERROR, Untested.ONLY_COUNTERS):
        kind = "in error"
    elif np.isnan(values).all(axis=1).any():
        kind = "all null"
    column = panel.names[variables[0]] if plan.settings.table.separately and variables else None
    return Problem(key_of(lookback.names[group], plan.by), column, kind, reason.message)


def empty_columns(lookback: Lookback, omissions: list[Omission]) -> Iterator[Problem]:
    """Find the columns of tested series that have no values, or have stopped having them."""
    plan, panel = lookback.plan, lookback.panel
    untested = {(variable, series.group) for series in omissions for variable in series.variables}
    for variable, group in np.argwhere(np.isnan(panel.measured[:, panel.edges[1:] - 1])).tolist():
        if (variable, group) in untested:
            continue
        span, name = slice(*panel.edges[group : group + 2]), lookback.names[group]
        present = ~np.isnan(panel.measured[variable, span])
        key, column = key_of(name, plan.by), panel.names[variable]
        if not present.any():
            yield Problem(key, column, "all null", "It has no value in the lookback.")
        elif lookback.dtype is not None:
            measured = lookback.instants[span][present]
            limit = staleness_limit(longest_gap(measured), plan)
            if lookback.groups[name].last - measured[-1] > limit:
                rows = count(int(present[::-1].argmax()), "row")
                yield Problem(key, column, "stale", f"It has no value in its newest {rows}.")


def future_dated(lookback: Lookback) -> Iterator[Problem]:
    """Report each group that has rows dated far ahead of its others."""
    for name, group in lookback.groups.items():
        if group.future_rows:
            message = (
                f"Left out: {count(group.future_rows, 'row')} from {group.first_future_time} on, "
                f"far beyond the others, which end at {group.newest}. Mend a mistyped "
                f"{lookback.plan.order_by!r}, or drop such rows."
            )
            yield Problem(key_of(name, lookback.plan.by), None, "stray rows", printable(message))


def missing_history(
    lookback: Lookback, notes: Mapping[str, GroupNote], previous: Mapping[str, GroupNote]
) -> dict[str, Problem]:
    """Find the groups that have too few of the last run's rows to show a change after those."""
    plan, problems = lookback.plan, {}
    for name, (start, end) in zip(lookback.names, pairwise(lookback.panel.edges), strict=True):
        if (old := previous.get(name)) is None:
            continue
        group, times, last = lookback.groups[name], lookback.instants[start:end], old.group.last
        if (awaited := notes[name].awaited) is not None:
            is_cut_off = group.last > awaited
        elif group.last > last:
            shared = (
                len(np.unique(times[times <= last]))
                if group.first > old.digests.core_first
                else None
            )
            is_cut_off = shared is not None and shared < plan.settings.options.shortest_segment
        else:  # a run on the same rows as the last one has the same problem
            is_same = notes[name].digests.core_digest == old.digests.core_digest
            is_cut_off = old.lacks_history and is_same
        if is_cut_off:
            remedy = "Give each run the older rows too, or pass the new ones to append."
            if awaited is not None:
                remedy = "Only append stores rows, so append the older ones once."
            elif group.older:
                remedy = "Raise lookback=, or run more often."
            message = (
                "It lacks the rows that the last run had, so a change since those cannot be "
                f"seen. {remedy}"
            )
            problems[name] = Problem(key_of(name, plan.by), None, "missing history", message)
    return problems


def often_revised(plan: Plan, notes: Mapping[str, GroupNote]) -> Iterator[Problem]:
    """Report each group whose newest rows fill in late."""
    settle = plan.tracking.settle or 0
    for name, note in notes.items():
        if note.is_often_revised:
            remedy = (
                f"Pass settle={settle + note.revised_rows}" if isinstance(settle, int) else None
            )
            message = (
                f"Runs keep finding its newest {count(note.revised_rows, 'row')} revised, and an "
                f"incomplete row can look like a change. {remedy or 'Raise settle='} to leave out "
                "the rows that may still change."
            )
            yield Problem(key_of(name, plan.by), None, "revised", message)
