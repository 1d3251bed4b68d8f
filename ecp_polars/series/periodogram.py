"""Finding a season that stands out, in a series that has been cut into segments."""

import math

import numpy as np

from ecp_polars.series.arrays import Floats, Integers

# Ordinates are exponential, so the largest of n is about ln n times their mean.
PEAK_BEYOND_CHANCE = 12
NEIGHBOURS = 40  # ordinates a side, which give that mean
# A peak at a frequency that another has suggested needs less: times the median of the nearest.
HARMONIC_HEIGHT, NEAREST = 5, 20
FEWEST_REPEATS = 4
MOST_HARMONIC = 12  # the highest peak of a season is one of its first harmonics
LEAST_SHARE = 0.02  # of the variance, so that a trace in a long series is no season
MOST_ROWS = 2**16  # the latest ones, which are enough to see it

# A slow wave is cut into steps that leave little of it, so it is compared with those.
FEWEST_WAVES = 2.75  # a curve or a few steps can look like two
WAVE_SHARE = 0.25  # of the variance about a line
WAVE_POINTS, WAVE_PADDING = 4096, 8  # sums of neighbouring rows, and ordinates for each


def visible_period(values: Floats, rest: Floats, rows: Integers) -> float | None:
    """Return the period in rows, if `rest`, which the segments leave of `values`, has one."""
    recent = rows > rows[-1] - MOST_ROWS
    values, rest, rows = values[recent], rest[recent], rows[recent] - rows[recent][0]
    n, size = len(rows), 2 << int(rows[-1]).bit_length()
    lowest = math.ceil(FEWEST_REPEATS * size / (rows[-1] + 1))
    variance = float((rest * rest).sum())
    if not variance or lowest >= size // 2:
        return None
    power = _power(rest, rows, size)
    phi = float((rest[1:] * rest[:-1]).sum()) / variance
    # Autocorrelation tilts the periodogram, and this levels it.
    tilt = 1 + phi * phi - 2 * phi * np.cos(np.linspace(0, np.pi, len(power)))
    level = power * tilt
    strong = np.flatnonzero(2 * power[lowest:] > LEAST_SHARE * n * variance) + lowest
    if not len(strong):
        return None
    peak = int(strong[level[strong].argmax()])
    mean = max(_mean_about(level, peak), np.median(level) / math.log(2))
    if level[peak] <= (math.log(n) + PEAK_BEYOND_CHANCE) * mean:
        return None
    # The segments take up most of a slow season's first harmonic, which the values still have.
    whole = _power(_without_line(values, rows), rows, size)
    frequency = _fundamental(whole, _summit(power, peak), FEWEST_WAVES * size / (rows[-1] + 1))
    # Even cuts in a trend leave a sawtooth, which the values do not have.
    return size / frequency if _stands_out(whole, round(frequency)) else None


def wave_period(values: Floats, edges: list[int], rows: Integers) -> float | None:
    """Return the period in rows of a slow wave that fits better than the segments, if any."""
    by_segments = sum(len(part) * part.var() for part in np.split(values, edges[1:-1]))
    starts = np.arange(0, len(values), math.ceil(len(values) / WAVE_POINTS))
    rows, rest = rows - rows[0], _without_line(values, rows)
    places = rows[starts] * len(starts) // (rows[-1] + 1)
    size = WAVE_PADDING * len(starts)
    power = _power(np.add.reduceat(rest, starts), places, size)
    frequency = _summit(power, 1 + int(power[1:].argmax()))
    if frequency < FEWEST_WAVES * WAVE_PADDING:
        return None
    period = WAVE_PADDING * (int(rows[-1]) + 1) / frequency
    angles = 2 * np.pi * rows / period
    terms = np.column_stack([np.ones(len(rows)), rows / rows[-1], np.cos(angles), np.sin(angles)])
    left = ((rest - terms @ np.linalg.lstsq(terms, rest, rcond=None)[0]) ** 2).sum()
    return period if left < min(by_segments, (1 - WAVE_SHARE) * (rest * rest).sum()) else None


def _without_line(values: Floats, rows: Integers) -> Floats:
    times, centred = rows - rows.mean(), values - values.mean()
    rest: Floats = centred - times * ((times * centred).sum() / (times * times).sum())
    return rest


def _stands_out(power: Floats, index: int) -> bool:
    nearby = power[max(index - NEAREST, 0) : index + NEAREST + 1]
    return bool(power[index] > HARMONIC_HEIGHT * np.median(nearby))


def _power(values: Floats, rows: Integers, size: int) -> Floats:
    spaced = np.zeros(size)
    spaced[rows] = values
    return np.abs(np.fft.rfft(spaced)) ** 2


def _mean_about(power: Floats, peak: int) -> float:
    """Estimate the mean ordinate by the median, which peaks do not raise."""
    return float(np.median(power[max(peak - NEIGHBOURS, 0) : peak + NEIGHBOURS + 1])) / math.log(2)


def _summit(power: Floats, peak: int) -> float:
    """Place a peak between its ordinates, by a parabola."""
    if peak + 1 == len(power):
        return peak
    left, middle, right = np.sqrt(power[peak - 1 : peak + 2]).tolist()
    if middle <= max(left, right):
        return peak
    return float(peak + (right - left) / (2 * (2 * middle - left - right)))


def _fundamental(power: Floats, peak: float, lowest: float) -> float:
    """Return the whole fraction of the frequency `peak` that has the highest peak of its own."""
    best = peak
    for harmonic in range(2, min(int(peak / lowest), MOST_HARMONIC) + 1):
        index = round(peak / harmonic)
        if _stands_out(power, index) and power[index] > power[round(best)] / 2:
            best = peak / harmonic
    return best
