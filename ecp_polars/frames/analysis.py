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
from ecp_polars.frames.results import PanelChanges
from ecp_polars.frames.settings import GroupModel, Settings
from ecp_polars.frames.windows import merge_windows, window_spans
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.changes.description import Change, Fitted
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers

# The rough cost of a series, and of each pair of its rows. It only decides how work is shared.
SERIES_SECONDS, PAIR_SECONDS = 2e-4, 1e-8
MOSTLY_PYTHON = 500  # rows; a second thread slows the models of shorter series down


def workers_for(options: MethodOptions) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    return Workers(options.threads or pl.thread_pool_size(), options.progress)


def find_places(panel: Panel, settings: Settings, notices: list[Notice]) -> Integers:
    """Return the place of each change, ascending, and add any doubts to `notices`."""
    if settings.panel.windowed:
        # Merging windows needs each change's statistic.
        places = [change.position for change in find_changes(panel, settings, notices).changes]
    else:
        run = _analysed(panel, settings, notices, describe=False)
        places = [place for own in run.places for place in own]
    return np.array(places, np.int64)


def find_changes(panel: Panel, settings: Settings, notices: list[Notice]) -> PanelChanges:
    """Return the described changes, and add any doubts to `notices`."""
    run, options = _analysed(panel, settings, notices, describe=True), settings.options
    described, counts = [pair for own in run.described for pair in own], None
    if settings.panel.windowed:
        by_group, described, counts = defaultdict(list), [], []
        for (start, _), own in zip(run.spans, run.described, strict=True):
            by_group[int(panel.edges.searchsorted(start, "right"))].append(own)
        for by_window in by_group.values():
            changes = [[change for change, _ in own] for own in by_window]
            merged = merge_windows(changes, options.shortest_segment, by_interval=options.learns)
            described += [by_window[window][number] for window, number, _ in merged]
            counts += [count for *_, count in merged]
    fits = [fit for _, fit in described] if options.learns else None
    return PanelChanges([change for change, _ in described], fits, counts)


def _analysed(panel: Panel, settings: Settings, notices: list[Notice], *, describe: bool) -> "_Run":
    options, every, fdr = settings.options, settings.panel.every, settings.panel.fdr
    notices += panel.check(options)
    panel.clock(options)  # checks order_by, even on no rows, before threads share it
    if every is None:
        spans = list(pairwise(panel.edges.tolist()))
    else:
        spans = window_spans(panel, every, settings.panel.period)
    with workers_for(options) as workers:
        run = _Run(panel, spans, workers, describe=describe, spell=settings.models is not None)
        if fdr is None:
            run.analyse(list(range(len(spans))), options)
        else:
            control(run.analyse, run.p_values, options, fdr, settings.family or len(spans))
    doubts = [notice for own in run.notices for notice in own]
    if settings.repeated or settings.panel.period not in (None, every):
        # Every change is near an end in some run or window, and has room in the next.
        doubts = [notice for notice in doubts if notice.topic != Assumption.ROOM]
    notices += doubts
    if settings.models is not None:
        settings.models.update(_group_models(panel, run))
    return run


def _group_models(panel: Panel, run: "_Run") -> dict[str, GroupModel]:
    """Let each group's longest window speak for it, since its last may have only a few rows."""
    models, longest = {}, defaultdict[str, int](int)
    for (start, end), columns in zip(run.spans, run.models, strict=True):
        name = panel.group_name(start)
        if columns and end - start >= longest[name]:
            longest[name] = end - start
            models[name] = GroupModel(tuple(key[start] for key in panel.keys), columns)
    return models


class _Run:
    """The spans of a panel, each analysed as one series, and what was found in each.

    It keeps no `Detection`, since each holds a copy of its span.
    """

    def __init__(
        self,
        panel: Panel,
        spans: list[tuple[int, int]],
        workers: Workers,
        *,
        describe: bool,
        spell: bool,
    ) -> None:
        self.spans = spans
        self.places: list[list[int]] = [[] for _ in spans]
        self.p_values: list[Sequence[float | None]] = [() for _ in spans]
        self.described: list[list[tuple[Change, Fitted | None]]] = [[] for _ in spans]
        self.notices: list[list[Notice]] = [[] for _ in spans]
        self._panel, self._workers, self._describe = panel, workers, describe
        self._spell = spell
        self.models: list[list[tuple[str, str]]] = [[] for _ in spans]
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
        tasks = [partial(self._analyse_one, i, options, inner) for i in queue[::-1]]
        rows = sum(spans[i][1] - spans[i][0] for i in queue)
        in_python = options.learns and rows < MOSTLY_PYTHON * len(queue)
        workers.run(tasks, remaining, in_turn=in_python)

    def _analyse_one(self, index: int, options: MethodOptions, workers: Workers) -> None:
        panel, (start, end) = self._panel, self.spans[index]
        if self._members is not None and isinstance(options, AggloOptions):
            options = replace(options, member=self._members[start:end])
        try:
            clock = (whole := panel.clock(options)) and whole.of(slice(start, end))
            detection = detect(panel.values[:, start:end], options, workers, clock)
        except InputError as error:
            raise type(error)(panel.about(start, str(error))) from None
        self.places[index] = [start + position for position in detection.positions]
        self.p_values[index] = detection.p_values
        if self._describe:
            described = detection.described(workers)
            self.described[index] = [(_placed(change, start), fit) for change, fit in described]
        if self._spell and isinstance(detection, AutoDetection):
            self.models[index] = [(n, detection.model_of(i)) for i, n in enumerate(panel.names)]
        self.notices[index] = [
            Notice(topic, panel.about(start, message)) for topic, message in detection.notices
        ]


def _placed(change: Change, start: int) -> Change:
    return change._replace(
        position=start + change.position,
        position_low=start + change.position_low,
        position_high=start + change.position_high,
    )
