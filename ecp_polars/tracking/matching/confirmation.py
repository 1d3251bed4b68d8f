"""The checks that a change from the method "auto" passes before it is confirmed.

One analysis of a series is rarely wrong. A tracker makes hundreds, and would alert on every change
that any of them finds. Such false changes are of three kinds:

- The model learns what is normal from all the rows, so a few new rows can make an old stretch look
  like a change for a while. `rows_needed` makes a change that shows late prove that it lasts.
- A burst that is still going on looks like a step. `has_precedent` makes it wait until it has gone
  further, or lasted longer, than anything that the series does anyway.
- The end of a burst can be clearer than its start. `ends_excursion` ties the one to the other.
"""

import numpy as np

from ecp_polars.frames.relations import find_undone
from ecp_polars.series.arrays import Flags, Floats, Integers
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.window import Window

PROMPT = 2  # times `settling_rows`: a change that shows within this many rows is not late
# A change with this few rows after it stands out, or it would not be found. The method itself
# compares it with earlier excursions, and knows which of those come every year.
BRIEF = 1 / 3  # times `settling_rows`
PRECEDENT_MARGIN = 1.5  # the factor by which a change must exceed the series' other movements
MAX_WINDOW_SHARE = 0.25  # of the series, so that there are other windows to compare with
# A row's distance from its segment's median is winsorised at this multiple of the change, or else
# one enormous spike would be a precedent for everything. At most this share of the rows is.
OUTLIER_STEPS, OUTLIER_SHARE = 4, 0.01


def rows_needed(window: Window, finding: Entry, tested: int) -> int:
    """Return the rows that must follow a change, which the first `tested` rows did not show.

    It is 0 for a prompt change. A late one waits as long again as it was late.
    """
    row = window.row_of(finding)
    missed = window.count_measured(row, max(tested, row))
    late = missed - PROMPT * window.settling_rows
    return missed + late if late > 0 else 0


def has_lasted(window: Window, finding: Entry, needed: int) -> bool:
    """Say whether a change has the rows that it needs."""
    row, (_, after) = window.row_of(finding), finding.segment_lengths
    return window.count_measured(row, row + after) >= needed


def is_past(window: Window, finding: Entry, needed: int) -> bool:
    """Say whether a late change is one end of something that is over, and so cannot last."""
    row, (before, after) = window.row_of(finding), finding.segment_lengths
    has_ended = row + after < len(window.times) and not has_lasted(window, finding, needed)
    return needed > 0 and (has_ended or before < window.settling_rows)


def is_brief(window: Window, finding: Entry) -> bool:
    """Say whether a change has only a few rows after it."""
    return finding.segment_lengths[1] <= BRIEF * window.settling_rows


def ends_excursion(window: Window, finding: Entry, previous: Entry) -> bool:
    """Say whether a change undoes the one just before it."""
    is_soon = finding.segment_lengths[0] <= PROMPT * window.settling_rows
    return is_soon and find_undone(finding, [previous]) is not None


def has_precedent(window: Window, finding: Entry, cuts: list[int]) -> bool:
    """Say whether the series has moved nearly as far, for as long, where it has no change.

    `cuts` are the rows of all the series' findings. A movement is measured by a contrast: the mean
    of the rows after a cut, less the mean of those before it.
    """
    kind, row, (before, after) = finding.kind, window.row_of(finding), finding.segment_lengths
    if kind not in ("level", "spread") or finding.is_large or is_brief(window, finding):
        return False
    values, weights = window.adjusted(finding, cuts)
    segments = np.searchsorted(cuts, np.arange(len(values)), "right")
    step = finding.change[f"fit_{kind}_after"] - finding.change[f"fit_{kind}_before"]
    values = _winsorised(values, weights > 0, segments, OUTLIER_STEPS * abs(step))
    values /= (np.abs(values).max() or 1) * (
        1 if finding.change["change_direction"] == "up" else -1
    )
    values = _without_drift(values, weights, segments, slice(row - before, row + after))

    ahead = min(after, int(MAX_WINDOW_SHARE * len(values)))
    behind = min(max(ahead, window.settling_rows), before)
    rows = np.arange(behind, len(values) - ahead + 1)
    sums, totals = (np.append(0, terms.cumsum()) for terms in (values * weights, weights))
    with np.errstate(divide="ignore", invalid="ignore"):  # a window may have no values
        contrasts = (sums[rows + ahead] - sums[rows]) / (totals[rows + ahead] - totals[rows])
        contrasts -= (sums[rows] - sums[rows - behind]) / (totals[rows] - totals[rows - behind])
    others = contrasts[segments[rows - behind] == segments[rows + ahead - 1]]
    return bool((PRECEDENT_MARGIN * others > contrasts[row - behind]).any())


def _without_drift(values: Floats, weights: Floats, segments: Integers, both: slice) -> Floats:
    """Subtract the slope that the two segments in the rows `both` have in common."""
    rows = np.arange(len(values), dtype=np.float64)
    centred = (rows - _segment_means(rows, weights, segments))[both]
    weighted = weights[both] * centred
    slope = float(weighted @ values[both]) / (float(weighted @ centred) or 1)
    return values - slope * rows


def _winsorised(values: Floats, has_value: Flags, segments: Integers, limit: float) -> Floats:
    """Limit the rows' distances from their segments' medians. Rows without a value become 0."""
    medians = np.zeros(len(values))
    for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff(segments)) + 1):
        if len(present := rows[has_value[rows]]):
            medians[present] = np.median(values[present])
    distances = np.where(has_value, values - medians, 0)
    limit = max(limit, float(np.quantile(np.abs(distances[has_value]), 1 - OUTLIER_SHARE)))
    winsorised: Floats = medians + distances.clip(-limit, limit)
    return winsorised


def _segment_means(values: Floats, weights: Floats, segments: Integers) -> Floats:
    """Return the weighted mean of each row's segment."""
    totals = np.bincount(segments, weights)
    means: Floats = np.bincount(segments, weights * values) / np.where(totals > 0, totals, 1)
    return means[segments]
