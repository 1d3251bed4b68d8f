"""Two checks that a change from the method "auto" passes before it is confirmed.

One analysis of a series is rarely wrong. A tracker makes hundreds, and would alert on every change
that any of them finds. Such false changes are of two kinds:

- The model learns what is normal from all the rows, so a few new rows can make an old stretch look
  like a change for a while. `rows_needed` makes a change that shows late prove that it lasts.
- A burst that is still going on looks like a step. `has_precedent` makes it wait until it has gone
  further, or lasted longer, than anything that the series does anyway.
"""

import numpy as np

from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.matching.window import Window

PROMPT = 2  # times `settling_rows`: a change that shows within this many rows is not late
# The method itself compares a change with earlier excursions while it has this few rows after it.
BRIEF = 0.5  # times `settling_rows`
PRECEDENT_MARGIN = 1.5  # the factor by which a change must exceed the series' other movements
MAX_WINDOW_SHARE = 0.25  # of the series, so that there are other windows to compare with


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


def has_precedent(window: Window, finding: Entry, cuts: list[int]) -> bool:
    """Say whether the series has moved nearly as far, for as long, where it has no change.

    `cuts` are the rows of all the series' findings. A movement is measured by a contrast: the mean
    of the rows after a cut, less the mean of those before it.
    """
    kind, row, (before, after) = finding.kind, window.row_of(finding), finding.segment_lengths
    if kind not in ("level", "spread") or finding.is_large or after <= BRIEF * window.settling_rows:
        return False
    values, weights = window.adjusted(finding, cuts)
    segments = np.searchsorted(cuts, np.arange(len(values)), "right")
    earlier, later = slice(row - before, row), slice(row, row + after)
    values *= 1 if finding.change["change_direction"] == "up" else -1
    values = _without_drift(values, weights, segments, slice(earlier.start, later.stop))
    values = _winsorised(values, weights, segments, earlier, later)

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


def _winsorised(
    values: Floats, weights: Floats, segments: Integers, earlier: slice, later: slice
) -> Floats:
    """Limit each row's distance from its segment's median to the largest move in `later`.

    One enormous spike would otherwise be a precedent for every change.
    """
    medians, has_value = np.zeros(len(values)), weights > 0
    for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff(segments)) + 1):
        if len(present := rows[has_value[rows]]):
            medians[rows] = np.median(values[present])
    limit = (values[later] - medians[earlier.start]).max(where=has_value[later], initial=0)
    winsorised: Floats = medians + (values - medians).clip(-limit, limit)
    return winsorised


def _segment_means(values: Floats, weights: Floats, segments: Integers) -> Floats:
    """Return the weighted mean of each row's segment."""
    totals = np.bincount(segments, weights)
    means: Floats = np.bincount(segments, weights * values) / np.where(totals > 0, totals, 1)
    return means[segments]
