"""A fit carried on to the next rows, and a cheap check of whether new rows keep to it.

The check only decides when a series is worth fitting again, so it errs toward saying yes. It is a
set of cumulative sums (CUSUMs) of log-likelihood ratios, on the standardised errors of one-step
predictions: for a higher and a lower level, and for a wider and a narrower spread.

A forecast is an array with a row for each column. Each row has the `Monitor`'s fields, and then an
expected value and a noise scale for each of the next rows in turn.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ecp_polars.series.arrays import Floats

HORIZON = 64  # the most rows that a forecast covers
MIN_ROWS = 64  # since the last change; until then, a series is fitted again after every new row
FITTED_HORIZONS = 4  # the line and the noise are taken from this many horizons of the newest rows
LEAD_IN = 32  # the sums start this many rows back, so that a departure under way is not forgotten
BAND_WIDTH = 2 * 1.96  # of a fit's band, in standard deviations
ROUNDING = 1e-13  # the smallest noise scale, as a share of the level

THRESHOLD = 4.5  # for one column. About one row in fifty of normal noise has a sum above it.
OUTLIER = 3  # standard deviations, at which an error is winsorised
ROWS_TO_DEPART = 2  # so one outlier cannot reach the threshold, and this many in a row do
# The alternatives: a shift of the level, in standard deviations; a ratio of the spreads; and the
# share of the errors that are smaller than their former median.
SHIFT, WIDENING, SMALL_SHARE = 1, 2, 0.85


class Monitor(NamedTuple):
    """The state of one column's check."""

    phi: float  # the autocorrelation of the deviations from the expected values
    median_error: float  # the median size of the standardised errors
    deviation: float = 0  # the last row's, winsorised
    higher: float = 0  # the four sums
    lower: float = 0
    wider: float = 0
    narrower: float = 0

    def after(self, value: float, expected: float, scale: float, threshold: float) -> "Monitor":
        """Return the state after one more row."""
        limit = OUTLIER + (threshold - THRESHOLD) / ROWS_TO_DEPART
        predicted = self.phi * self.deviation
        error = min(max((value - expected - predicted) / scale, -limit), limit)
        is_small = abs(error) < self.median_error
        sums = (
            self.higher + SHIFT * (error - SHIFT / 2),
            self.lower - SHIFT * (error + SHIFT / 2),
            self.wider + min(error**2, OUTLIER**2) * (1 - WIDENING**-2) / 2 - math.log(WIDENING),
            self.narrower + math.log(2 * (SMALL_SHARE if is_small else 1 - SMALL_SHARE)),
        )
        # With a cap, the sums soon fall again once a departure is over.
        capped = [0 if total < 0 else min(total, 2 * threshold) for total in sums]
        return Monitor(self.phi, self.median_error, predicted + error * scale, *capped)

    def has_departed(self, threshold: float) -> bool:
        """Say whether the newest rows differ from the fit."""
        return max(self.higher, self.lower, self.wider, self.narrower) > threshold


STATE = len(Monitor._fields)


def forecast_of(values: Floats, fit: Floats, width: int) -> Floats | None:
    """Forecast a column from its `values` since its last change, and the parts of their `Fit`.

    Return None if the rows are too few, or the newest already depart from the fit. `width` is the
    number of columns that are checked together.
    """
    is_fitted = ~np.isnan(fit[0])
    if np.count_nonzero(is_fitted) < MIN_ROWS or not is_fitted[-1]:
        return None
    if not is_fitted.all():
        values, fit = values[is_fitted], fit[:, is_fitted]
    with np.errstate(all="ignore"):  # huge values may overflow, and then give no forecast
        forecast = _forecast(values, fit, _threshold(width))
    return forecast if forecast is not None and np.isfinite(forecast).all() else None


def shortened(forecasts: Iterable[Floats], phase: int) -> Floats:
    """Join the columns' forecasts, and end them where `phase` plus their rows fills a horizon."""
    columns = list(forecasts)
    horizon = (min(map(len, columns)) - STATE) // 2
    return np.array([column[: STATE + 2 * (horizon - phase % horizon)] for column in columns])


