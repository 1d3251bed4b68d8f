"""How far new rows may stray from a fit by chance, judged by its errors at earlier origins.

The forecast of the new rows is the projected fit plus a *baseline*, which is the mean of the
history's newest residuals. The *backtest* makes the same forecast, for as many rows, from origins
throughout the history. Its errors give a 95% prediction interval, whatever the noise is like.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.model.projection import Projection
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.student import t_95

OUTSIDE = 0.05  # the share of the errors that the interval leaves out
WINSORISED_SD = 0.956  # of standard normal errors that are clipped to that interval
TRIM = 0.25  # the share of the weight that a mean leaves out at each end
RECENT = 30  # rows, which show how noisy the series is now
MAX_ORIGINS = 400
ORIGINS_PER_HORIZON = 4  # origins that are closer than this repeat each other's errors
MIN_HORIZONS = 6  # that the history must hold; a longer horizon's errors are extrapolated
BASELINE_WINDOWS = 4 ** np.arange(16)  # the rows that a baseline may have
# The fitted trend flatters long baselines, so their loss is raised by this power of their rows.
WINDOW_PENALTY = 0.05


class Forecast(NamedTuple):
    """The baseline of the new rows, and the interval of their mean about it. Both are residuals."""

    baseline: float
    low: float
    high: float
    degrees_of_freedom: float  # of the t distribution that continues the interval to other levels


class Means(NamedTuple):
    """The trimmed means of some windows of residuals."""

    values: Floats
    variances: Floats  # as if the rows were independent, and up to a factor


class Backtest(NamedTuple):
    """The errors of forecasts for `horizon` rows, from baselines of `window` rows."""

    horizon: int
    window: int
    origins: Integers  # the first row of each forecast
    errors: Floats
    scales: Floats  # the standard deviation of each error, as in `Means`


def forecast(fit: Projection) -> Forecast:
    """Forecast the mean residual of the fit's new points."""
    count = len(fit.values) - fit.past
    test = _best_backtest(fit, max(min(count, fit.past // MIN_HORIZONS), 1))
    before = trimmed_means(fit, np.array([fit.past]), test.window)
    variance = before.variances[0] + 1 / fit.precisions[fit.past :].sum()
    errors = _with_changes(fit, test) / test.scales * _noise_growth(fit, test)

    # An error overlaps those at 2 horizon - 1 origins. Choosing the window costs one origin.
    rows = test.origins[-1] - test.origins[0]
    freedom = rows / (2 * test.horizon - 1)
    widening = _in_sample_factor(fit, count + test.window) * _horizon_factor(fit, test, count)
    low, high = _interval(errors, freedom) * math.sqrt(variance) * widening
    if count == 1 and fit.past >= RECENT:
        # However noisy the series once was, one row seldom strays by the whole of its recent range.
        limit = _recent_range(fit)
        low, high = max(low, -limit), min(high, limit)
    return Forecast(before.values[0], low, high, min(rows, RECENT))


def trimmed_means(fit: Projection, ends: Integers, window: int) -> Means:
    """Average the `window` residuals before each of the `ends`, or as many as there are."""
    rows = ends[:, None] - window + np.arange(window)
    values, weights = fit.residuals[rows.clip(0)], fit.precisions[rows.clip(0)] * (rows >= 0)
    order = np.arange(len(ends))[:, None], values.argsort(axis=1)
    cumulative = weights[order].cumsum(axis=1)
    totals = cumulative[:, -1]
    trim = 0 if fit.is_sparse else TRIM  # trimming would leave nothing but the commonest value
    kept = np.diff((cumulative / totals[:, None]).clip(trim, 1 - trim), prepend=trim)
    return Means((kept * values[order]).sum(axis=1) / kept.sum(axis=1), 1 / totals)


def _best_backtest(fit: Projection, horizon: int) -> Backtest:
    """Choose the baseline's window: short for a level that drifts, and long for a steady one."""
    stride = max(horizon // ORIGINS_PER_HORIZON, 1)
    origins = np.arange(fit.past - horizon, 0, -stride)[:MAX_ORIGINS][::-1]
    after = trimmed_means(fit, origins + horizon, horizon)
    longest = min(max(RECENT, 2 * horizon), fit.past - fit.edges[-2])
    tests = []
    for window in np.unique(BASELINE_WINDOWS.clip(math.ceil(stride / 2)).clip(max=longest)):
        before = trimmed_means(fit, origins, window)
        scales = np.sqrt(after.variances + before.variances)
        tests.append(Backtest(horizon, window, origins, after.values - before.values, scales))
    return min(tests, key=_loss)


def _loss(test: Backtest) -> float:
    """Return the winsorised mean absolute error, in which precise forecasts count for more."""
    sizes = np.sort(np.abs(test.errors / test.scales))
    mean_error = sizes.clip(max=sizes[-1 - int(OUTSIDE * len(sizes))]).mean() * test.scales.mean()
    return float(mean_error * test.window**WINDOW_PENALTY)


def _with_changes(fit: Projection, test: Backtest) -> Floats:
    """Add to each error what the trend did after its origin, which no forecast could have known.

    Small changes are part of how a series wanders. A large one counts only as much as they do.
    """
    origins, last_rows = test.origins, test.origins - 1

    def rise(values: Floats) -> Floats:
        sums = np.append(0, values.cumsum())
        means = (sums[origins + test.horizon] - sums[origins]) / test.horizon
        return np.asarray(means - values[last_rows])

    slopes = fit.slopes[fit.edges.searchsorted(last_rows, "right") - 1]
    limit = np.quantile(np.abs(test.errors), 1 - OUTSIDE)
    return np.asarray(
        test.errors + (rise(fit.trend) - slopes * rise(fit.ticks)).clip(-limit, limit)
    )


def _noise_growth(fit: Projection, test: Backtest) -> Floats:
    """Return how many times noisier the series is now than at each origin, but at least 1."""
    residuals, variances = fit.residuals[: fit.past], 1 / fit.precisions[: fit.past]
    moves = np.abs(np.diff(residuals)) / np.sqrt(variances[1:] + variances[:-1])
    window = min(max(RECENT, test.horizon), len(moves))
    ends = (np.append(test.origins, fit.past) - 1).clip(window)
    recent = np.sort(moves[ends[:, None] - window + np.arange(window)])
    *earlier, now = np.minimum(recent, recent[:, [int((1 - TRIM) * window)]]).mean(axis=1)
    return np.asarray(now / np.where(earlier, earlier, np.inf)).clip(1)


def _interval(errors: Floats, freedom: float) -> Floats:
    """Return the shortest interval with 95% of the errors, or Student's if that is wider.

    So a second mode is inside it, and rare outliers are not, on whichever side they lie.
    """
    errors, outside = np.sort(errors), int(OUTSIDE * (len(errors) + 1))
    lows, highs = errors[: outside + 1], errors[len(errors) - outside - 1 :]
    shortest = (highs - lows).argmin()
    low, high = lows[shortest], highs[shortest]
    margin = t_95(freedom) * _root_mean_square(errors.clip(low, high)) / WINSORISED_SD
    return np.array([min(low, -margin), max(high, margin)])


def _recent_range(fit: Projection) -> float:
    """Return the range of the recent residuals or values, whichever is less, for one new point."""
    recent = slice(fit.past - RECENT, fit.past)
    scales = np.sqrt(fit.precisions[recent] / fit.precisions[-1])
    deviations = fit.residuals[recent] - np.median(fit.residuals[recent])
    of_values = np.ptp(fit.values[recent]) / fit.units[recent][-1] * scales[-1]
    return float(min(np.ptp(deviations * scales), of_values))


def _in_sample_factor(fit: Projection, rows: int) -> float:
    """Return how much larger errors are out of sample, for a baseline and horizon of `rows`.

    The backtest's patterns and slopes were fitted to the very rows that it forecasts.
    """
    variance_ratio = 1.0
    if fit.longest_period:  # a phase's mean of k rows takes 1/k of the variance, and later adds it
        cycles = fit.past / fit.longest_period
        variance_ratio *= (cycles + 1) / max(cycles - 1, 1)
    if fit.slopes[-1]:  # the slope's error, in a random walk and in independent noise
        reach = rows / 2 / (fit.past - fit.edges[-2])
        variance_ratio *= 1 + 1.5 * reach + 6 * reach**3
    return math.sqrt(variance_ratio)


def _horizon_factor(fit: Projection, test: Backtest, horizon: int) -> float:
    """Extrapolate the growth of the scaled errors to a `horizon` beyond the backtest's."""
    if horizon == test.horizon or test.horizon == 1:
        return 1
    shorter = _best_backtest(fit, max(test.horizon // ORIGINS_PER_HORIZON, 1))
    small, large = (_root_mean_square(each.errors / each.scales) for each in (shorter, test))
    if not 0 < small < large:
        return 1
    exponent = math.log(large / small) / math.log(test.horizon / shorter.horizon)
    return math.pow(horizon / test.horizon, min(exponent, 1))  # it is 1 for a random walk


def _root_mean_square(values: Floats) -> float:
    return math.sqrt(np.square(values).mean())
