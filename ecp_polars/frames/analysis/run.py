"""Running a method on every group or window of a panel.

Here a change's positions are places: they count from the start of the panel, in its order.
"""

import os
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.analysis.account import Account, GroupModel, Omission
from ecp_polars.frames.analysis.fdr import control
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.scheduling import Scheduler
from ecp_polars.frames.analysis.series import series_to_test
from ecp_polars.frames.analysis.spans import Span, Spans
from ecp_polars.frames.analysis.windows import merge_windows
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.finding import Wanted
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.interpreters import Interpreters
from ecp_polars.runtime.notices import SKIPPED_ROWS, Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


class PanelChanges(NamedTuple):
    """A panel's changes in order. Their positions are places in the panel."""

    changes: Changes
    windows: Integers | None  # how many found each, if there are windows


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
    counts = merge_windows(changes, owners, reach, by_interval=options.fits_a_model)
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
    subjects = series_to_test(panel, settings, account)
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


def enter(panel: Panel, settings: Settings, spans: Spans, account: Account) -> None:
    """Enter the analysed `spans`. A subject that has no remarks was tested."""
    unsaid: set[str] = {SKIPPED_ROWS} if settings.table.separately else set()
    if settings.repeated or settings.panel.period not in (None, settings.panel.every):
        # Every change is near an end in some run or window, and has room in the next.
        unsaid.add(Assumption.ROOM)
    subjects = spans.subjects
    tested = np.zeros(len(subjects), bool)
    tested[spans.owners] = True
    for owner, own in spans.remarked().items():
        if any(span.remarks.notices or span.remarks.models for span in own):
            tested[owner] = _enter_subject(panel, own, unsaid, account)
    account.tested += int(tested.sum())
    is_tested = np.zeros(len(panel.edges) - 1, bool)  # of each group
    is_tested[subjects.groups[tested]] = True
    account.rows += int(np.diff(panel.edges)[is_tested].sum())
    used = {v for own in np.unique(subjects.choices[tested]) for v in subjects.selections[own]}
    account.used |= dict.fromkeys(panel.names[variable] for variable in sorted(used))


def _enter_subject(panel: Panel, spans: list[Span], unsaid: set[str], account: Account) -> bool:
    """Enter the notices and the model of one subject, and say whether any of it was tested."""
    subject, tested = spans[0].subject, [span for span in spans if span.why_untested is None]
    notices = [n for span in tested for n in span.remarks.notices if n.topic not in unsaid]
    # The longest window speaks for its series, since the last may have only a few rows.
    longest = max(reversed(spans), key=lambda span: span.end - span.start)
    if not tested and longest.why_untested is not None:
        account.omissions.append(Omission(subject.group, subject.variables, longest.why_untested))
    if len(tested) < len(spans):
        notices += _gaps(spans, tested, longest)
    account.notices += [notice._replace(series=subject.name(panel)) for notice in notices]
    if account.models is not None and longest.remarks.models:
        key = tuple(key[subject.start] for key in panel.keys)
        names = [panel.names[variable] for variable in subject.variables]
        account.models.append(
            GroupModel(key, list(zip(names, longest.remarks.models, strict=True)))
        )
    return bool(tested)


def _gaps(spans: list[Span], tested: list[Span], longest: Span) -> list[Notice]:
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
