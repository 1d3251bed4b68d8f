"""Recording, after the analysis, which series and rows were tested, with notices and models."""

import numpy as np

from ecp_polars.frames.analysis.audit import Audit, GroupModel, Omission
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.series import PanelSeries
from ecp_polars.frames.analysis.spans import PanelFindings, Span
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.runtime.notices import SKIPPED_ROWS, Assumption, Notice


def record_coverage(
    panel: Panel, findings: PanelFindings, settings: Settings, audit: Audit
) -> None:
    """Add the analysed series to the counts, notices and models in `audit`."""
    muted_topics: set[str] = {SKIPPED_ROWS} if settings.table.separately else set()
    if settings.repeated or settings.panel.period not in (None, settings.panel.every):
        # A change that is too near the end of one run or window will be found in the next.
        muted_topics.add(Assumption.MIN_SIZE)
    series = findings.spans.series
    is_tested = np.diff(findings.spans.edges) > 0
    for index, spans in findings.series_with_outputs():
        if any(span.outputs.notices or span.outputs.models for span in spans):
            is_tested[index] = _record_series(panel, series[index], spans, muted_topics, audit)
        if audit.forecasts is not None:
            columns = zip(series[index].variables, spans[-1].outputs.forecasts, strict=False)
            made = {variable: forecast for variable, forecast in columns if forecast is not None}
            audit.forecasts.setdefault(series[index].group, {}).update(made)
    audit.tested += int(is_tested.sum())
    is_group_tested = np.zeros(len(panel.edges) - 1, bool)
    is_group_tested[series.groups[is_tested]] = True
    audit.rows += int(np.diff(panel.edges)[is_group_tested].sum())
    used = {v for i in np.unique(series.set_indices[is_tested]) for v in series.variable_sets[i]}
    audit.used |= dict.fromkeys(panel.names[variable] for variable in sorted(used))


def _record_series(
    panel: Panel, series: PanelSeries, spans: list[Span], muted_topics: set[str], audit: Audit
) -> bool:
    """Record one series' notices and model, and return whether any of its spans was tested."""
    tested = [span for span in spans if span.why_untested is None]
    notices = [n for span in tested for n in span.outputs.notices if n.topic not in muted_topics]
    # The longest window represents the series, since the last one may have only a few rows.
    longest = max(reversed(spans), key=lambda span: span.end - span.start)
    if not tested and (reason := longest.why_untested):
        named = reason._replace(series=series.name(panel))
        audit.omissions.append(Omission(series.group, series.variables, named))
        prefix = "No window could be tested. " if len(spans) > 1 else ""
        notices.append(reason._replace(message=prefix + reason.message))
    elif len(tested) < len(spans):
        notices += _untested_rows(series, spans, tested)
    audit.notices += [notice._replace(series=series.name(panel)) for notice in notices]
    if audit.models is not None and (models := longest.outputs.models):
        key = tuple(key[series.start] for key in panel.keys)
        names = [panel.names[variable] for variable in series.variables]
        audit.models.append(GroupModel(key, list(zip(names, models, strict=True))))
    return bool(tested)


def _untested_rows(series: PanelSeries, spans: list[Span], tested: list[Span]) -> list[Notice]:
    """Return a notice if some rows of a series lie in none of its `tested` windows."""
    covered = np.zeros(series.end - series.start, bool)
    for span in tested:
        covered[span.start - series.start : span.end - series.start] = True
    for span in spans:
        reason = span.why_untested
        if reason and not covered[span.start - series.start : span.end - series.start].all():
            message = (
                f"{np.count_nonzero(~covered):,} rows lie in no window that could be tested; a "
                f"longer period= makes windows overlap. Of the first such window: {reason.message}"
            )
            return [Notice("untested windows", message)]
    return []
