"""A panel's changes as Polars columns and tables."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.panel import Panel, run_starts
from ecp_polars.methods.changes.description import Description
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


class PanelChanges(NamedTuple):
    """A panel's changes in order. Their positions are places in the panel."""

    described: list[Description]
    windows: list[int] | None  # how many found each, if there are windows

    @property
    def places(self) -> Integers:
        """The place of each."""
        return np.array([own.change.position for own in self.described], np.int64)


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
    places, changes = found.places, change_columns(found.described, panel.names)
    variables = np.array([own.change.column for own in found.described], np.int64)
    firsts = panel.edges[panel.group_of(places)]
    columns = [*(key[places] for key in panel.keys), pl.Series("position", places - firsts)]
    columns += [time[places] for time in panel.times]
    columns += changes.drop("position", "position_low", "position_high", *FIT_FIELDS).get_columns()

    # Huge integers were analysed as differences from their lowest.
    offsets = np.nan_to_num(panel.measured[variables, places] - panel.values[variables, places])
    fits = changes.select(*FIT_FIELDS).with_columns(pl.col("^fit_level_.*$") + pl.Series(offsets))
    before, after = fits["fit_level_before"].to_numpy(), fits["fit_level_after"].to_numpy()
    bends = (changes["change_kind"] == "trend").to_numpy()
    columns.append(_percent_change(np.where(bends, np.nan, before), after))

    ends = {end: changes[f"position_{end}"].to_numpy() for end in ("low", "high")}
    columns += [pl.Series(f"position_{end}", at - firsts) for end, at in ends.items()]
    columns += [t[at].alias(f"{t.name}_{end}") for t in panel.times for end, at in ends.items()]
    if found.windows is not None:
        columns.append(pl.Series("windows", found.windows, pl.UInt32))
    columns += _own_sides(panel, places, variables) if separately else _sides(panel, places)
    return _table([*columns, *fits, *_kept(panel, places, variables)])


def change_columns(described: Sequence[Description], names: list[str]) -> pl.DataFrame:
    """Return described changes as a table, with their variables by name."""
    schema, moved = {**CHANGE_FIELDS, **FIT_FIELDS}, [own.columns for own in described]
    fields = zip(*(own.change + own.fit for own in described), strict=True)
    columns: dict[str, Any] = dict.fromkeys(schema, ()) | dict(zip(schema, fields, strict=False))
    for name in ("change_column", "change_partner"):
        columns[name] = [None if at is None else names[at] for at in columns[name]]
    columns["changed_columns"] = [BETWEEN_COLUMNS.join([names[c] for c in each]) for each in moved]
    table = pl.DataFrame([pl.Series(name, columns[name], schema[name]) for name in schema])
    return table.with_columns(pl.col("^fit_(level|spread|slope)_(before|after)$").fill_nan(None))


def is_by_column(names: Collection[str]) -> bool:
    """Tell from its columns whether a table of changes took each column for a series."""
    return all(f"{name}_{side}" in names for name in OWN_SIDES for side in ("before", "after"))


def _sides(panel: Panel, places: Integers) -> list[pl.Series]:
    """Give the size of the segment on each side, and every variable's plain moments in it."""
    rows, edges, after = _beside(panel, places)
    summaries = [("n", np.diff(edges)), *_summaries(panel.names, panel.measured[:, rows], edges)]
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
        rows, edges, after = _beside(panel, places[own])
        summaries = np.array([np.diff(edges), *moments(panel.measured[variable, rows], edges)])
        sides[:, :, own] = summaries[:, [after - 1, after]]
    return [
        pl.Series(f"{name}_{side}", values, nan_to_null=True).cast(dtype)
        for (name, dtype), both in zip(OWN_SIDES.items(), sides, strict=True)
        for side, values in zip(("before", "after"), both, strict=True)
    ]


def _beside(panel: Panel, places: Integers) -> tuple[Integers | slice, Integers, Integers]:
    """Pick out the segments on the two sides of the changes, which are few in a quiet panel.

    Returns their rows, their edges among those rows, and the segment that each change starts.
    """
    edges = np.union1d(panel.edges, places)
    after = np.searchsorted(edges, places)
    wanted = np.zeros(len(edges) - 1, bool)
    wanted[after] = wanted[after - 1] = True
    sizes = np.diff(edges).astype(np.int64)
    rows = slice(None) if wanted.all() else np.flatnonzero(wanted.repeat(sizes))
    return rows, np.append(0, sizes[wanted].cumsum()), wanted.cumsum()[after] - 1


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
    summaries = _summaries(panel.names, panel.measured, edges)
    return _table(columns + [pl.Series(*own, nan_to_null=True) for own in summaries])


def segment_edges(panel: Panel) -> Integers:
    """Return the places at which a group or a label in `panel.marks` starts, then the end."""
    assert panel.marks is not None
    return np.union1d(panel.edges, run_starts([panel.marks]))


def moments(values: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation between `edges`, NaN with too few values."""
    starts, sizes = edges[:-1], np.diff(edges)
    present = ~np.isnan(values)
    with np.errstate(all="ignore"):
        # Measured from each segment's minimum in units of its range, so that nothing overflows
        # and a constant segment has exactly no spread.
        low = np.fmin.reduceat(values, starts)
        unit = np.maximum(np.fmax.reduceat(values, starts) - low, np.finfo(float).tiny)
        scaled = np.where(present, (values - low.repeat(sizes)) / unit.repeat(sizes), 0)
        count = np.add.reduceat(present, starts, dtype=np.int64)
        mean = np.add.reduceat(scaled, starts) / count
        squares = np.add.reduceat(present * (scaled - mean.repeat(sizes)) ** 2, starts)
        return low + mean * unit, np.sqrt(squares / (count - 1)) * unit


def _summaries(names: list[str], measured: Floats, edges: Integers) -> list[tuple[str, Floats]]:
    return [
        (f"{name}_{summary}", column)
        for name, values in zip(names, measured, strict=True)
        for summary, column in zip(("mean", "std"), moments(values, edges), strict=True)
    ]


def _table(columns: list[pl.Series]) -> pl.DataFrame:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise InputError(
                f"The result would have two columns named {name!r}. Rename the input column."
            )
    return pl.DataFrame(columns)
