"""The method "auto" on one series."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.errors import InputError
from ecp_polars.methods.auto.batch import analyse_batch
from ecp_polars.methods.auto.covariates import check_covariates_and_weights
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.auto.result import AutoDetection, AutoResult
from ecp_polars.methods.changes.outputs import RequestedOutputs, SeriesOutput
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, as_columns
from ecp_polars.series.batch import Batch
from ecp_polars.series.clock import Clock
from ecp_polars.series.preparation import RowMapping


@with_parameter_docs(options=arguments_of(AutoOptions))
def e_auto(x: ArrayLike, **options: Unpack[AutoKeywords]) -> AutoResult:
    """Learn what is normal for `x`, and find the rows at which it departs from that.

    Dependence, a steady trend, a repeating pattern, spikes and recurring bursts are not changes.
    A step, a bend, and a change of spread, shape or correlation are.

    Parameters
    ----------
    x
        Shape (n,) or (n, d): one row an observation, oldest first.
    **options
        See `AutoOptions`.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> rows = np.arange(300)
    >>> x = np.random.default_rng(1).normal(0.1 * rows - 8 * (rows >= 295))
    >>> result = ecp.e_auto(x[:200])
    >>> result.change_points, result.model
    (array([], dtype=int64), 'rising 0.1 a row, independent noise')
    >>> ecp.e_auto(x).change_points
    array([295])
    """
    settings = AutoOptions.from_keywords(options)
    series = prepare_batch(as_columns(x, settings.missing), settings, None)
    with Workers(settings.threads, settings.progress) as workers:
        detection = find_auto(series, settings, workers, fitted=True)
    announce(detection.notices)
    positions, model = np.array(detection.positions, np.int64), _model_text(detection.outputs)
    return AutoResult(change_points=positions, model=model, _detection=detection)


def _model_text(outputs: SeriesOutput) -> str:
    """Describe the model of each column, listing columns with the same description together."""
    columns: dict[str, list[str]] = {}
    for index, model in enumerate(outputs.models):
        columns.setdefault(str(model), []).append(f"column {index}")
    if len(columns) == 1:
        return next(iter(columns))
    return "; ".join(f"{', '.join(names)}: {text}" for text, names in columns.items())


def prepare_batch(columns: Floats, options: AutoOptions, clock: Clock | None) -> Batch:
    """Make a batch of one series from checked `columns` of shape (d, n)."""
    d, n = columns.shape
    variables, starts, ends = np.arange(d)[None], np.array([0]), np.array([n])
    return Batch(columns, clock, check_covariates_and_weights(options, n), variables, starts, ends)


def find_auto(
    series: Batch,
    options: AutoOptions,
    workers: Workers,
    at: Sequence[int] | None = None,
    *,
    fitted: bool = False,
) -> AutoDetection:
    """Run the method on a batch of one series.

    With `at`, those rows are taken to be the change points. Each is described by the column and the
    kind of change that are strongest there.
    """
    wanted = RequestedOutputs(descriptions=True, newest_change=False, models=True, fitted=fitted)
    rows = None if at is None else np.array(sorted(at), np.int64)
    findings = analyse_batch(series, options, wanted, workers, rows)
    if isinstance(outputs := findings.outputs[0], InputError):
        raise outputs
    length, described = series.table.shape[1], findings.changes.descriptions()
    mapping = RowMapping(length, length, None, list(outputs.notices))
    positions = [description.change.position for description in described]
    p_values = [description.change.p_value for description in described]
    return AutoDetection(mapping, positions, p_values, described, outputs)
