"""Dividing a panel into the series to test: by group, and perhaps by column."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.account import Account, Omission
from ecp_polars.frames.analysis.counters import DATES, EPOCH, counters
from ecp_polars.frames.analysis.panel import Panel, run_starts
from ecp_polars.frames.arguments.ordering import clock_values, runs_backwards
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.runtime.notices import REPEATED_TIMES, Notice, Untested
from ecp_polars.series.arrays import Flags, Floats, Integers, bad_cells, check_cells


class PanelSeries(NamedTuple):
    """One series: some variables of one group."""

    group: int
    start: int  # its first place in the panel, and the one after its last
    end: int
    variables: list[int]
    is_alone: bool  # whether it is one column of several series

    def name(self, panel: Panel) -> str:
        """Name the series for a message, unless it is the only one."""
        parts = [f"the group {panel.group_name(self.start)}"] if panel.keys else []
        if self.is_alone:
            parts.insert(0, f"the column {panel.names[self.variables[0]]!r}")
        return " of ".join(parts)

    def values(self, panel: Panel, start: int, end: int) -> Floats:
        """Return what the methods analyse between two of its places."""
        whole = len(self.variables) == len(panel.names)
        return panel.values[slice(None) if whole else self.variables, start:end]


@dataclass(frozen=True)
class SeriesList:
    """Many subjects in order, as arrays, since those of a large panel are seldom looked at."""

    edges: Integers  # of the panel's groups
    groups: Integers
    choices: Integers  # each one's variables, as an index of `selections`
    selections: list[list[int]]
    separately: bool

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, index: int) -> PanelSeries:
        group, variables = self.groups.item(index), self.selections[self.choices[index]]
        start, end = self.edges.item(group), self.edges.item(group + 1)
        return PanelSeries(group, start, end, variables, self.separately and bool(variables))

    def __iter__(self) -> Iterator[PanelSeries]:
        return map(self.__getitem__, range(len(self)))

    def where(self, kept: Flags) -> "SeriesList":
        """Return some of them."""
        return replace(self, groups=self.groups[kept], choices=self.choices[kept])


def series_to_test(panel: Panel, settings: Settings, account: Account) -> SeriesList:
    """Return the series that can be tested. The `account` counts all, and hears of the others."""
    skips, missing = settings.panel.skips, settings.options.missing
    if not skips:
        check_cells(panel.measured, missing, lambda v, place: panel.cell(panel.names[v], place))
    driver_fault = _driver_fault(panel, 0, len(panel.order), missing)
    if driver_fault and not skips:
        raise InputError(driver_fault)
    found = counters(panel.names, panel.measured, panel.edges) if settings.columns is None else {}
    for kinds in found.values():
        account.left_out |= {panel.names[variable]: kind for variable, kind in kinds.items()}
    _check_order(panel, settings, account)
    account.keys.add(panel.keys, panel.edges)

    candidates = _candidates(panel, found, separately=settings.table.separately)
    account.series += len(candidates)
    is_suspect = skips and (
        panel.unplaced or driver_fault or bad_cells(panel.measured, missing).any()
    )
    is_empty = np.array([not own for own in candidates.selections])[candidates.choices]
    kept = np.ones(len(candidates), bool)
    for index in np.flatnonzero(is_empty | bool(is_suspect)).tolist():
        subject = candidates[index]
        if not subject.variables:
            message = "Every numeric column is a counter. Name one in columns= to test it."
            reason = Notice(Untested.ONLY_COUNTERS, message, subject.name(panel))
        elif is_suspect and (fault := _fault(panel, subject, missing)):
            reason = Notice(Untested.ERROR, fault, subject.name(panel))
        else:
            continue
        kept[index] = False
        account.notices.append(reason)
        account.omissions.append(Omission(subject.group, subject.variables, reason))
    return candidates.where(kept)


def _candidates(
    panel: Panel, left_out: Mapping[int, Collection[int]], *, separately: bool
) -> SeriesList:
    """Return every series, without the variables that are `left_out` of its group."""
    count, every = len(panel.edges) - 1, list(range(len(panel.names)))
    if separately:
        # A group that is left with no variable has the last selection, and is refused.
        selections, chosen = [*([v] for v in every), []], np.ones((count, len(every) + 1), bool)
        for group, variables in left_out.items():
            chosen[group, list(variables)] = False
        chosen[:, -1] = ~chosen[:, :-1].any(axis=1)
        groups, choices = chosen.nonzero()
    else:
        groups, choices = np.arange(count), np.zeros(count, np.int64)
        numbers = {frozenset[int](): 0}  # of the selections, by what each leaves out
        for group, variables in left_out.items():
            choices[group] = numbers.setdefault(frozenset(variables), len(numbers))
        selections = [[v for v in every if v not in variables] for variables in numbers]
    return SeriesList(panel.edges, groups, choices, selections, separately)


def _driver_fault(panel: Panel, start: int, end: int, missing: str) -> str | None:
    """Say what is wrong with a covariate or a weight between two places, if anything is."""
    drivers = [*panel.covariates, *([panel.weights] if panel.weights else [])]
    try:
        cells = np.array([driver.values[start:end] for driver in drivers])
        check_cells(cells, missing, lambda index, row: panel.cell(drivers[index].name, start + row))
    except InputError as error:
        return str(error)
    if panel.weights and (is_negative := panel.weights.values[start:end] < 0).any():
        cell = panel.cell(panel.weights.name, start + int(is_negative.argmax()))
        return f"{cell} is negative, and a weight cannot be. Correct it, or make it null."
    return None


def _fault(panel: Panel, subject: PanelSeries, missing: str) -> str | None:
    def locate(variable: int, row: int) -> str:
        return panel.cell(panel.names[subject.variables[variable]], subject.start + row)

    try:
        check_cells(panel.measured[subject.variables, subject.start : subject.end], missing, locate)
    except InputError as error:
        return str(error)
    fault = _driver_fault(panel, subject.start, subject.end, missing)
    return fault or panel.unplaced.get(subject.group)


def _check_order(panel: Panel, settings: Settings, account: Account) -> None:
    """Look for signs that `by` or `order_by` was forgotten."""
    if not panel.times:
        account.backwards = account.backwards or _backward_clock(panel, account)
        return
    if (
        panel.keys or settings.options.fits_a_model
    ):  # a model takes the mean of each time, and says so
        return
    repeats = len(panel.order) - len(run_starts(panel.times))
    if repeats and not panel.unplaced:
        message = (
            f"{repeats:,} of {len(panel.order):,} rows repeat an earlier {panel.times[0].name!r}. "
            "If the table holds several series, name their key with by=."
        )
        account.notices.append(Notice(REPEATED_TIMES, message))


def _backward_clock(panel: Panel, account: Account) -> str | None:
    for name, values in zip(panel.names, panel.measured, strict=True):
        if account.left_out.get(name) in (EPOCH, DATES) and runs_backwards(values, panel.edges):
            return name
    analysed = set(panel.names) - set(account.left_out)
    for clock in panel.clocks:
        times = None if clock.name in analysed else clock_values(clock)
        if times is not None and runs_backwards(times[panel.order], panel.edges):
            return clock.name
    return None
