"""Running a method on every group or window of a panel.

Here a change's positions are places: they count from the start of the panel, in its order.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.fdr import control
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.windows import merge_windows, window_spans
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.methods.changes.description import Change
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers

# The rough cost of a series, and of each pair of its rows. It only decides how work is shared.
SERIES_SECONDS, PAIR_SECONDS = 2e-4, 1e-8


def workers_for(options: MethodOptions) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    return Workers(options.threads or pl.thread_pool_size(), options.progress)


def find_places(panel: Panel, settings: Settings, notices: list[Notice]) -> Integers:
    """Return the place of each change, ascending, and add any doubts to `notices`."""
    if settings.panel.windowed:
        # Merging windows needs each change's statistic.
        places = [change.position for change in find_changes(panel, settings, notices)[0]]
    else:
        run = _analysed(panel, settings, notices, describe=False)
        places = [place for own in run.places for place in own]
    return np.array(places, np.int64)


def find_changes(
    panel: Panel, settings: Settings, notices: list[Notice]
) -> tuple[list[Change], list[int] | None]:
    """Return the changes in order and, with windows, how many of them found each."""
    run = _analysed(panel, settings, notices, describe=True)
    if not settings.panel.windowed:
        return [change for own in run.changes for change in own], None
    by_group = defaultdict(list)
    for (start, _), changes in zip(run.spans, run.changes, strict=True):
        by_group[int(panel.edges.searchsorted(start, "right"))].append(changes)
    reach = settings.options.shortest_segment
    merged = [pair for by_window in by_group.values() for pair in merge_windows(by_window, reach)]
    return [change for change, _ in merged], [count for _, count in merged]


def _analysed(panel: Panel, settings: Settings, notices: list[Notice], *, describe: bool) -> "_Run":
    options, every, fdr = settings.options, settings.panel.every, settings.panel.fdr
    notices += panel.check(options.missing)
    panel.clock(options.season)  # checks order_by, even on no rows, before threads share it
    if every is None:
        spans = list(pairwise(panel.edges.tolist()))
    else:
        spans = window_spans(panel, every, settings.panel.period)
    with workers_for(options) as workers:
        run = _Run(panel, spans, workers, describe=describe)
        if fdr is None:
            run.analyse(list(range(len(spans))), options)
        else:
            control(run.analyse, run.p_values, options, fdr, settings.family or len(spans))
    notices += [notice for doubts in run.notices for notice in doubts]
    return run


class _Run:
    """The spans of a panel, each analysed as one series, and what was found in each.

    It keeps no `Detection`, since each holds a copy of its span.
    """

    def __init__(
        self, panel: Panel, spans: list[tuple[int, int]], workers: Workers, *, describe: bool
    ) -> None:
        self.spans = spans
        self.places: list[list[int]] = [[] for _ in spans]
        self.p_values: list[Sequence[float | None]] = [() for _ in spans]
        self.changes: list[list[Change]] = [[] for _ in spans]  # only with `describe`
        self.notices: list[list[Notice]] = [[] for _ in spans]
        self._panel, self._workers, self._describe = panel, workers, describe
        self._members = None if panel.marks is None else panel.marks.to_numpy()

    def analyse(self, chosen: list[int], options: MethodOptions) -> None:
        """Spread the chosen spans over the threads, biggest first."""
        workers, spans = self._workers, self.spans
        seconds = {
            i: SERIES_SECONDS + PAIR_SECONDS * (spans[i][1] - spans[i][0]) ** 2 for i in chosen
        }
        queue, remaining = sorted(chosen, key=seconds.__getitem__), sum(seconds.values())
        # A span that would leave the other threads idle at the end gets all of them.
        while queue and seconds[queue[-1]] > remaining / (2 * workers.threads):
            remaining -= seconds[queue[-1]]
            self._analyse_one(queue.pop(), options, workers)
        workers.progress.status = f"analysing {len(queue):,} series"
        inner = workers.nested()
        workers.run([partial(self._analyse_one, i, options, inner) for i in queue[::-1]], remaining)

    def _analyse_one(self, index: int, options: MethodOptions, workers: Workers) -> None:
        panel, (start, end) = self._panel, self.spans[index]
        if self._members is not None and isinstance(options, AggloOptions):
            options = replace(options, member=self._members[start:end])
        try:
            clock = panel.clock(options.season, start, end)
            detection = detect(panel.values[:, start:end], options, workers, clock)
        except InputError as error:
            raise type(error)(panel.about(start, str(error))) from None
        self.places[index] = [start + position for position in detection.positions]
        self.p_values[index] = detection.p_values
        if self._describe:
            self.changes[index] = [_placed(change, start) for change in detection.changes(workers)]
        self.notices[index] = [
            Notice(topic, panel.about(start, message)) for topic, message in detection.notices
        ]


def _placed(change: Change, start: int) -> Change:
    return change._replace(
        position=start + change.position,
        position_low=start + change.position_low,
        position_high=start + change.position_high,
    )
