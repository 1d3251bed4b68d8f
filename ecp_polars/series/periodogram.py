"""Finding an obvious season in a series that has been divided into segments, for a warning."""

import math

import numpy as np

from ecp_polars.series.arrays import Floats, Integers

# Periodogram ordinates of noise are exponential, so the largest of n is about ln n times the mean.
PEAK_MARGIN = 12  # a peak must be above (ln n + PEAK_MARGIN) times the mean
MEAN_NEIGHBOURS = 40  # ordinates on each side of a peak, from which that mean is estimated
# A frequency that the highest peak suggests only needs this multiple of its neighbours' median.
HARMONIC_HEIGHT, HARMONIC_NEIGHBOURS = 5, 20
MIN_CYCLES = 4  # in the series, at the frequency of the highest peak
MAX_HARMONIC = 12  # the highest peak of a season is one of its first harmonics
MIN_VARIANCE_SHARE = 0.02  # so that a tiny but significant peak in a long series is ignored
MAX_ROWS = 2**16  # only the latest rows are used, which are enough to show a season

# Segment means absorb most of a slow wave, so a fitted sinusoid is compared with them instead.
MIN_WAVE_CYCLES = 2.75  # a curve or a few steps can look like two cycles
MIN_WAVE_SHARE = 0.25  # of the variance of the detrended values
WAVE_BINS, WAVE_PADDING = 4096, 8  # rows are summed into bins, then zero-padded by this factor


def seasonal_period(values: Floats, residuals: Floats, rows: Integers) -> float | None:
    """Return the period in rows, if the `residuals` from the segments' means have a season."""
    recent = rows > rows[-1] - MAX_ROWS
    values, residuals, rows = values[recent], residuals[recent], rows[recent] - rows[recent][0]
    n, size = len(rows), 2 << int(rows[-1]).bit_length()
    lowest = math.ceil(MIN_CYCLES * size / (rows[-1] + 1))
    sum_of_squares = float((residuals * residuals).sum())
    if not sum_of_squares or lowest >= size // 2:
        return None
    power = _periodogram(residuals, rows, size)
    phi = float((residuals[1:] * residuals[:-1]).sum()) / sum_of_squares
    # Autocorrelation tilts the periodogram. Dividing by the spectrum of an AR(1) flattens it.
    tilt = 1 + phi * phi - 2 * phi * np.cos(np.linspace(0, np.pi, len(power)))
    whitened = power * tilt
    strong = np.flatnonzero(2 * power[lowest:] > MIN_VARIANCE_SHARE * n * sum_of_squares) + lowest
    if not len(strong):
        return None
    peak = int(strong[whitened[strong].argmax()])
    # The median of exponential ordinates is ln 2 times their mean, and peaks do not raise it.
    mean = max(_local_median(whitened, peak, MEAN_NEIGHBOURS), np.median(whitened)) / math.log(2)
    if whitened[peak] <= (math.log(n) + PEAK_MARGIN) * mean:
        return None
    # Segment means absorb most of a slow season's fundamental, so that is sought in the values.
    raw_power = _periodogram(_detrend(values, rows), rows, size)
    slowest = MIN_WAVE_CYCLES * size / (rows[-1] + 1)
    frequency = _fundamental(raw_power, _interpolate_peak(power, peak), slowest)
    # Evenly spaced changes in a trend leave a sawtooth in the residuals, but not in the values.
    return size / frequency if _is_peak(raw_power, round(frequency)) else None


def wave_period(values: Floats, edges: list[int], rows: Integers) -> float | None:
    """Return the period in rows of a slow wave that fits better than the segments, if any."""
    segment_error = sum(len(part) * part.var() for part in np.split(values, edges[1:-1]))
    starts = np.arange(0, len(values), math.ceil(len(values) / WAVE_BINS))
    rows, residuals = rows - rows[0], _detrend(values, rows)
    bins = rows[starts] * len(starts) // (rows[-1] + 1)
    size = WAVE_PADDING * len(starts)
    power = _periodogram(np.add.reduceat(residuals, starts), bins, size)
    frequency = _interpolate_peak(power, 1 + int(power[1:].argmax()))
    if frequency < MIN_WAVE_CYCLES * WAVE_PADDING:
        return None
    period = WAVE_PADDING * (int(rows[-1]) + 1) / frequency
    angles = 2 * np.pi * rows / period
    terms = np.column_stack([np.ones(len(rows)), rows / rows[-1], np.cos(angles), np.sin(angles)])
    errors = residuals - terms @ np.linalg.lstsq(terms, residuals, rcond=None)[0]
    limit = min(segment_error, (1 - MIN_WAVE_SHARE) * (residuals * residuals).sum())
    return period if (errors**2).sum() < limit else None


def _detrend(values: Floats, rows: Integers) -> Floats:
    times, centred = rows - rows.mean(), values - values.mean()
    residuals: Floats = centred - times * ((times * centred).sum() / (times * times).sum())
    return residuals


def _is_peak(power: Floats, index: int) -> bool:
    return bool(power[index] > HARMONIC_HEIGHT * _local_median(power, index, HARMONIC_NEIGHBOURS))


def _periodogram(values: Floats, rows: Integers, size: int) -> Floats:
    spaced = np.zeros(size)
    spaced[rows] = values
    return np.abs(np.fft.rfft(spaced)) ** 2


def _local_median(power: Floats, index: int, neighbours: int) -> float:
    return float(np.median(power[max(index - neighbours, 0) : index + neighbours + 1]))


def _interpolate_peak(power: Floats, peak: int) -> float:
    """Refine the frequency of a peak by parabolic interpolation."""
    if peak + 1 == len(power):
        return peak
    left, middle, right = np.sqrt(power[peak - 1 : peak + 2]).tolist()
    if middle <= max(left, right):
        return peak
    return float(peak + (right - left) / (2 * (2 * middle - left - right)))


def _fundamental(power: Floats, peak: float, lowest: float) -> float:
    """Return the fundamental frequency: `peak` / k, for a whole k at which there is a peak too."""
    best = peak
    for harmonic in range(2, min(int(peak / lowest), MAX_HARMONIC) + 1):
        index = round(peak / harmonic)
        if _is_peak(power, index) and power[index] > power[round(best)] / 2:
            best = peak / harmonic
    return best
