"""The table of changes and the table of segments."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.ordering import run_starts
from ecp_polars.frames.results.mix import described_as_mix
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.series.arrays import Floats, Integers

SIDES = ("before", "after")
# The fields of a `Change`, under names that a caller's keys are unlikely to have.
CHANGE_FIELDS = pl.Schema(
    {
        "position": pl.Int64,
        "p_value": pl.Float64,
        "statistic": pl.Float64,
        "change_column": pl.String,
        "change_partner": pl.String,
        "change_kind": pl.String,
        "change_direction": pl.String,
        "effect_size": pl.Float64,
        "position_low": pl.Int64,
        "position_high": pl.Int64,
    }
)
# The fields of a `FittedSides`, then all the columns that changed. Only text and `keep` add more.
FIT_FIELDS = pl.Schema(
    {f"fit_{name}_{side}": pl.Float64 for name in ("level", "spread", "slope") for side in SIDES}
    | dict.fromkeys(("fit_slope_per", "fit_model", "changed_columns"), pl.String)
)
# If text is analysed: the category whose share the levels are, and all those that moved.
CATEGORY_FIELDS = pl.Schema({"change_category": pl.String, "changed_categories": pl.String})
# With `separately`, a table has these for each side, without the name of a column in front.
SINGLE_COLUMN_SUMMARIES = pl.Schema({"n": pl.Int64, "mean": pl.Float64, "std": pl.Float64})
COLUMN_SEPARATOR = ", "  # separates the names in `changed_columns`
MAX_PERCENT = 1e12  # A larger percentage means that the baseline is zero, but for rounding.


def change_table(
    panel: Panel, changes: Changes, window_counts: Integers | None, *, separately: bool
) -> pl.DataFrame:
    """Return one row for each change, with positions counted from the start of its group."""
    categories: dict[str, list[str | None]] = {}
    if panel.expanded.categories:
        arguments = changes, panel.expanded, panel.measured, panel.edges
        changes, categories = described_as_mix(*arguments, separately=separately)
    rows, variables = changes.position, changes.column
    # Adding these to the levels undoes the shift of any huge integers.
    offsets = np.nan_to_num(panel.measured[variables, rows] - panel.values[variables, rows])
    before, after = changes.level_before + offsets, changes.level_after + offsets
    group_starts = panel.edges[panel.group_of(rows)]
    ends = {"low": changes.position_low, "high": changes.position_high}
    within_groups = changes._replace(
        position=rows - group_starts,
        position_low=ends["low"] - group_starts,
        position_high=ends["high"] - group_starts,
        level_before=before,
        level_after=after,
    )
    fields = change_columns(within_groups, panel.names)
    position, *description, low, high = (fields[name] for name in CHANGE_FIELDS)
    base = np.where(changes.kind == "trend", np.nan, before)
    percent = as_percent(after - before, base).alias("percent_change")

    columns = [*(key[rows] for key in panel.keys), position]
    columns += [*(time[rows] for time in panel.times), *description, percent, low, high]
    columns += [t[at].alias(f"{t.name}_{end}") for t in panel.times for end, at in ends.items()]
    if window_counts is not None:
        columns.append(pl.Series("windows", window_counts, pl.UInt32))
    columns += _single_column_sides(panel, rows, variables) if separately else _sides(panel, rows)
    columns += [fields[name] for name in FIT_FIELDS]
    columns += [pl.Series(name, values, pl.String) for name, values in categories.items()]
    return checked_table(columns + _kept_columns(panel, rows, variables))


def change_columns(changes: Changes, names: list[str]) -> dict[str, pl.Series]:
    """Return the CHANGE_FIELDS and the FIT_FIELDS of described changes."""
    name_of = np.array([*names, None], object)  # NO_PARTNER is -1, and so gets None.
    changed = name_of[changes.column]
    for k in np.flatnonzero(changes.others).tolist():
        changed[k] = COLUMN_SEPARATOR.join([changed[k], *(names[i] for i in changes.others[k])])
    _, *fields = changes._replace(
        column=name_of[changes.column], partner=name_of[changes.partner], others=changed
    )
    return {
        name: pl.Series(name, values.tolist(), pl.String)
        if values.dtype == object
        else pl.Series(name, values, nan_to_null=True)
        for name, values in zip([*CHANGE_FIELDS, *FIT_FIELDS], fields, strict=True)
    }


def is_by_column(names: Collection[str]) -> bool:
    """Say whether a table of changes with these columns was made with `separately`."""
    return all(f"{name}_{side}" in names for name in SINGLE_COLUMN_SUMMARIES for side in SIDES)


def _sides(panel: Panel, rows: Integers) -> list[pl.Series]:
    """Return the length of the segment on each side, and every variable's mean and SD in it."""
    starts, ends, after = _adjacent_segments(panel, rows)
    return [
        pl.Series(f"{name}_{side}", summary[segments], nan_to_null=True)
        for name, summary in [("n", ends - starts), *_moments(panel, starts, ends)]
        for side, segments in zip(SIDES, (after - 1, after), strict=True)
    ]


