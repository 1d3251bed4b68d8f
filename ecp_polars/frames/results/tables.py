"""A panel's changes as Polars columns and tables."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel, run_starts
from ecp_polars.frames.analysis.run import PanelChanges
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.series.arrays import Floats, Integers

# The fields of a Change, under names that a caller's keys are unlikely to have.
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
# Those of a Fitted, and then every column that moved. In a table, only `keep` comes after them.
FIT_FIELDS = pl.Schema(
    {
        **{
            f"fit_{name}_{side}": pl.Float64
            for name in ("level", "spread", "slope")
            for side in ("before", "after")
        },
        "fit_slope_per": pl.String,
        "fit_model": pl.String,
        "changed_columns": pl.String,
    }
)
OWN_SIDES = pl.Schema({"n": pl.Int64, "mean": pl.Float64, "std": pl.Float64})
BETWEEN_COLUMNS = ", "
LARGEST_PERCENT = 1e12  # past it, the baseline is zero but for rounding


def segment_labels(panel: Panel, places: Integers) -> pl.Series:
    """Number each of the caller's rows by its segment, from 0 in each group."""
    passed = np.zeros(len(panel.order), np.uint32)
    passed[places] = 1
    passed.cumsum(out=passed)
    labels = np.empty_like(passed)
    labels[panel.order] = passed - np.repeat(passed[panel.edges[:-1]], np.diff(panel.edges))
    return pl.Series(labels)


def fitted_columns(panel: Panel, table: Floats, taken: Collection[str]) -> list[pl.Series]:
    """Give each variable's expected value and band, of shape (3, d, n), in the caller's order."""
    ordered = np.empty(table.shape)
    # Huge integers were analysed as differences from their lowest.
    ordered[:, :, panel.order] = table + np.nan_to_num(panel.measured - panel.values)
    columns = [
        pl.Series(f"{name}_{part}", ordered[index, variable], nan_to_null=True)
        for variable, name in enumerate(panel.names)
        for index, part in enumerate(("expected", "low", "high"))
    ]
    for column in columns:
        if column.name in taken:
            raise InputError(f"fitted=True adds {column.name!r}, which the frame has. Rename that.")
    return columns


def change_table(panel: Panel, found: PanelChanges, *, separately: bool) -> pl.DataFrame:
    """Return one row for each change."""
    changes = found.changes
    places, variables = changes.position, changes.column
    # Huge integers were analysed as differences from their lowest.
    offsets = np.nan_to_num(panel.measured[variables, places] - panel.values[variables, places])
    before, after = changes.level_before + offsets, changes.level_after + offsets
    firsts = panel.edges[panel.group_of(places)]
    ends = {"low": changes.position_low, "high": changes.position_high}
    in_groups = changes._replace(
        position=places - firsts,
        position_low=ends["low"] - firsts,
        position_high=ends["high"] - firsts,
        level_before=before,
        level_after=after,
    )
    described = change_columns(in_groups, panel.names)
    position, *what, low, high = (described[name] for name in CHANGE_FIELDS)

    columns = [*(key[places] for key in panel.keys), position]
    columns += [*(time[places] for time in panel.times), *what]
    percent = _percent_change(np.where(changes.kind == "trend", np.nan, before), after)
    columns += [percent, low, high]
    columns += [t[at].alias(f"{t.name}_{end}") for t in panel.times for end, at in ends.items()]
    if found.windows is not None:
        columns.append(pl.Series("windows", found.windows, pl.UInt32))
    columns += _own_sides(panel, places, variables) if separately else _sides(panel, places)
    columns += [described[name] for name in FIT_FIELDS]
    return _table(columns + _kept(panel, places, variables))


def change_columns(changes: Changes, names: list[str]) -> dict[str, pl.Series]:
    """Return the CHANGE_FIELDS and the FIT_FIELDS of described changes."""
    named = np.array([*names, None], object)  # the last is for NO_PARTNER
    moved = named[changes.column]
    for k in np.flatnonzero(changes.others).tolist():
        moved[k] = BETWEEN_COLUMNS.join([moved[k], *(names[other] for other in changes.others[k])])
    _, *fields = changes._replace(
        column=named[changes.column], partner=named[changes.partner], others=moved
    )
    return {
        name: pl.Series(name, values.tolist(), pl.String)
        if values.dtype == object
        else pl.Series(name, values, nan_to_null=True)
        for name, values in zip([*CHANGE_FIELDS, *FIT_FIELDS], fields, strict=True)
    }


