"""Dividing a panel into the series to test: by group and, with `separately`, by column."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit, Omission
from ecp_polars.frames.analysis.counters import DATES, EPOCH, find_counters
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.ordering import order_values, run_starts, runs_backwards
from ecp_polars.frames.arguments.settings import Settings, reads_times
from ecp_polars.runtime.notices import REPEATED_TIMES, Notice, Untested
from ecp_polars.series.arrays import Floats, Integers, bad_cells, check_cells


class PanelSeries(NamedTuple):
    """One series: some variables of one group, in the rows from `start` up to `end`."""

    group: int
    start: int
    end: int
    variables: list[int]
    is_single_column: bool  # whether it is a single column, under `separately`

    def name(self, panel: Panel) -> str:
        """Name the series for a message. The name is empty if the call has only one series."""
        parts = [f"the group {panel.describe_group(self.start)}"] if panel.keys else []
        if self.is_single_column:
            parts.insert(0, f"the column {panel.names[self.variables[0]]!r}")
        return " of ".join(parts)

    def values(self, panel: Panel, start: int, end: int) -> Floats:
        """Return its variables in these rows of the panel, with shape (d, end - start)."""
        has_all = len(self.variables) == len(panel.names)  # A slice then avoids a copy.
        return panel.values[slice(None) if has_all else self.variables, start:end]


@dataclass(frozen=True)
class SeriesList:
    """A panel's series in order. They are kept as arrays, since few ever need an object."""

    edges: Integers  # the edges of the panel's groups
    groups: Integers  # each series' group
    set_indices: Integers  # each series' variables, as an index into `variable_sets`
    variable_sets: list[list[int]]
    separately: bool
    total: int  # how many series the panel has, including any that this list leaves out

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, index: int) -> PanelSeries:
        group, variables = self.groups.item(index), self.variable_sets[self.set_indices[index]]
        start, end = self.edges.item(group), self.edges.item(group + 1)
        return PanelSeries(group, start, end, variables, self.separately and bool(variables))

    def __iter__(self) -> Iterator[PanelSeries]:
        return map(self.__getitem__, range(len(self)))


def series_to_test(
    panel: Panel, settings: Settings, audit: Audit, skipped_groups: Collection[int] = ()
) -> SeriesList:
    """Check the panel's data, and return the testable series outside the `skipped_groups`.

    All series are counted in `audit`, which also records why any cannot be tested.
    """
    skips, missing = settings.panel.skips, settings.options.missing
    if not skips and (error := _cell_error(panel, panel.names, panel.measured, 0, missing)):
        raise InputError(error)
    covariate_error = _covariate_or_weight_error(panel, 0, len(panel.order), missing)
    if covariate_error and not skips:
        raise InputError(covariate_error)
    by_default = settings.columns is None and panel.summaries is None
    found = find_counters(panel.names, panel.measured, panel.edges) if by_default else {}
    for kinds in found.values():
        audit.left_out |= {panel.names[variable]: kind for variable, kind in kinds.items()}
    _check_order(panel, settings, audit)
    audit.key_checks.add(panel.keys, panel.edges)

    listed = _list_series(panel, found, separately=settings.table.separately)
    audit.series += len(listed)
    # The series are checked one by one only if the panel has an error somewhere.
    has_errors = skips and bool(
        panel.time_errors or covariate_error or bad_cells(panel.measured, missing).any()
    )
    is_empty = np.array([not variables for variables in listed.variable_sets])[listed.set_indices]
    kept = ~np.isin(listed.groups, list(skipped_groups))
    for index in np.flatnonzero(is_empty | has_errors).tolist():
        series = listed[index]
        if not series.variables:
            message = "Every numeric column is a counter. Name one in columns= to test it."
            reason = Notice(Untested.ONLY_COUNTERS, message, series.name(panel))
        elif error := _series_error(panel, series, missing):
            reason = Notice(Untested.ERROR, error, series.name(panel))
        else:
            continue
        kept[index] = False
        audit.notices.append(reason)
        audit.omissions.append(Omission(series.group, series.variables, reason))
    return replace(listed, groups=listed.groups[kept], set_indices=listed.set_indices[kept])


