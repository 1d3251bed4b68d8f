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
from ecp_polars.frames.spans import Spans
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
        return find_changes(panel, settings, account).changes.position
    return _analysed(panel, settings, account, describe=False).changes().position


def find_fits(panel: Panel, settings: Settings, account: Account) -> tuple[Integers, Floats]:
    """Return the place of each change, and the fits of shape (3, d, n): expected, low and high."""
    spans = _analysed(panel, settings, account, describe=False, fitted=True)
    table = np.full((3, *panel.measured.shape), np.nan)
    for [span] in spans.remarked().values():
        if span.remarks.fitted is not None:
            *_, expected, low, high = span.remarks.fitted
            table[:, span.subject.variables, span.start : span.end] = expected, low, high
    return spans.changes().position, table


def find_changes(
    panel: Panel, settings: Settings, account: Account, spared: Collection[int] = ()
) -> PanelChanges:
    """Return the described changes in order, and enter what was tested in the `account`.

    The series of the `spared` groups are only counted.
    """
    spans = _analysed(panel, settings, account, spared, describe=True)
    changes, options = spans.changes(), settings.options
    changes = changes.taken(np.lexsort((changes.series, changes.position)))
    if not settings.panel.windowed:
        return PanelChanges(changes, None)
    owners, reach = spans.owners[changes.series], options.shortest_segment
    counts = merge_windows(changes, owners, reach, by_interval=options.learns)
    return PanelChanges(changes.taken(counts > 0), counts[counts > 0])


def _analysed(
    panel: Panel,
    settings: Settings,
    account: Account,
    spared: Collection[int] = (),
    *,
    describe: bool,
    fitted: bool = False,
) -> Spans:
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
    enter(panel, settings, spans, account)
    return spans
