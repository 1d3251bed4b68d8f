"""Running a method on every group or window of a panel."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.fdr import at_level, control
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.windows import Windows, merge_sightings
from ecp_polars.methods.changes import Change, Found, describe
from ecp_polars.methods.detect import find_changes
from ecp_polars.methods.notices import Notice
from ecp_polars.methods.options import AggloOptions, MethodOptions, Options
from ecp_polars.methods.series import Series, prepare
from ecp_polars.methods.workers import Workers


@dataclass(frozen=True)
class Analysis:
    """How to analyse a panel."""

    options: MethodOptions
    windows: Windows | None = None
    fdr: float | None = None
    family: int | None = None  # the number of series, if the panel is what a `screening` left

    def screening(self) -> "Analysis":
        """Return the part that needs no other series. Only those with a change need the rest."""
        if self.fdr is None:
            return self
        if self.windows is not None:
            raise InputError("With both fdr= and windows, the panel must be analysed in one piece.")
        return Analysis(at_level(self.options, self.fdr))


class Finding(NamedTuple):
    """A change in a panel."""

    origin: int  # the place from which the change's own positions count
    change: Found | Change  # a Change if the analysis was asked for details
    windows: int = 1

    @property
    def place(self) -> int:
        """The first row after the change, in the panel's order."""
        return self.origin + self.change.position


def workers_for(options: Options) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    return Workers(options.threads or pl.thread_pool_size(), options.progress)


def analyse(
    panel: Panel, analysis: Analysis, notices: list[Notice], *, details: bool
) -> list[Finding]:
    """Return the changes in the panel's order, and add any doubts to `notices`."""
    options, windows = analysis.options, analysis.windows
    notices += panel.check(options.missing)
    if isinstance(options.season, str):
        panel.clock(options.season)  # checks order_by, even on no rows, before threads share it
    spans = windows.spans(panel) if windows else list(pairwise(panel.edges.tolist()))
    with workers_for(options) as workers:
        # Merging windows needs each change's statistic.
        run = _Run(panel, spans, workers, details=details or windows is not None)
        if analysis.fdr is None:
            run.analyse(list(range(len(spans))), options)
        else:
            control(run.analyse, run.changes, options, analysis.fdr, analysis.family or len(spans))
    notices += [notice for doubts in run.notices for notice in doubts]
    if windows is None:
        return [
            Finding(s[0], c) for s, found in zip(spans, run.changes, strict=True) for c in found
        ]

    sightings: dict[int, list[tuple[int, int, Found | Change]]] = defaultdict(list)
    for window, ((start, _), found) in enumerate(zip(spans, run.changes, strict=True)):
        group = int(panel.edges.searchsorted(start, "right"))
        sightings[group] += [(start + change.position, window, change) for change in found]
    return [
        Finding(spans[window][0], change, count)
        for seen in sightings.values()
        for _, window, change, count in merge_sightings(seen, options.min_size)
    ]


def series_of(panel: Panel, start: int, end: int, options: Options) -> Series:
    """Prepare the rows between two places."""
    clock = panel.clock(options.season)[start:end] if isinstance(options.season, str) else None
    return prepare(panel.values[:, start:end], options, clock)


class _Run:
    """The spans of a panel, each analysed as one series, and what was found in them."""

    def __init__(
        self, panel: Panel, spans: list[tuple[int, int]], workers: Workers, *, details: bool
    ) -> None:
        self.changes: list[Sequence[Found | Change]] = [[] for _ in spans]
        self.notices: list[list[Notice]] = [[] for _ in spans]
        self._panel, self._spans, self._workers, self._details = panel, spans, workers, details
        self._members = None if panel.marks is None else panel.marks.to_numpy()

    def analyse(self, chosen: list[int], options: MethodOptions) -> None:
        """Spread the chosen spans over the threads, biggest first."""
        workers = self._workers
        seconds = {i: 2e-4 + 1e-8 * (self._spans[i][1] - self._spans[i][0]) ** 2 for i in chosen}
        queue, remaining = sorted(chosen, key=seconds.__getitem__), sum(seconds.values())
        # A span that would leave the other threads idle at the end gets all of them.
        while queue and seconds[queue[-1]] > remaining / (2 * workers.threads):
            remaining -= seconds[queue[-1]]
            self._analyse_one(queue.pop(), options, workers)
        workers.progress.status = f"analysing {len(queue):,} series"
        inner = workers.nested()
        workers.run([partial(self._analyse_one, i, options, inner) for i in queue[::-1]], remaining)

    def _analyse_one(self, index: int, options: MethodOptions, workers: Workers) -> None:
        start, end = self._spans[index]
        if self._members is not None and isinstance(options, AggloOptions):
            options = replace(options, member=self._members[start:end])
        try:
            series = series_of(self._panel, start, end, options)
            changes = find_changes(series, options, workers)
        except InputError as error:
            raise type(error)(self._panel.about(start, str(error))) from None
        wanted = self._details and changes
        self.changes[index] = (
            describe(changes, series, options.alpha, workers) if wanted else changes
        )
        self.notices[index] = [
            Notice(topic, self._panel.about(start, message)) for topic, message in series.notices
        ]
