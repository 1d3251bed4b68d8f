"""The table of comparisons, with one row for each series."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.filters import Move
from ecp_polars.frames.arguments.polarity import unit_column
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.compare.outcomes import Outcome, compare_series
from ecp_polars.frames.results.tables import as_percent, checked_table
from ecp_polars.methods.changes.description import MAX_EFFECT
from ecp_polars.model.comparison import Comparison
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.arrays import Flags, Floats, Integers

COMPARED = "compared"  # the `change_status` of a series that was; the others say why not
STATUSES = {reason: reason.value for reason in Untested} | {Untested.SHORT: "too short"}
NOTHING = Comparison._make([np.nan] * len(Comparison._fields))


class Comparisons(NamedTuple):
    """A row for every series, and for each row its move, its unit and the filters' verdict."""

    table: pl.DataFrame
    moves: list[Move]
    units: list[str | None]
    passes: list[bool]  # True too for a series that was not compared, so that it is still named

    def filtered(self) -> pl.DataFrame:
        """Return the rows that pass the filters."""
        return self.table.filter(pl.Series(self.passes, dtype=pl.Boolean))


def compare_panel(panel: Panel, is_new: Flags, settings: Settings, audit: Audit) -> Comparisons:
    """Compare the rows that `is_new` flags, in the panel's order, with the others."""
    for variable in panel.expanded.categories:
        raise InputTypeError(
            f"Column {panel.names[variable]!r} is text, and has no level. For a category's share, "
            "pass an expression that is 1 for that category, and 0 for the others."
        )
    outcomes = compare_series(panel, is_new, settings, audit)
    table, filters = _table(panel, outcomes, settings), settings.table
    units, moves = _checked_units(panel, is_new, outcomes, audit), []
    for row, unit in zip(table.iter_rows(named=True), units, strict=True):
        keys = (row[key.name] for key in panel.keys)
        is_higher_better = filters.is_higher_better(row["change_column"], keys, unit)
        amount = None if row["expected"] is None else row["observed"] - row["expected"]
        sizes = row["effect_size"], row["percent_change"], amount
        moves.append(Move(row["change_direction"], is_higher_better, *sizes))
    passes = [move.amount is None or filters.allows(move) for move in moves]
    return Comparisons(table, moves, units, passes)


def _table(panel: Panel, outcomes: list[Outcome], settings: Settings) -> pl.DataFrame:
    results = [o.result if isinstance(o.result, Comparison) else NOTHING for o in outcomes]
    expected, observed, low, high, p_values, noise = np.reshape(results, (-1, len(NOTHING))).T
    change, is_significant = observed - expected, p_values <= settings.options.sig_level
    if (fdr := settings.panel.fdr) is not None:
        p_values = adjusted_p_values(p_values)
        is_significant &= p_values <= fdr
    with np.errstate(all="ignore"):
        effects = np.where(change == 0, 0, np.minimum(np.abs(change) / noise, MAX_EFFECT))
    # A positive level's change is a ratio to what it would have been, which lies from low to high.
    is_ratio = (low >= 0) & (observed >= 0) & (expected > 0)
    high_base, low_base = np.where(is_ratio, [high, low], expected)
    unbounded = np.flatnonzero(is_ratio & (low == 0))  # a ratio to zero has no upper end
    starts = np.array([outcome.series.start for outcome in outcomes], np.int64)
    names = [panel.names[outcome.series.variables[0]] for outcome in outcomes]
    statuses = [
        STATUSES[o.result] if isinstance(o.result, Untested) else COMPARED for o in outcomes
    ]
    directions = ["up" if c > 0 else "down" if c < 0 else None for c in change]
    columns = {
        "change_column": pl.Series(names, dtype=pl.String),
        "expected": pl.Series(expected, nan_to_null=True),
        "observed": pl.Series(observed, nan_to_null=True),
        "percent_change": as_percent(change, expected),
        "percent_low": as_percent(observed - high, high_base),
        "percent_high": as_percent(observed - low, low_base).scatter(unbounded, np.inf),
        "p_value": pl.Series(p_values, nan_to_null=True),
        "change_direction": pl.Series(directions, dtype=pl.String),
        "is_significant": pl.Series(is_significant),
        "change_status": pl.Series(statuses, dtype=pl.String),
        "effect_size": pl.Series(effects, nan_to_null=True),
        "expected_low": pl.Series(low, nan_to_null=True),
        "expected_high": pl.Series(high, nan_to_null=True),
        "n_before": pl.Series([outcome.before for outcome in outcomes], dtype=pl.Int64),
        "n_after": pl.Series([outcome.after for outcome in outcomes], dtype=pl.Int64),
    }
    keys = [key[starts] for key in panel.keys]
    return checked_table([*keys, *(column.alias(name) for name, column in columns.items())])


def adjusted_p_values(p_values: Floats) -> Floats:
    """Return Benjamini and Hochberg's adjusted p-values. A NaN stays, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    scaled, adjusted = p_values[order] * len(order) / np.arange(1, len(order) + 1), p_values.copy()
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def _checked_units(
    panel: Panel, is_new: Flags, outcomes: list[Outcome], audit: Audit
) -> list[str | None]:
    """Return each series' newest unit, and record a notice if its history ends in another."""
    groups = np.array([outcome.series.group for outcome in outcomes], np.int64)
    starts, ends = panel.edges[groups], panel.edges[groups + 1]
    new_before = np.append(0, is_new.cumsum())
    last_of_history = np.maximum(ends - (new_before[ends] - new_before[starts]) - 1, starts)
    units = _units(panel, ends - 1)
    for outcome, old, new in zip(outcomes, _units(panel, last_of_history), units, strict=True):
        if old and new and old != new:
            message = (
                f"The unit changes from {old!r} to {new!r}, and the values were not converted."
            )
            audit.notices.append(Notice("units", message, outcome.series.name(panel)))
    return units


def _units(panel: Panel, rows: Integers) -> list[str | None]:
    """Return the unit in each of these rows, if a key or a kept column gives it."""
    columns = {key.name: key[rows] for key in panel.keys}
    columns |= {kept.name: kept[panel.order[rows]] for kept in panel.kept}
    name = unit_column(columns)
    units = columns[name].to_list() if name else [None] * len(rows)
    return [unit if isinstance(unit, str) else None for unit in units]
