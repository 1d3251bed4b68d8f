"""Running a method on every group or window of a panel.

Here a change's positions are places: they count from the start of the panel, in its order.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.account import Account, GroupModel, Omission
from ecp_polars.frames.fdr import control
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.results import PanelChanges
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.subjects import Subject, subjects_of
from ecp_polars.frames.windows import merge_windows, window_spans
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.detect import detect, past_the_margin
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import SKIPPED_ROWS, Assumption, Notice, Untested, in_series
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers

# The rough cost of a series, and of each pair of its rows. It only decides how work is shared.
SERIES_SECONDS, PAIR_SECONDS = 2e-4, 1e-8
MOSTLY_PYTHON = 500  # rows; a second thread slows the models of shorter series down


@dataclass
class _Span:
    """A series or one of its windows, and what was found in it.

    It keeps no `Detection`, since each holds a copy of its values.
    """

    subject: Subject
    start: int
    end: int
    places: list[int] = field(default_factory=list)
    described: list[Description] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    models: list[tuple[str, str]] = field(default_factory=list)

    @property
    def why_untested(self) -> Notice | None:
        return next((n for n in self.notices if isinstance(n.topic, Untested)), None)


def workers_for(options: MethodOptions) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    return Workers(options.threads or pl.thread_pool_size(), options.progress)


def find_places(panel: Panel, settings: Settings, account: Account) -> Integers:
    """Return the place of each change, and enter what was tested in the `account`."""
    if settings.panel.windowed:
        # Merging windows needs each change's statistic.
        places = [own.change.position for own in find_changes(panel, settings, account).described]
    else:
        series = _analysed(panel, settings, account, describe=False)
        places = [place for [span] in series for place in span.places]
    return np.array(places, np.int64)


def find_changes(
    panel: Panel, settings: Settings, account: Account, spared: Container[int] = ()
) -> PanelChanges:
    """Return the described changes in order, and enter what was tested in the `account`.

    The series of the `spared` groups are only counted.
    """
    options, found = settings.options, []
    for spans in _analysed(panel, settings, account, spared, describe=True):
        if len(spans) == 1:
            found += [(description, 1) for description in spans[0].described]
            continue
        changes = [[own.change for own in span.described] for span in spans]
        merged = merge_windows(changes, options.shortest_segment, by_interval=options.learns)
        found += [(spans[window].described[number], count) for window, number, count in merged]
    found.sort(key=lambda own: own[0].change.position)
    counts = [count for _, count in found] if settings.panel.windowed else None
    return PanelChanges([description for description, _ in found], counts)


def _analysed(
    panel: Panel,
    settings: Settings,
    account: Account,
    spared: Container[int] = (),
    *,
    describe: bool,
) -> list[list[_Span]]:
    """Return each series' spans."""
    options, fdr = settings.options, settings.panel.fdr
    counted = account.series
    subjects = [s for s in subjects_of(panel, settings, account) if s.group not in spared]
    series = _spans(panel, settings, subjects)
    spans = [span for own in series for span in own]
    panel.clock(options)  # checks order_by, even on no rows, before threads share it
    with workers_for(options) as workers:
        run = _Run(panel, settings, spans, workers, describe, account.models is not None)
        if fdr is None:
            run.analyse(list(range(len(spans))), options)
        else:
            family = settings.family or max(len(spans), account.series - counted)
            control(run.analyse, run.p_values, options, fdr, family)
    _enter(panel, settings, series, account)
    return series


def _spans(panel: Panel, settings: Settings, subjects: list[Subject]) -> list[list[_Span]]:
    if settings.panel.every is None:
        return [[_Span(subject, subject.start, subject.end)] for subject in subjects]
    windows = defaultdict(list)
    for start, end in window_spans(panel, settings.panel.every, settings.panel.period):
        windows[int(panel.edges.searchsorted(start, "right")) - 1].append((start, end))
    return [[_Span(subject, *ends) for ends in windows[subject.group]] for subject in subjects]


def _enter(panel: Panel, settings: Settings, series: list[list[_Span]], account: Account) -> None:
    unsaid: set[str] = {SKIPPED_ROWS} if settings.table.separately else set()
    if settings.repeated or settings.panel.period not in (None, settings.panel.every):
        # Every change is near an end in some run or window, and has room in the next.
        unsaid.add(Assumption.ROOM)
    rows, used = {}, set()
    for spans in filter(None, series):
        subject, tested = spans[0].subject, [s for s in spans if s.why_untested is None]
        notices = [n for span in tested for n in span.notices if n.topic not in unsaid]
        # The longest window speaks for its series, since the last may have only a few rows.
        longest = max(reversed(spans), key=lambda span: span.end - span.start)
        if tested:
            account.tested += 1
            rows[subject.group] = subject.end - subject.start
            used.update(subject.variables)
        elif longest.why_untested is not None:
            account.omissions.append(
                Omission(subject.group, subject.variables, longest.why_untested)
            )
        if len(tested) < len(spans):
            notices += _gaps(spans, tested, longest)
        account.notices += [notice._replace(series=subject.name(panel)) for notice in notices]
        if account.models is not None and longest.models:
            key = tuple(key[subject.start] for key in panel.keys)
            account.models.append(GroupModel(key, longest.models))
    account.rows += sum(rows.values())
    account.used |= dict.fromkeys(panel.names[variable] for variable in sorted(used))