def _list_series(
    panel: Panel, left_out: Mapping[int, Collection[int]], *, separately: bool
) -> SeriesList:
    """Return every series, without the variables that are `left_out` of its group.

    A group that has no variable left gives one series with none, so that it can be reported.
    """
    count, variables = len(panel.edges) - 1, range(len(panel.names))
    if separately:
        variable_sets = [*([variable] for variable in variables), []]
        if panel.expanded.categories:  # text must be named, and so no column is left out
            variable_sets = [*panel.columns.values(), []]
        is_series = np.ones((count, len(variable_sets)), bool)
        for group, omitted in left_out.items():
            is_series[group, list(omitted)] = False
        is_series[:, -1] = ~is_series[:, :-1].any(axis=1)
        groups, set_indices = is_series.nonzero()
    else:
        groups, set_indices = np.arange(count), np.zeros(count, np.int64)
        index_by_omitted = {frozenset[int](): 0}
        for group, omitted in left_out.items():
            index = index_by_omitted.setdefault(frozenset(omitted), len(index_by_omitted))
            set_indices[group] = index
        variable_sets = [[v for v in variables if v not in omitted] for omitted in index_by_omitted]
    return SeriesList(panel.edges, groups, set_indices, variable_sets, separately, len(groups))


def _series_error(panel: Panel, series: PanelSeries, missing: str) -> str | None:
    names = [panel.names[variable] for variable in series.variables]
    cells = panel.measured[series.variables, series.start : series.end]
    return (
        _cell_error(panel, names, cells, series.start, missing)
        or _covariate_or_weight_error(panel, series.start, series.end, missing)
        or panel.time_errors.get(series.group)
    )


def _covariate_or_weight_error(panel: Panel, start: int, end: int, missing: str) -> str | None:
    columns = [*panel.covariates, *([panel.weights] if panel.weights else [])]
    cells = np.array([column.values[start:end] for column in columns])
    if error := _cell_error(panel, [column.name for column in columns], cells, start, missing):
        return error
    if panel.weights and (is_negative := panel.weights.values[start:end] < 0).any():
        cell = panel.describe_cell(panel.weights.name, start + int(is_negative.argmax()))
        return f"{cell} is negative, and a weight cannot be. Correct it, or make it null."
    return None


def _cell_error(
    panel: Panel, names: list[str], cells: Floats, start: int, missing: str
) -> str | None:
    """Describe the first invalid value, if any, in `cells`, whose first row is `start`."""
    try:
        check_cells(cells, missing, lambda i, row: panel.describe_cell(names[i], start + row))
    except InputError as error:
        return str(error)
    return None


def _check_order(panel: Panel, settings: Settings, audit: Audit) -> None:
    """Look for signs that `by` or `order_by` was forgotten."""
    if not panel.times:
        audit.backwards = audit.backwards or _backward_column(panel, audit.left_out)
        return
    if panel.keys or panel.time_errors or reads_times(settings.options):
        return
    if repeats := len(panel.order) - len(run_starts(panel.times)):
        message = (
            f"{repeats:,} of {len(panel.order):,} rows repeat an earlier {panel.times[0].name!r}. "
            "If the table holds several series, name their key with by=."
        )
        audit.notices.append(Notice(REPEATED_TIMES, message))


def _backward_column(panel: Panel, counter_kinds: Mapping[str, str]) -> str | None:
    """Name a column of times, builds or versions that decreases down the rows, if there is one."""
    for name, values in zip(panel.names, panel.measured, strict=True):
        if counter_kinds.get(name) in (EPOCH, DATES) and runs_backwards(values, panel.edges):
            return name
    analysed = set(panel.names) - set(counter_kinds)
    for column in panel.order_hints:
        times = None if column.name in analysed else order_values(column)
        if times is not None and runs_backwards(times[panel.order], panel.edges):
            return column.name
    return None
