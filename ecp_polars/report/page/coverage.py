"""What cannot have been tested, judging by a frame alone. A table of changes does not record it."""

from collections.abc import Collection, Iterator

import numpy as np

from ecp_polars.frames.analysis.audit import NO_ROWS, Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.series import PanelSeries, series_to_test
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.divisive.options import DivisiveOptions
from ecp_polars.report.page.notes import Notes, untested_sentences
from ecp_polars.report.wording import count
from ecp_polars.runtime.notices import list_first_few, with_series_name

MAX_LISTED_COLUMNS = 20  # of those used, and of those left out for each reason


def notes_on(
    panel: Panel, settings: Settings, audit: Audit, unused: Collection[str], *, is_auto: bool
) -> Notes:
    """Check a panel as the analysis would have. `unused` are the frame's other columns.

    `is_auto` says that the changes are known to be those of `method="auto"`.
    """
    series_to_test(panel, settings, audit)
    counts = np.zeros((len(panel.names), 0), np.int64)  # of values, by variable and group
    if len(panel.order):
        counts = np.add.reduceat(np.isfinite(panel.measured), panel.edges[:-1], axis=1, dtype=int)
    needed = 2 * settings.options.shortest_segment
    untested = [*untested_sentences(audit), *_too_short(panel, counts, needed)]
    if not len(panel.order):
        untested.append(NO_ROWS)

    omitted = {omission.reason for omission in audit.omissions}
    notices = [notice for notice in audit.notices if notice not in omitted]
    warnings = [
        with_series_name(n.series, n.message) for n in [*audit.key_checks.notices(), *notices]
    ]
    published = 2 * DivisiveOptions().shortest_segment
    longest = counts.max(axis=0, initial=0)
    if not is_auto and (short := np.count_nonzero((longest >= needed) & (longest < published))):
        warnings.append(
            f"In {short:,} series there are under {published} values. Only method='auto', or a "
            "lower min_size=, tests so few."
        )

    used = [name for name in panel.columns if name not in audit.left_out] or list(panel.columns)
    left_out = [*unused, *(f"{name} ({kind})" for name, kind in audit.left_out.items())]
    coverage = [f"Analysed: {list_first_few(used, most=MAX_LISTED_COLUMNS)}."]
    if left_out:
        coverage.append(f"Not analysed: {list_first_few(left_out, most=MAX_LISTED_COLUMNS)}.")
    firsts = [variables[0] for variables in panel.columns.values()]
    if panel.summaries is None and (missing := int(np.isnan(panel.measured[firsts]).sum())):
        coverage.append(
            f"{count(missing, 'value')} had no number, which is not tested as a change."
        )
    if not (untested or warnings):
        coverage.append("No series was too short to test.")
    return Notes(coverage=" ".join(coverage), untested=untested, warnings=warnings)


def _too_short(panel: Panel, counts: np.ndarray, needed: int) -> Iterator[str]:
    """Yield a sentence for each column of each group that has too few values."""
    for group, variable in np.argwhere(needed > counts.T).tolist():
        if variable == panel.columns[panel.names[variable]][0]:
            start, end = panel.edges[group : group + 2].tolist()
            name = PanelSeries(group, start, end, [variable], is_single_column=True).name(panel)
            values = f"{counts[variable, group]:,} of the {needed:,} values"
            yield with_series_name(name, f"It is too short to test, with {values} needed.")