def advanced(forecast: Floats, values: Floats) -> Floats | None:
    """Return the forecast after new `values` of shape (d, n), or None if it needs a new fit."""
    used, threshold = 2 * values.shape[1], _threshold(len(values))
    if STATE + used >= forecast.shape[1]:
        return None
    remaining = forecast[:, used:].copy()
    for index, (column, new) in enumerate(zip(forecast, values.tolist(), strict=True)):
        fields = column[: STATE + used].tolist()
        monitor = Monitor(*fields[:STATE])
        for row in zip(new, fields[STATE::2], fields[STATE + 1 :: 2], strict=True):
            monitor = monitor.after(*row, threshold)
            if not math.isfinite(row[0]) or monitor.has_departed(threshold):
                return None
        remaining[index, :STATE] = monitor
    return remaining


def _threshold(width: int) -> float:
    """Raise the threshold so that many columns depart by chance no more often than one."""
    return THRESHOLD + math.log(width)


def _forecast(values: Floats, fit: Floats, threshold: float) -> Floats | None:
    level, calendar, covariates, _, low, high = fit
    horizon = min(len(values) // FITTED_HORIZONS, HORIZON)
    count, bands = FITTED_HORIZONS * horizon, (high - low) / BAND_WIDTH
    floor = max(ROUNDING * abs(level[-1]), np.finfo(np.float64).tiny)
    bands = np.maximum(bands, floor)

    # Where the noise is persistent, the fit's level follows it. A line through the level does not.
    rows, recent = np.arange(count + horizon) - (count - 1) / 2, level[-count:] - level[-1]
    slope = rows[:count] @ recent / (rows[:count] @ rows[:count])
    line = level[-1] + recent.mean() + slope * rows
    expected = line[:count] + calendar[-count:] + covariates[-count:]
    deviations = values[-count:] - expected
    phi = _autocorrelation(deviations)
    errors = np.abs(deviations[1:] - phi * deviations[:-1]) / bands[1 - count :]
    # A poor forecast must not widen the band, or it would hide a change.
    narrowing = min(math.sqrt(np.square(errors.clip(max=OUTLIER)).mean()), 1) or 1
    monitor = Monitor(phi, np.sort(errors)[len(errors) // 2] / narrowing)

    scales = np.maximum(narrowing * bands, floor)
    lead_in = (part[-LEAD_IN:].tolist() for part in (values, expected, scales))
    for value, centre, scale in zip(*lead_in, strict=True):
        monitor = monitor.after(value, centre, scale, threshold)
    if monitor.has_departed(threshold):
        return None

    end = _most_similar(calendar, horizon)
    before, after = slice(end - horizon, end), slice(end, end + horizon)
    pattern = calendar[after] + (calendar[-horizon:] - calendar[before]).mean()
    spread = scales[after] * (scales[-horizon:].sum() / scales[before].sum())
    return np.append(monitor, np.column_stack([line[count:] + pattern, spread.clip(floor)]))


def _autocorrelation(deviations: Floats) -> float:
    """Return the lag-one autocorrelation, from 0 to 1, with the largest twentieth winsorised."""
    limit = np.sort(np.abs(deviations))[-max(len(deviations) // 20, 1)]
    if not limit > 0:
        return 0.0
    clean = (deviations / limit).clip(-1, 1)
    return max(float(clean[1:] @ clean[:-1] / (clean @ clean)), 0.0)


def _most_similar(calendar: Floats, length: int) -> int:
    """Return the end of the earlier stretch most like the newest `length` rows, but for its mean.

    The calendar is forecast by what followed that stretch, which works for any mix of periods.
    """
    earlier, newest = calendar[:-length], calendar[-length:]
    if not newest.any():
        return len(earlier)
    ones = np.ones(length)
    squares = np.correlate(earlier**2, ones) - np.correlate(earlier, ones) ** 2 / length
    distances = squares - 2 * np.correlate(earlier, newest - newest.mean())
    return len(earlier) - int(distances[::-1].argmin())
