"""A panel's changes as Polars columns and tables."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.panel import Panel, run_starts
from ecp_polars.methods.changes.description import Change, Fitted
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
FIT_FIELDS = pl.Schema({f"fit_{name}": kind for name, kind in Fitted.__annotations__.items()})
LARGEST_PERCENT = 1e12  # past it, the baseline is zero but for rounding


class PanelChanges(NamedTuple):
    """A panel's changes in order. Their positions are places in the panel."""

    changes: list[Change]
    fits: list[Fitted | None] | None  # if the method learns a model
    windows: list[int] | None  # how many found each, if there are windows


def segment_labels(panel: Panel, places: Integers) -> pl.Series:
    """Number each of the caller's rows by its segment, from 0 in each group."""
    passed = np.zeros(len(panel.order), np.uint32)
    passed[places] = 1
    passed.cumsum(out=passed)
    labels = np.empty_like(passed)
    labels[panel.order] = passed - np.repeat(passed[panel.edges[:-1]], np.diff(panel.edges))
    return pl.Series(labels)


def change_table(panel: Panel, found: PanelChanges) -> pl.DataFrame:
    """Return one row for each change."""
    changes, fits, windows = found
    places = np.array([change.position for change in changes], np.int64)
    firsts = panel.edges[panel.group_of(places)]
    described = change_columns(changes, panel.names)
    columns = [*(key[places] for key in panel.keys), pl.Series("position", places - firsts)]
    columns += [time[places] for time in panel.times]
    columns += described.drop("position", "position_low", "position_high").get_columns()

    edges = np.union1d(panel.edges, places)
    after = np.searchsorted(edges, places)
    sides = {"before": after - 1, "after": after}
    summaries = _summaries(panel, edges)
    means = np.array([summary.to_numpy() for summary in summaries[::2]])  # each is before its std
    driver = np.array([change.column for change in changes], np.int64)
    levels, fitted = (means[driver, after - 1], means[driver, after]), pl.DataFrame()
    if fits is not None:
        # Huge integers were analysed as differences from their lowest.
        offsets = np.nan_to_num(panel.measured[driver, places] - panel.values[driver, places])
        fitted = fit_columns(fits).with_columns(pl.col("^fit_level_.*$") + pl.Series(offsets))
        bends = (described["change_kind"] == "trend").to_numpy()
        old, new = (fitted[f"fit_level_{side}"].to_numpy() for side in sides)
        levels = np.where(bends, np.nan, old), new
    columns.append(_percent_change(*levels))

    ends = {end: described[f"position_{end}"].to_numpy() for end in ("low", "high")}
    columns += [pl.Series(f"position_{end}", at - firsts) for end, at in ends.items()]
    columns += [t[at].alias(f"{t.name}_{end}") for t in panel.times for end, at in ends.items()]
    if windows is not None:
        columns.append(pl.Series("windows", windows, pl.UInt32))
    columns += [pl.Series(f"n_{side}", np.diff(edges)[at], pl.Int64) for side, at in sides.items()]
    for summary in summaries:
        columns += [summary[at].alias(f"{summary.name}_{side}") for side, at in sides.items()]
    return _table(columns + fitted.get_columns())


def change_columns(changes: Sequence[Change], names: list[str]) -> pl.DataFrame:
    """Return described changes as a table, with their variables by name."""
    fields = list(zip(*changes, strict=True)) or [() for _ in CHANGE_FIELDS]
    columns = dict(zip(CHANGE_FIELDS, fields, strict=True))
    for name in ("change_column", "change_partner"):
        columns[name] = tuple(None if index is None else names[index] for index in columns[name])
    return pl.DataFrame(columns, CHANGE_FIELDS)


def fit_columns(fits: Sequence[Fitted | None]) -> pl.DataFrame:
    """Return the fits of described changes as a table."""
    return pl.DataFrame(list(fits), FIT_FIELDS, orient="row").fill_nan(None)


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
    return _table(columns + _summaries(panel, edges))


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


def _summaries(panel: Panel, edges: Integers) -> list[pl.Series]:
    return [
        pl.Series(f"{name}_{summary}", column, nan_to_null=True)
        for name, values in zip(panel.names, panel.measured, strict=True)
        for summary, column in zip(("mean", "std"), moments(values, edges), strict=True)
    ]


def _table(columns: list[pl.Series]) -> pl.DataFrame:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise InputError(
                f"The result would have two columns named {name!r}. Rename the input column."
            )
    return pl.DataFrame(columns)
