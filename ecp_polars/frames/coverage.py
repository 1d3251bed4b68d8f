"""Entering in a call's account which of a panel's series were tested, and the doubts about them."""

import numpy as np

from ecp_polars.frames.account import Account, GroupModel, Omission
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.spans import Span, Spans
from ecp_polars.runtime.notices import SKIPPED_ROWS, Assumption, Notice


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
