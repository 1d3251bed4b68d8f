"""From the numbers that the kernel gives to the changes and the remarks, in words."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.finding import Remarks, Wanted
from ecp_polars.model.absence import Absence, absences, too_short, unseen_season
from ecp_polars.model.table import Table
from ecp_polars.model.words import Summary, Words, slope_unit, why_unfitted, words_of
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats


class Outcome(NamedTuple):
    """What cython_ext/auto/batch.pxi gives for a series that needs remarks."""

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


def changes_of(
    rows: Sequence[tuple[Any, ...]], models: Sequence[tuple[Any, float, bool]], context: Context
) -> Changes:
    """Complete the kernel's changes, whose slopes are for one step and whose models are numbers.

    If they are described, each has one of `models`: the fields of its column's Summary, and the
    `step` and `averaged` of its series' Outcome.
    """

    @cache  # many series of a panel have the same model
    def spelt(fields: Any, step: float, averaged: bool) -> tuple[str, float, str]:
        summary, season = Summary._make(fields), context.options.season
        words = words_of(summary, context.table, season, step, averaged=averaged)
        return *slope_unit(step, averaged=averaged), str(words)

    changes = Changes.of(rows)
    if not models:
        return changes
    units, steps, words = zip(*(spelt(*model) for model in models), strict=True)
    with np.errstate(over="ignore"):
        before, after = np.array([changes.slope_before, changes.slope_after]) * steps
    return changes._replace(
        slope_before=before,
        slope_after=after,
        slope_per=np.array(units, object),
        model=np.array(words, object),
    )


def remarks_of(outcome: Outcome, fit: Floats | None, context: Context) -> Remarks:
    """Spell what is wanted."""
    columns = range(len(outcome.counts)) if context.wanted.models else ()
    models = tuple(_words(outcome, column, context) for column in columns)
    # A panel may keep thousands of these, and lists would be more work for the garbage collector.
    return Remarks(tuple(_notices(outcome, context.options)), models, fit)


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