def _gaps(spans: list[_Span], tested: list[_Span], longest: _Span) -> list[Notice]:
    """Say why a series was not tested, or why some of its rows lie in no window that was."""
    if not tested:
        reason = longest.why_untested
        assert reason is not None
        if len(spans) > 1:
            reason = reason._replace(message=f"No window could be tested. {reason.message}")
        return [reason]
    subject = longest.subject
    covered = np.zeros(subject.end - subject.start, bool)
    for span in tested:
        covered[span.start - subject.start : span.end - subject.start] = True
    for span in spans:
        reason = span.why_untested
        if reason and not covered[span.start - subject.start : span.end - subject.start].all():
            message = (
                f"{np.count_nonzero(~covered):,} rows lie in no window that could be tested; a "
                f"longer period= makes windows overlap. Of the first such window: {reason.message}"
            )
            return [Notice("untested windows", message)]
    return []


@dataclass
class _Run:
    """Analyses spans, each as one series."""

    panel: Panel
    settings: Settings
    spans: list[_Span]
    workers: Workers
    describe: bool
    spell: bool  # whether the models are wanted in words

    def __post_init__(self) -> None:
        self.p_values: list[Sequence[float | None]] = [() for _ in self.spans]
        self._members = None if self.panel.marks is None else self.panel.marks.to_numpy()

    def analyse(self, chosen: list[int], options: MethodOptions) -> None:
        """Spread the chosen spans over the threads, biggest first."""
        workers = self.workers
        sizes = {i: self.spans[i].end - self.spans[i].start for i in chosen}
        seconds = {i: SERIES_SECONDS + PAIR_SECONDS * sizes[i] ** 2 for i in chosen}
        queue, remaining = sorted(chosen, key=seconds.__getitem__), sum(seconds.values())
        # A span that would leave the other threads idle at the end gets all of them.
        while queue and seconds[queue[-1]] > remaining / (2 * workers.threads):
            remaining -= seconds[queue[-1]]
            self._attempt(queue.pop(), options, workers)
        workers.progress.status = f"analysing {len(queue):,} series"
        inner = workers.nested()
        tasks = [partial(self._attempt, i, options, inner) for i in queue[::-1]]
        in_python = options.learns and sum(sizes[i] for i in queue) < MOSTLY_PYTHON * len(queue)
        workers.run(tasks, remaining, in_turn=in_python)

    def _attempt(self, index: int, options: MethodOptions, workers: Workers) -> None:
        span = self.spans[index]
        try:
            self.p_values[index] = self._analyse_one(span, options, workers)
        except InputError as error:
            if not self.settings.panel.skips:
                raise type(error)(in_series(span.subject.name(self.panel), str(error))) from None
            self.p_values[index], span.places, span.described = (), [], []
            span.notices = [Notice(Untested.ERROR, str(error))]

    def _analyse_one(
        self, span: _Span, options: MethodOptions, workers: Workers
    ) -> Sequence[float | None]:
        panel, start, end, variables = self.panel, span.start, span.end, span.subject.variables
        if self._members is not None and isinstance(options, AggloOptions):
            options = replace(options, member=self._members[start:end])
        clock = (whole := panel.clock(options)) and whole.of(slice(start, end))
        values = span.subject.values(panel, start, end)
        detection = detect(values, options, workers, clock)
        span.places = [start + position for position in detection.positions]
        span.notices = detection.notices
        if self.describe:
            described = detection.described(workers)
            if self.settings.follows_the_end:
                described = past_the_margin(described, values, options, workers, clock)
            span.described = [_placed(own, start, variables) for own in described]
        if self.spell and isinstance(detection, AutoDetection):
            span.models = [(panel.names[v], detection.model_of(i)) for i, v in enumerate(variables)]
        return detection.p_values


def _placed(description: Description, start: int, variables: list[int]) -> Description:
    """Count a span's rows and columns as the panel does."""
    change, fit, columns = description
    change = change._replace(
        position=start + change.position,
        position_low=start + change.position_low,
        position_high=start + change.position_high,
        column=variables[change.column],
        partner=None if change.partner is None else variables[change.partner],
    )
    return Description(change, fit, [variables[column] for column in columns])
