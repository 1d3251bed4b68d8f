"""From the numbers that the kernel gives for one series to its finding, in words."""

from typing import Any, NamedTuple

from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.description import Change, Description, Fitted, own_first
from ecp_polars.methods.changes.finding import Finding, Wanted
from ecp_polars.model.absence import Absence, absences, too_short, unseen_season
from ecp_polars.model.table import Table
from ecp_polars.model.words import Summary, Words, slope_unit, why_unfitted, words_of
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats


class Outcome(NamedTuple):
    """What cython_ext/auto/batch.pxi gives for one series."""

    positions: tuple[int, ...]
    p_values: tuple[float | None, ...]
    # The fields of each Change; its levels, spreads and slopes; and the other columns that moved.
    changes: list[tuple[Any, list[float], list[float], list[float], list[int]]]
    counts: list[int]  # of each column's values
    fits: list[Any]  # the fields of each column's Summary, or None
    absence: Absence
    lacks_its_season: bool
    step: float  # in days, or 0 if the rows have no dates
    averaged: bool  # whether some rows share a time


class Context(NamedTuple):
    """What the series of a batch share."""

    options: AutoOptions
    table: Table
    wanted: Wanted


def finding_of(outcome: Outcome, fit: Floats | None, context: Context) -> Finding:
    """Spell what is wanted."""
    described, unit = [], slope_unit(outcome.step, averaged=outcome.averaged)
    columns = range(len(outcome.counts)) if context.wanted.models else ()
    models = [_words(outcome, column, context) for column in columns]
    for fields, levels, spreads, (before, after), moved in outcome.changes:
        change = Change._make(fields)
        words = models[change.column] if models else _words(outcome, change.column, context)
        slopes = before * unit.steps, after * unit.steps
        fitted = Fitted._make((*levels, *spreads, *slopes, unit.name, str(words)))
        described.append(Description(change, fitted, own_first(change, moved)))
    # A panel keeps thousands of these, and each list would be more work for the garbage collector.
    notices = tuple(_notices(outcome, context.options))
    return Finding(outcome.positions, outcome.p_values, notices, described, tuple(models), fit)


def _words(outcome: Outcome, column: int, context: Context) -> Words:
    options, fields = context.options, outcome.fits[column]
    if fields is None:
        return why_unfitted(outcome.counts[column], 2 * options.min_size, averaged=outcome.averaged)
    summary, season = Summary._make(fields), options.season
    return words_of(summary, context.table, season, outcome.step, averaged=outcome.averaged)


def _notices(outcome: Outcome, options: AutoOptions) -> list[Notice]:
    notices = absences(outcome.absence)
    if outcome.lacks_its_season:
        notices.append(unseen_season(options.season))
    return notices + too_short(outcome.counts, 2 * options.min_size, averaged=outcome.averaged)