def is_by_column(names: Collection[str]) -> bool:
    """Tell from its columns whether a table of changes took each column for a series."""
    return all(f"{name}_{side}" in names for name in OWN_SIDES for side in ("before", "after"))


def _sides(panel: Panel, places: Integers) -> list[pl.Series]:
    """Give the size of the segment on each side, and every variable's plain moments in it."""
    starts, ends, after = _beside(panel, places)
    summaries = [("n", ends - starts), *_summaries(panel.names, panel.measured, starts, ends)]
    return [
        pl.Series(f"{name}_{side}", summary[at], nan_to_null=True)
        for name, summary in summaries
        for side, at in (("before", after - 1), ("after", after))
    ]


def _own_sides(panel: Panel, places: Integers, variables: Integers) -> list[pl.Series]:
    """Do likewise for each change's own variable, in the segments that its own changes make."""
    sides = np.empty((3, 2, len(places)))
    for variable in np.unique(variables).tolist():
        own = np.flatnonzero(variables == variable)
        starts, ends, after = _beside(panel, places[own])
        summaries = np.array(
            [ends - starts, *kernels.segment_moments(panel.measured[variable], starts, ends)]
        )
        sides[:, :, own] = summaries[:, [after - 1, after]]
    return [
        pl.Series(f"{name}_{side}", values, nan_to_null=True).cast(dtype)
        for (name, dtype), both in zip(OWN_SIDES.items(), sides, strict=True)
        for side, values in zip(("before", "after"), both, strict=True)
    ]


def _beside(panel: Panel, places: Integers) -> tuple[Integers, Integers, Integers]:
    """Pick out the segments on the two sides of the changes, which are few in a quiet panel.

    Returns their starts, their ends, and the one among them that each change starts.
    """
    edges = np.union1d(panel.edges, places)
    after = np.searchsorted(edges, places)
    wanted = np.zeros(len(edges) - 1, bool)
    wanted[after] = wanted[after - 1] = True
    return edges[:-1][wanted], edges[1:][wanted], wanted.cumsum()[after] - 1


def _kept(panel: Panel, places: Integers, variables: Integers) -> list[pl.Series]:
    """Give the `keep` columns at each change, and at the last measurement before it."""
    if not panel.kept:
        return []
    earlier, firsts = places - 1, panel.edges[panel.group_of(places)]
    while (absent := np.isnan(panel.measured[variables, earlier]) & (earlier > firsts)).any():
        earlier -= absent
    shown = {column.name for column in (*panel.keys, *panel.times)}
    columns = []
    for column in panel.kept:
        if column.name not in shown:
            columns.append(column[panel.order[places]])
        columns.append(column[panel.order[earlier]].alias(f"{column.name}_before"))
    return columns


def _percent_change(before: Floats, after: Floats) -> pl.Series:
    with np.errstate(all="ignore"):
        percent = 100 * (after - before) / np.abs(before)
    percent[~(np.abs(percent) < LARGEST_PERCENT)] = np.nan
    return pl.Series("percent_change", percent, nan_to_null=True)


def segment_table(panel: Panel) -> pl.DataFrame:
    """Return one row for each run of one label in `panel.marks`."""
    assert panel.marks is not None
    edges = segment_edges(panel)
    starts = edges[:-1]
    columns = [
        *(key[starts] for key in panel.keys),
        panel.marks[starts],
        pl.Series("position", starts - panel.edges[panel.group_of(starts)], pl.Int64),
        pl.Series("n", np.diff(edges), pl.Int64),
    ]
    for time in panel.times:
        columns.append(time[starts].alias(f"{time.name}_first"))
        columns.append(time[edges[1:] - 1].alias(f"{time.name}_last"))
    summaries = _summaries(panel.names, panel.measured, starts, edges[1:])
    return _table(columns + [pl.Series(*own, nan_to_null=True) for own in summaries])


def segment_edges(panel: Panel) -> Integers:
    """Return the places at which a group or a label in `panel.marks` starts, then the end."""
    assert panel.marks is not None
    return np.union1d(panel.edges, run_starts([panel.marks]))


def _summaries(
    names: list[str], measured: Floats, starts: Integers, ends: Integers
) -> list[tuple[str, Floats]]:
    return [
        (f"{name}_{summary}", column)
        for name, values in zip(names, measured, strict=True)
        for summary, column in zip(
            ("mean", "std"), kernels.segment_moments(values, starts, ends), strict=True
        )
    ]


def _table(columns: list[pl.Series]) -> pl.DataFrame:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise InputError(
                f"The result would have two columns named {name!r}. Rename the input column."
            )
    return pl.DataFrame(columns)
