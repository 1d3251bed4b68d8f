"""The analysis of one series of a panel, as plain values that can pass between processes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.detect import detect, past_the_margin
from ecp_polars.methods.options import MethodOptions
from ecp_polars.model.words import Words
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock


class Job(NamedTuple):
    """One series."""

    values: Floats
    clock: Clock | None
    by_row: dict[str, Any]  # the options that give something for each row, as E-Agglo's `member`


class Wanted(NamedTuple):
    """What is asked of every series, beyond its change points."""

    descriptions: bool
    newest_change: bool  # moved past the margin that a search keeps from the end
    models: bool  # in words
    fitted: bool = False  # the expected value of each row, and its band


class Finding(NamedTuple):
    """What one series gave. It keeps no `Detection`, since each holds a copy of its values."""

    positions: Sequence[int] = ()
    p_values: Sequence[float | None] = ()
    notices: Sequence[Notice] = ()
    described: Sequence[Description] = ()
    models: Sequence[Words] = ()  # of each column
    fitted: Floats | None = None  # shape (3, d, n): expected, low and high


def findings(
    jobs: list[Job], options: MethodOptions, wanted: Wanted, workers: Workers
) -> list[Finding | InputError]:
    """Analyse each series in turn. One that is refused gives its error, and the others go on."""
    found: list[Finding | InputError] = []
    for job in jobs:
        try:
            found.append(_finding(job, options, wanted, workers))
        except InputError as error:
            found.append(error)
        workers.check()
    return found


def _finding(job: Job, options: MethodOptions, wanted: Wanted, workers: Workers) -> Finding:
    values, clock, by_row = job
    if by_row:
        options = replace(options, **by_row)
    detection = detect(values, options, workers, clock)
    described, models, fitted = [], [], None
    if wanted.descriptions:
        described = detection.described(workers)
        if wanted.newest_change:
            described = past_the_margin(described, values, options, workers, clock)
    if wanted.models and isinstance(detection, AutoDetection):
        models = detection.words
    if wanted.fitted and isinstance(detection, AutoDetection):
        fit = detection.fit
        fitted = np.array(
            [part.T.reshape(values.shape) for part in (fit.expected, fit.low, fit.high)]
        )
    positions, p_values = detection.positions, detection.p_values
    return Finding(positions, p_values, detection.notices, described, models, fitted)
