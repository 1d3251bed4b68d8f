"""Running a published method on a panel's series, with picklable arguments and results."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.columns import Changes, change_as_tuple
from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.changes.outputs import BatchOutput, RequestedOutputs, SeriesOutput
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock


class Job(NamedTuple):
    """One series to analyse."""

    values: Floats
    clock: Clock | None
    by_row: dict[str, Any]  # options with a value for each row, such as E-Agglo's `member`


def analyse_jobs(
    jobs: list[Job], options: MethodOptions, wanted: RequestedOutputs, workers: Workers
) -> BatchOutput:
    """Analyse each series in turn. An InputError is recorded, and does not stop the others."""
    rows, outputs = [], dict[int, SeriesOutput | InputError]()
    for number, job in enumerate(jobs):
        try:
            changes, notices = _analyse_job(number, job, options, wanted, workers)
        except InputError as error:
            outputs[number] = error
        else:
            rows += changes
            if notices:
                outputs[number] = SeriesOutput(notices)
        workers.check()
    return BatchOutput(Changes.of(rows), outputs)


def _analyse_job(
    number: int, job: Job, options: MethodOptions, wanted: RequestedOutputs, workers: Workers
) -> tuple[list[tuple[Any, ...]], list[Notice]]:
    """Return the changes of a series, as `Changes.of` takes them, and the notices about it."""
    values, clock, by_row = job
    if by_row:
        options = replace(options, **by_row)
    detection = detect(values, options, workers, clock)
    if not wanted.descriptions:
        found = zip(detection.positions, detection.p_values, strict=True)
        return [(number, *change) for change in found], detection.notices
    described = detection.described(workers)
    if wanted.newest_change:
        described = _relocate_last_change(described, values, options, workers, clock)
    return [change_as_tuple(number, change) for change in described], detection.notices


def _relocate_last_change(
    described: list[Description],
    columns: Floats,
    options: MethodOptions,
    workers: Workers,
    clock: Clock | None,
) -> list[Description]:
    """Move the last change to the end of its confidence interval, if its effect is larger there.

    A search stays `min_size` rows away from the end of the series, so it places a more recent
    change too early and underestimates it. The confidence interval has no such limit.
    """
    if not described:
        return described
    *earlier, last = (description.change for description in described)
    rows_after = np.count_nonzero(~np.isnan(columns[:, last.position_high :]).any(axis=0))
    if last.position_high == last.position or rows_after >= options.shortest_segment:
        return described
    rows = [*(change.position for change in earlier), last.position_high]
    moved = detect(columns, options, workers, clock, at=rows).described(workers)
    if len(moved) < len(rows) or moved[-1].change.effect_size <= last.effect_size:
        return described
    change = moved[-1].change._replace(p_value=last.p_value, statistic=last.statistic)
    return [*described[:-1], moved[-1]._replace(change=change)]
