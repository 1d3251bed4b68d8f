"""The analysis of one series of a panel, as plain values that can pass between processes."""

from dataclasses import replace
from typing import Any, NamedTuple

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.columns import Changes, row_of
from ecp_polars.methods.changes.finding import Findings, Remarks, Wanted
from ecp_polars.methods.detect import detect, past_the_margin
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock


class Job(NamedTuple):
    """One series."""

    values: Floats
    clock: Clock | None
    by_row: dict[str, Any]  # the options that give something for each row, as E-Agglo's `member`


def findings(jobs: list[Job], options: MethodOptions, wanted: Wanted, workers: Workers) -> Findings:
    """Analyse each series in turn. One that is refused gives its error, and the others go on."""
    rows, remarks = [], dict[int, Remarks | InputError]()
    for number, job in enumerate(jobs):
        try:
            changes, notices = _analysed(number, job, options, wanted, workers)
        except InputError as error:
            remarks[number] = error
        else:
            rows += changes
            if notices:
                remarks[number] = Remarks(notices)
        workers.check()
    return Findings(Changes.of(rows), remarks)


def _analysed(
    number: int, job: Job, options: MethodOptions, wanted: Wanted, workers: Workers
) -> tuple[list[tuple[Any, ...]], list[Notice]]:
    """Return the changes of a series, as `Changes.of` takes them, and the doubts about it."""
    values, clock, by_row = job
    if by_row:
        options = replace(options, **by_row)
    detection = detect(values, options, workers, clock)
    if not wanted.descriptions:
        found = zip(detection.positions, detection.p_values, strict=True)
        return [(number, *change) for change in found], detection.notices
    described = detection.described(workers)
    if wanted.newest_change:
        described = past_the_margin(described, values, options, workers, clock)
    return [row_of(number, change) for change in described], detection.notices
