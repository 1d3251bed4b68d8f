"""The expected curve of a series whose changes are already known, for its charts.

A table of changes does not carry the fitted model, so the method "auto" is run again. If it finds
the same changes, the curve is exactly that of `fitted=True`. Otherwise, as for the changes of
another method, the same model is fitted with the known changes held fixed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.durations import Duration
from ecp_polars.frames.arguments.layout import Columns
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.auto.method import find_auto, prepare_batch
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.options import MethodOptions
from ecp_polars.model.fit import Fit
from ecp_polars.options.docstrings import arguments_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Integers


class ModelKeywords(TypedDict, total=False):
    """The options that say what is normal for a series, and so shape its expected curve."""

    season: int | Duration | None
    holidays: str | Sequence[date] | None
    covariates: Columns | None
    weights: Columns | None


MODEL_OPTIONS = arguments_of(AutoOptions, *ModelKeywords.__annotations__)


class KnownChanges(NamedTuple):
    """What is known of one series' changes. Rows count from the start of its group."""

    rows: Integers  # the changes, ascending
    is_covered: Flags  # for each row, whether a change there would be among `rows`


class SeriesFit(NamedTuple):
    """The model of one series."""

    changes: Integers  # the known changes, and those found in the rows that they do not cover
    fits: dict[int, Fit]  # by the panel's variable
    models: dict[int, str]  # likewise, in words


def model_settings(
    columns: Columns | None,
    by: Columns | None,
    order_by: Columns | None,
    keywords: Mapping[str, Any],
) -> Settings:
    """Check the arguments of a call that draws charts. A series with an error is passed over."""
    for name in keywords:
        if name not in ModelKeywords.__annotations__:
            known = ", ".join(ModelKeywords.__annotations__)
            raise InputTypeError(f"A chart does not need {name}=. Its options are {known}.")
    roles = {"by": by, "order_by": order_by, "on_error": "skip"}
    return Settings.of(columns, "auto", roles | dict(keywords))


def as_model_options(options: MethodOptions) -> AutoOptions:
    """Return the options of "auto" that describe the same data as those of any method."""
    if isinstance(options, AutoOptions):
        return replace(options, progress=False)
    return AutoOptions(season=options.season, threads=options.threads, progress=False)


def fit_series(
    panel: Panel, group: int, variables: list[int], options: AutoOptions, known: KnownChanges
) -> SeriesFit:
    """Fit some variables of one group together, as the analysis did."""
    rows = slice(*panel.edges[group : group + 2].tolist())
    by_row = {"covariates": None, "weights": None} | panel.options_by_row(rows)
    options = replace(options, covariates=by_row["covariates"], weights=by_row["weights"])
    values, clock = panel.values[variables, rows], panel.clock(options)
    series = prepare_batch(
        np.where(np.isinf(values), np.nan, values), options, clock and clock.of(rows)
    )
    with Workers(options.threads, progress=False) as workers:
        detection = find_auto(series, options, workers, fitted=True)
        found = np.array(detection.positions, np.int64)
        changes = np.union1d(known.rows, found[~known.is_covered[found]])
        if not np.array_equal(changes, found):
            detection = find_auto(series, options, workers, changes.tolist(), fitted=True)
    parts = detection.outputs.fitted
    assert parts is not None
    with np.errstate(invalid="ignore"):  # The shift of any huge integers is undone.
        shifts = np.nan_to_num(panel.measured[variables, rows] - values)
    fits = {}
    for index, variable in enumerate(variables):
        level, calendar, covariates, *band = parts[:, index]
        shift = shifts[index]
        fits[variable] = Fit(level + shift, calendar, covariates, *(part + shift for part in band))
    models = dict(zip(variables, map(str, detection.outputs.models), strict=True))
    return SeriesFit(changes, fits, models)
