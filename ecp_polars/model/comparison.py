"""Comparing the new rows of one series with what its history expects."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecp_polars.model.backtest import RECENT, forecast, trimmed_means
from ecp_polars.model.column import MIN_SIZE
from ecp_polars.model.projection import Projection
from ecp_polars.series.student import p_value, t_95

MIN_HISTORY = 2 * MIN_SIZE  # the fewest points that can be fitted
UNCONFIRMED_ROWS = 8  # the fit may take a step that is this recent for outliers
ROUNDING = 1e-12  # a smaller relative difference is rounding error


class Comparison(NamedTuple):
    """The level of the new rows, in the user's units."""

    expected: float
    observed: float
    low: float  # the ends of a 95% interval for the level that the rows would have had by chance
    high: float
    p_value: float
    noise: float  # the standard deviation of one row


def compare_new_rows(fit: Projection) -> Comparison:
    """Compare the new points of a fit that has some, and at least `MIN_HISTORY` before them."""
    fit = _with_risen_noise(_with_newest_step(fit))
    new, predicted = slice(fit.past, None), forecast(fit)
    projected, unit = fit.expected[new].mean(), fit.units[new].mean()
    observed = fit.values[-1] if len(fit.values[new]) == 1 else projected + unit * _new_mean(fit)
    # A fall is not carried on below zero in a series that is never negative.
    floor = 0 if fit.values.min() >= 0 else -math.inf
    expected, observed = max(projected + unit * predicted.baseline, floor), max(observed, floor)
    error = (observed - expected) / unit

    rounding = max(ROUNDING * abs(expected / unit), np.finfo(float).smallest_normal)
    # Whole numbers often fall exactly on an end of the interval, which counts as inside it.
    margin = (predicted.high if error > 0 else -predicted.low) + rounding
    t = error / margin * t_95(predicted.degrees_of_freedom) if abs(error) > rounding else 0
    p = p_value(t, predicted.degrees_of_freedom)
    moves = np.diff(fit.residuals[max(fit.past - RECENT, 0) : fit.past])
    noise = unit * np.abs(moves).mean() * math.sqrt(math.pi) / 2  # exact for normal noise
    low, high = max(expected + unit * predicted.low, floor), expected + unit * predicted.high
    return Comparison(expected if t else observed, observed, low, high, p, noise)


def _new_mean(fit: Projection) -> float:
    count = len(fit.values)
    return float(trimmed_means(fit, np.array([count]), count - fit.past).values[0])


def _with_risen_noise(fit: Projection) -> Projection:
    """After a rise too recent to show its noise, take the noise to have risen in proportion."""
    start = fit.edges[-2]
    if start == 0 or fit.past - start >= RECENT or fit.values[: fit.past].min() <= 0:
        return fit
    levels = fit.values / fit.units
    before, after = levels[max(start - RECENT, 0) : start], levels[start : fit.past]
    ratio = np.clip(np.median(before) / np.median(after), ROUNDING, 1)
    is_after = np.arange(len(levels)) >= start
    return replace(fit, precisions=fit.precisions * np.where(is_after, ratio**2, 1))


def _with_newest_step(fit: Projection) -> Projection:
    """Start a segment at the history's newest rows, if they have left the level of the others.

    Otherwise a change that has been accepted would be blamed on the rows that follow it. It takes
    two rows to tell a step from an outlier. The new rows count as the second if they are as far
    from the former level, within a factor of two.
    """
    origin = max(fit.past - UNCONFIRMED_ROWS, MIN_HISTORY, fit.edges[-2] + 1)
    if origin >= fit.past:
        return fit
    earlier = forecast(_with_risen_noise(fit).up_to(origin))
    errors = fit.residuals[origin : fit.past] - earlier.baseline
    is_outside = errors > earlier.high if errors[-1] > 0 else errors < earlier.low
    is_like_newest = np.abs(errors - errors[-1]) < np.abs(errors)
    count = int(np.logical_and.accumulate((is_outside & is_like_newest)[::-1]).sum())
    if count == 0:
        return fit
    size, new_error = float(np.median(errors[-count:])), _new_mean(fit) - earlier.baseline
    if count > 1 or 1 / 2 < new_error / size < 2:
        return _with_step(fit, fit.past - count, size)
    return _without_outlier(fit, size)


def _without_outlier(fit: Projection, size: float) -> Projection:
    """Move the history's last row to the baseline, which would otherwise follow it."""
    is_outlier = np.arange(len(fit.values)) == fit.past - 1
    return replace(fit, values=fit.values - size * fit.units * is_outlier)


def _with_step(fit: Projection, start: int, size: float) -> Projection:
    shift = size * (np.arange(len(fit.values)) >= start)
    return replace(
        fit,
        expected=fit.expected + shift * fit.units,
        trend=fit.trend + shift[: fit.past],
        edges=np.insert(fit.edges, -1, start),
        slopes=np.append(fit.slopes, fit.slopes[-1]),
    )
