"""Running a method on every group or window of a panel.

Here a change's positions are places: they count from the start of the panel, in its order.
"""

import os
from collections.abc import Collection

import numpy as np

from ecp_polars.frames.account import Account
from ecp_polars.frames.coverage import enter
from ecp_polars.frames.fdr import control
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.results import PanelChanges
from ecp_polars.frames.scheduling import Scheduler
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.spans import Span, Spans
from ecp_polars.frames.subjects import subjects_of
from ecp_polars.frames.windows import merge_windows
from ecp_polars.methods.changes.finding import Wanted
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.interpreters import Interpreters
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


def workers_for(options: MethodOptions) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    # Polars itself cannot be asked, since inside a lazy query it reports a pool of one.
    allowed = os.environ.get("POLARS_MAX_THREADS", "").strip()
    default = int(allowed) if allowed.isdecimal() else None
    return Workers(options.threads or default, options.progress)


def find_places(panel: Panel, settings: Settings, account: Account) -> Integers:
    """Return the place of each change, and enter what was tested in the `account`."""
    if settings.panel.windowed:
        # Merging windows needs each change's statistic.
        places = [own.change.position for own in find_changes(panel, settings, account).described]
    else:
        series = _analysed(panel, settings, account, describe=False)
        places = [span.start + row for [span] in series for row in span.finding.positions]
    return np.array(places, np.int64)


def find_fits(panel: Panel, settings: Settings, account: Account) -> tuple[Integers, Floats]:
    """Return the place of each change, and the fits of shape (3, d, n): expected, low and high."""
    places, table = [], np.full((3, *panel.measured.shape), np.nan)
    for [span] in _analysed(panel, settings, account, describe=False, fitted=True):
        places += [span.start + row for row in span.finding.positions]
        if span.finding.fitted is not None:
            *_, expected, low, high = span.finding.fitted
            table[:, span.subject.variables, span.start : span.end] = expected, low, high
    return np.array(places, np.int64), table


def find_changes(
    panel: Panel, settings: Settings, account: Account, spared: Collection[int] = ()
) -> PanelChanges:
    """Return the described changes in order, and enter what was tested in the `account`.

    The series of the `spared` groups are only counted.
    """
    options, found = settings.options, []
    for spans in _analysed(panel, settings, account, spared, describe=True):
        described = [span.described() for span in spans]
        if len(spans) == 1:
            found += [(description, 1) for description in described[0]]
            continue
        changes = [[own.change for own in window] for window in described]
        merged = merge_windows(changes, options.shortest_segment, by_interval=options.learns)
        found += [(described[window][number], count) for window, number, count in merged]
    found.sort(key=lambda own: own[0].change.position)
    counts = [count for _, count in found] if settings.panel.windowed else None
    return PanelChanges([description for description, _ in found], counts)


def _analysed(
    panel: Panel,
    settings: Settings,
    account: Account,
    spared: Collection[int] = (),
    *,
    describe: bool,
    fitted: bool = False,
) -> list[list[Span]]:
    """Return the spans of each series that gave anything."""
    options, fdr = settings.options, settings.panel.fdr
    counted = account.series
    subjects = subjects_of(panel, settings, account)
    spans = Spans(panel, settings, subjects.where(~np.isin(subjects.groups, list(spared))))
    wanted = Wanted(describe, settings.follows_the_end, account.models is not None, fitted)
    workers = workers_for(options)
    # The threads end before their helpers do.
    with Interpreters(workers) as interpreters, workers:
        scheduler = Scheduler(panel, settings, spans, wanted, workers, interpreters)
        if fdr is None:
            scheduler.analyse(np.arange(len(spans)), options)
        else:
            family = settings.family or max(len(spans), account.series - counted)
            control(scheduler.analyse, spans, options, fdr, family)
    eventful = spans.eventful()
    enter(panel, settings, spans, eventful, account)
    return list(eventful.values())