def _single_column_sides(panel: Panel, rows: Integers, variables: Integers) -> list[pl.Series]:
    """Return those summaries for the changed variable, whose changes alone make its segments."""
    sides = np.empty((len(SINGLE_COLUMN_SUMMARIES), len(SIDES), len(rows)))
    for variable in np.unique(variables).tolist():
        is_text = variable in panel.expanded.categories  # its indicators then share their segments
        alike = panel.columns[panel.names[variable]] if is_text else [variable]
        of_column = np.flatnonzero(np.isin(variables, alike))
        starts, ends, after = _adjacent_segments(panel, rows[of_column])
        is_it = variables[of_column] == variable
        indices, after = of_column[is_it], after[is_it]
        means, stds = kernels.segment_moments(panel.measured[variable], starts, ends)
        sides[:, :, indices] = np.array([ends - starts, means, stds])[:, [after - 1, after]]
    return [
        pl.Series(f"{name}_{side}", values, nan_to_null=True).cast(dtype)
        for (name, dtype), both in zip(SINGLE_COLUMN_SUMMARIES.items(), sides, strict=True)
        for side, values in zip(SIDES, both, strict=True)
    ]


def _adjacent_segments(panel: Panel, rows: Integers) -> tuple[Integers, Integers, Integers]:
    """Select the segments that border on a change, which are usually few of the panel's.

    Returns their starts, their ends, and the index among them of the one after each change.
    """
    edges = np.union1d(panel.edges, rows)
    after = np.searchsorted(edges, rows)
    is_adjacent = np.zeros(len(edges) - 1, bool)
    is_adjacent[after] = is_adjacent[after - 1] = True
    return edges[:-1][is_adjacent], edges[1:][is_adjacent], is_adjacent.cumsum()[after] - 1


def _kept_columns(panel: Panel, rows: Integers, variables: Integers) -> list[pl.Series]:
    """Return the `keep` columns at each change, and at the last measurement before it."""
    if not panel.kept:
        return []
    earlier, firsts = rows - 1, panel.edges[panel.group_of(rows)]
    while (is_missing := np.isnan(panel.measured[variables, earlier]) & (earlier > firsts)).any():
        earlier -= is_missing
    already_shown = {column.name for column in (*panel.keys, *panel.times)}
    columns = []
    for column in panel.kept:
        if column.name not in already_shown:
            columns.append(column[panel.order[rows]])
        columns.append(column[panel.order[earlier]].alias(f"{column.name}_before"))
    return columns


def as_percent(change: Floats, base: Floats) -> pl.Series:
    """Return each change as a percentage of the size of its base, or null if that is zero."""
    with np.errstate(all="ignore"):
        percent = 100 * change / np.abs(base)
    percent[~(np.abs(percent) < MAX_PERCENT)] = np.nan
    return pl.Series(percent, nan_to_null=True)


def segment_table(panel: Panel) -> pl.DataFrame:
    """Return one row for each run of equal labels within a group."""
    assert panel.labels is not None
    edges = segment_edges(panel)
    starts, ends = edges[:-1], edges[1:]
    columns = [
        *(key[starts] for key in panel.keys),
        panel.labels[starts],
        pl.Series("position", starts - panel.edges[panel.group_of(starts)], pl.Int64),
        pl.Series("n", ends - starts, pl.Int64),
    ]
    for time in panel.times:
        columns.append(time[starts].alias(f"{time.name}_first"))
        columns.append(time[ends - 1].alias(f"{time.name}_last"))
    columns += [pl.Series(*moment, nan_to_null=True) for moment in _moments(panel, starts, ends)]
    return checked_table(columns)


def segment_edges(panel: Panel) -> Integers:
    """Return the rows at which a new group or label starts, followed by the number of rows."""
    assert panel.labels is not None
    return np.union1d(panel.edges, run_starts([panel.labels]))


def _moments(panel: Panel, starts: Integers, ends: Integers) -> list[tuple[str, Floats]]:
    """Return each variable's mean and SD in each segment, with the names of their columns."""
    moments = []
    for variable, (name, values) in enumerate(zip(panel.names, panel.measured, strict=True)):
        if variable in panel.expanded.categories:
            continue
        means, stds = kernels.segment_moments(values, starts, ends)
        moments += [(f"{name}_mean", means), (f"{name}_std", stds)]
    return moments


def checked_table(columns: list[pl.Series]) -> pl.DataFrame:
    """Make a table of results, or raise if one of the caller's names clashes with another."""
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise InputError(
                f"The result would have two columns named {name!r}. Rename the input column."
            )
    return pl.DataFrame(columns)
