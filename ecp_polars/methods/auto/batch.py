"""The method "auto" on a batch of series: one kernel call, whose numbers are then put in words."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.auto.long_tests import LongTests
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.outputs import BatchOutput, RequestedOutputs, SeriesOutput
from ecp_polars.methods.energy.options import EXCEEDANCES
from ecp_polars.methods.splitting.searches import MIN_GRID_ROWS, MIN_RANKED_GRID_ROWS
from ecp_polars.model.column import SECONDS_PER_VALUE
from ecp_polars.model.fit import FIT_FIELD_COUNT
from ecp_polars.model.forecast import forecast_of
from ecp_polars.model.holidays import batch_holidays
from ecp_polars.model.notices import Absence, untested_data_notices
from ecp_polars.model.table import Table, build_model_table
from ecp_polars.model.words import ModelText, Summary, describe_model, describe_unfitted, slope_unit
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.batch import Batch

# The kernel hands a test above these limits to long_tests.py. They affect only the speed.
MAX_KERNEL_ROWS = 10_000  # of one column's ranks, in the fast search
MAX_KERNEL_CELLS = 2_000_000  # rows squared times columns, in the exact search
MAX_KERNEL_REPLICATES = 20_000
MAX_COUNT = 2**50  # a larger min_size or permutations acts the same, but could overflow


class Outcome(NamedTuple):
    """What cython_ext/auto/batch.pxi returns for a series, besides its changes."""

    counts: list[int]  # the non-missing values of each column
    fits: list[Any]  # the fields of each column's Summary, or None if it was not fitted
    absence: Absence
    is_season_unused: bool  # the rows do not span the user's season twice
    step: float  # the days between rows, or 0 if the rows have no dates
    averaged: bool  # whether rows that share a time were averaged


def analyse_batch(
    batch: Batch,
    options: AutoOptions,
    wanted: RequestedOutputs,
    workers: Workers,
    at: Integers | None = None,
) -> BatchOutput:
    """Analyse each series. With `at`, those ascending rows are taken to be its change points."""
    table = build_model_table(batch.table, options, batch.clock, batch.exogenous)
    undated: dict[int, InputError] = {}
    if options.holidays is not None:
        holidays, undated = batch_holidays(options.holidays, batch)
        table = table._replace(holidays=holidays)
    edges, d = np.append(0, (batch.ends - batch.starts).cumsum()), batch.variables.shape[1]
    needs_fit = wanted.fitted or wanted.forecast_width > 0
    fits = np.empty((FIT_FIELD_COUNT, d, edges[-1])) if needs_fit else None
    if options.by_row:  # these arrays are now in the table, and LongTests must hash the options
        options = replace(options, covariates=None, weights=None)
    tests = LongTests(options, workers)
    rows, models, outcomes = workers.call(
        kernels.analyse_batch,
        *(kernels.Table(table), batch.variables, batch.starts, batch.ends, at),
        *(_kernel_settings(options), wanted._replace(fitted=needs_fit)._asdict(), fits, tests),
        seconds=edges[-1] * d * SECONDS_PER_VALUE,
    )
    changes, outputs = Changes.of(rows), dict[int, SeriesOutput | InputError]()
    last_changes = np.zeros(len(batch.starts), np.int64)
    if wanted.forecast_width:
        np.maximum.at(last_changes, changes.series, changes.position)
    for number, fields in outcomes.items():
        outcome = Outcome._make(fields)
        fit = None if fits is None else fits[:, :, edges[number] : edges[number + 1]]
        texts = _describe_columns(outcome, table, options) if wanted.models else ()
        unused_season = options.season if outcome.is_season_unused else None
        notices = untested_data_notices(
            *(outcome.absence, unused_season, outcome.counts, options.min_size),
            averaged=outcome.averaged,
            has_covariates_or_weights=bool(table.covariates) or table.weights is not None,
        )
        forecasts: Sequence[Floats | None] = ()
        if fit is not None and wanted.forecast_width and not outcome.averaged:
            forecasts = _forecasts(batch, number, fit, last_changes[number], wanted.forecast_width)
        fit = fit if wanted.fitted else None
        # A panel may keep thousands of these, and tuples are less work for the garbage collector.
        outputs[number] = SeriesOutput(tuple(notices), tuple(texts), fit, forecasts)
    if models:
        changes = _with_models(changes, models, table, options.season)
    if undated:
        changes = changes.taken(~np.isin(changes.series, list(undated)))
    return BatchOutput(changes, dict(sorted((outputs | tests.input_errors | undated).items())))


def _forecasts(
    batch: Batch, series: int, fit: Floats, last_change: int, width: int
) -> list[Floats | None]:
    """Forecast each column of one series from its rows since its last change."""
    rows = slice(batch.starts[series] + last_change, batch.ends[series])
    return [
        forecast_of(batch.table[variable, rows], fit[:, index, last_change:], width)
        for index, variable in enumerate(batch.variables[series])
    ]


def _kernel_settings(options: AutoOptions) -> dict[str, object]:
    """Return the fields of the struct `Settings` in cython_ext/auto/tester.pxi."""
    return {
        "sig_level": options.sig_level,
        "effect_floor": options.effect_floor,
        "alpha": options.alpha,
        "min_size": min(options.min_size, MAX_COUNT),
        "permutations": min(options.permutations, MAX_COUNT),
        "exceedances": EXCEEDANCES,  # a test first runs about this many replicates over its level
        "block": options.block_length,
        "seed": options.seed,
        "independent": options.dependence in (None, 1),
        "levels_only": options.levels_only,
        "is_exact": options.search == "exact",
        "shortest_on_a_grid": MIN_GRID_ROWS,
        "shortest_ranked_on_a_grid": MIN_RANKED_GRID_ROWS,
        "max_rows": MAX_KERNEL_ROWS,
        "max_cells": MAX_KERNEL_CELLS,
        # Gandy's boundaries exist only in Python, so with `eps` every test runs there.
        "max_replicates": MAX_KERNEL_REPLICATES if options.eps is None else 0,
    }


def _with_models(
    changes: Changes, models: Sequence[tuple[Any, float, bool]], table: Table, season: object
) -> Changes:
    """Add a description of each change's model, and convert its slopes to a readable time unit.

    `models` has an entry for each change: the fields of its column's Summary, and the `step` and
    `averaged` of its series' Outcome.
    """

    @cache  # many series of a panel have the same model
    def describe(fields: Any, step: float, averaged: bool) -> tuple[str, float, str]:
        text = describe_model(Summary._make(fields), table, season, step, averaged=averaged)
        return *slope_unit(step, averaged=averaged), str(text)

    units, steps_per_unit, texts = zip(*(describe(*model) for model in models), strict=True)
    with np.errstate(over="ignore"):
        before, after = np.array([changes.slope_before, changes.slope_after]) * steps_per_unit
    return changes._replace(
        slope_before=before,
        slope_after=after,
        slope_per=np.array(units, object),
        model=np.array(texts, object),
    )


def _describe_columns(outcome: Outcome, table: Table, options: AutoOptions) -> list[ModelText]:
    step, averaged = outcome.step, outcome.averaged
    return [
        describe_unfitted(count, 2 * options.min_size, averaged=averaged)
        if fields is None
        else describe_model(Summary._make(fields), table, options.season, step, averaged=averaged)
        for count, fields in zip(outcome.counts, outcome.fits, strict=True)
    ]
