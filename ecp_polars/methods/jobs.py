"""The analysis of one series of a panel, as plain values that can pass between processes."""

from dataclasses import replace
from typing import Any, NamedTuple

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.finding import Finding, Findings, Wanted
from ecp_polars.methods.detect import detect, past_the_margin
from ecp_polars.methods.options import MethodOptions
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
    found = Findings()
    for number, job in enumerate(jobs):
        try:
            found[number] = _finding(job, options, wanted, workers)
        except InputError as error:
            found[number] = error
        workers.check()
    return found


def _finding(job: Job, options: MethodOptions, wanted: Wanted, workers: Workers) -> Finding:
    values, clock, by_row = job
    if by_row:
        options = replace(options, **by_row)
    detection, described = detect(values, options, workers, clock), []
    if wanted.descriptions:
        described = detection.described(workers)
        if wanted.newest_change:
            described = past_the_margin(described, values, options, workers, clock)
    return Finding(detection.positions, detection.p_values, detection.notices, described)
