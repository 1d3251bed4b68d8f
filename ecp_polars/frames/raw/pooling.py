"""What the pooled rows on the two sides of a change say, if they are taken to be independent.

The buckets decide whether there is a change. But their fit is robust, and so is misled where a
bucket's value is far from normal. A share of 1% is mostly 0 in buckets of 20 rows, and the mean of
a few skewed numbers is mostly below the true one. A change of volume could then pass for one of
these, and a rare event would be dated late.
"""

import math
from typing import Any

import numpy as np

from ecp_polars.frames.raw.buckets import Measured
from ecp_polars.frames.raw.distributions import ratio
from ecp_polars.frames.raw.measures import Statistic
from ecp_polars.series.arrays import Floats

# The buckets before and after a change whose rows are compared. A trend can hide a step from the
# longer ones.
WINDOWS = ((7, 3), (28, 7), (28, 28), (math.inf, math.inf))
RARE_ROWS = 5  # A share is rare if a typical bucket has fewer such rows.
INTERVAL_DEVIANCE = 7.35  # from the best position to the ends of a 95% interval (Siegmund, 1988)


def is_backed_by_rows(measured: Measured, change: dict[str, Any], sig_level: float) -> bool:
    """Say whether the rows beside a change differ too, by at least the measure's resolution."""
    step = abs(change["fit_level_after"] - change["fit_level_before"])
    if measured.rows is None and measured.others is not None:  # a slice's share must change too
        rows, share = (
            measured.values + measured.others,
            measured.measure._replace(statistic=Statistic.SHARE),
        )
        measured = Measured(share, ratio(measured.values, rows), rows)
    if measured.rows is None:
        return True
    if change["change_kind"] == "level" and step < measured.resolution:
        return False
    position, sums = change["position"], _running_sums(measured)
    starts = position - np.array([min(change["n_before"], back) for back, _ in WINDOWS])
    ends = position + np.array([min(change["n_after"], ahead) for _, ahead in WINDOWS])
    middle = sums[:, [position]]
    deviances, moves = _compared(measured, middle - sums[:, starts], sums[:, ends] - middle)
    needed = 2 * math.log(len(measured.values) / sig_level)  # for the best of so many positions
    return bool(((deviances > needed) & (np.abs(moves) > measured.resolution)).any())


def is_rare(measured: Measured, change: dict[str, Any]) -> bool:
    """Say whether a change is in a share so small that a fit takes many such rows for outliers."""
    if measured.rows is None or not measured.measure.statistic.is_share:
        return False
    lower = min(change["fit_level_before"], change["fit_level_after"])
    return bool(lower * np.median(measured.rows[np.isfinite(measured.values)]) < RARE_ROWS)


def relocated(measured: Measured, change: dict[str, Any], gap: int) -> dict[str, Any]:
    """Move a step to its likeliest position nearby, at least `gap` buckets from its neighbours."""
    position, sums = change["position"], _running_sums(measured)
    back, ahead = WINDOWS[2]
    start, end = position - min(change["n_before"], back), position + min(change["n_after"], ahead)
    cuts = np.arange(min(start + gap, position), max(end - gap, position) + 1)
    before, after = sums[:, cuts] - sums[:, [start]], sums[:, [end]] - sums[:, cuts]
    deviances, moves = _compared(measured, before, after)
    deviances *= (moves > 0) == (change["change_direction"] == "up")
    if not deviances.any():
        return change
    likely = cuts[deviances >= deviances.max() - INTERVAL_DEVIANCE].tolist()
    best = cuts[deviances.argmax()]
    return change | {"position": int(best), "position_low": likely[0], "position_high": likely[-1]}


def _running_sums(measured: Measured) -> Floats:
    """Return the sums before each bucket of the rows, of their values and of their variances."""
    assert measured.rows is not None
    rows = np.where(np.isfinite(measured.values), measured.rows, 0)
    variances = np.nan_to_num(rows * measured.row_variance)
    # A few rows can understate their variance.
    variances = np.maximum(variances, rows * variances.sum() / (rows.sum() or 1))
    terms = np.array([rows, rows * np.nan_to_num(measured.values), variances])
    return np.pad(terms.cumsum(axis=1), [(0, 0), (1, 0)])


def _compared(measured: Measured, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Return twice the log-likelihood ratio of two means against one, and their difference."""
    counts, totals, variances = np.stack([before, after], axis=1)
    moves = np.nan_to_num(np.diff(ratio(totals, counts), axis=0)[0])
    if measured.measure.statistic.is_share:
        observed = np.array([totals, counts - totals]).clip(0)
        expected = observed.sum(axis=1, keepdims=True) * ratio(counts, counts.sum(axis=0))
        ratios = np.where(observed > 0, ratio(observed, expected), 1)
        return np.nan_to_num(2 * (observed * np.log(ratios)).sum(axis=(0, 1))), moves
    with np.errstate(divide="ignore", invalid="ignore"):  # the rows may all be equal
        return np.nan_to_num(moves**2 / ratio(variances, counts**2).sum(axis=0)), moves
