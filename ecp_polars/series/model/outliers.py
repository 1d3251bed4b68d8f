"""Setting aside the spikes and bursts of a column, and weighing its rows by their noise.

A lone spike is no change. Nor is a burst that the series has again and again: a change is unusual
for its series, in size or in length.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import running_mean, running_quantile
from ecp_polars.series.arrays import Flags, Floats, Integers

# A high quantile of the steps between rows sees a second mode, and still ignores 10% of spikes.
STEP_SHARE, NORMAL_STEP = 0.8, 1.81  # that quantile, and its size in normal standard deviations
NORMAL_DEVIATION = 0.6745  # the median absolute one, likewise
NORMAL_BEND = 1.95  # the mean absolute second difference, likewise
SPIKE = 3.5  # standard deviations from the running median: one normal row in a few thousand

# The noise about a row is the mean bend of its neighbours, with those of steps and spikes cut.
NEIGHBOURS, USUAL_SHARE, MOST_OF_USUAL = 15, 0.75, 2.5
CHANCE_UNEVENNESS = 0.03  # the variance of its logarithm, as even normal noise gives it
LEAST_SCALE = 0.5  # of the mean, so that a stretch without noise does not decide everything

BURST = 4  # standard deviations from the baseline
BASELINE_REACH = 30  # rows, so bursts as long as the published methods' shortest segment show
BASELINE_BURSTS = 5  # its reach in mean bursts, once those are known
IDLE_SHARE = 0.1  # of the rows, which even a crowd of bursts leaves at the baseline
FEWEST_PEERS = 4  # other bursts of at least half the height, which make one a habit
CHANCE_BURSTS = 2e-4  # for each row; dependent normal noise has fewer by itself
SUDDEN_SHARE = 0.6  # of its height, which a burst climbs or falls in one row unless that is huge
UNUSUAL_LENGTH = 0.002  # the chance of so long a burst among its peers

# Kurtosis less squared skewness is 1 for two values, 1.5 for a wave and 3 for normal noise.
TWO_MODES = 1.4
MODE_TAIL = 0.02  # of the rows at each end, which are cut before that is measured
LEAST_FLIPS = 0.15  # of the rows; modes that last longer are bursts or changes

FEWEST_KEPT = 1 / 3  # of the rows; were fewer left, the others would be no outliers
NO_WEIGHT = 1e-6  # not zero, so that every segment has a level


class Cleaned(NamedTuple):
    """A column with its baseline in place of its outliers."""

    values: Floats
    kept: Flags  # the rows that are no outliers
    scale: Floats  # the size of the noise about each row, relative to the usual
    bursty: bool
    one_mode: Floats  # the values with their outliers, and with a second mode moved onto the first
    modes_price: float  # twice the negative log-likelihood of which row is in which; 0 with one

    @property
    def weights(self) -> Floats:
        """What each row counts for in a fit."""
        return np.where(self.kept, 1 / (self.scale * self.scale), NO_WEIGHT)


def quantile(values: Floats, share: float) -> float:
    """Return a quantile without interpolation, which is far quicker on a short series."""
    rank, own = int(share * len(values)), values.copy()
    own.partition(rank)
    return float(own[rank])


def jitter(values: Floats) -> float:
    """Return the standard deviation that the steps between rows suggest."""
    return quantile(np.abs(values[1:] - values[:-1]), STEP_SHARE) / NORMAL_STEP


def cleaned(values: Floats, min_size: int) -> Cleaned:
    """Set aside the bursts that are a habit, and whatever lasts fewer than `min_size` rows."""
    values, price = _with_one_mode(values)
    usual, noise = jitter(values), _local_noise(values)
    baseline = running_quantile(values, min_size - 1, 0.5)
    departures = np.abs(values - baseline)
    outlying = departures > SPIKE * np.maximum(usual, noise)
    if outlying.any():
        # Beside a step against a slope, the median is that of a row a few steps back.
        slopes = running_quantile(np.diff(values, prepend=values[0]), NEIGHBOURS, 0.5)
        outlying &= departures > min_size * np.abs(slopes)
    bursty = False
    if len(values) >= 2 * BASELINE_REACH:
        wide = running_quantile(values, BASELINE_REACH, 0.5)
        habitual, lengths = _bursts(values, wide, usual)
        lengths = lengths[lengths >= min_size]
        bursty = len(lengths) >= max(FEWEST_PEERS - 1, CHANCE_BURSTS * len(values))
        if bursty:
            upward = np.sign(values - wide)[habitual].sum() >= 0
            wide = _between_bursts(values, int(BASELINE_BURSTS * lengths.mean()), upward)
            habitual = _bursts(values, wide, usual)[0]
        else:  # a stretch that is merely noisier keeps its rows
            habitual &= np.abs(values - wide) > BURST * noise
        if habitual.any():
            # Between bursts that crowd together, the narrow median is a burst too.
            crowded = running_mean(habitual.astype(np.float64), 2 * min_size - 1) > 0
            baseline, outlying = np.where(crowded, wide, baseline), outlying | habitual
    if not 0 < np.count_nonzero(outlying) <= (1 - FEWEST_KEPT) * len(values):
        return Cleaned(values, np.ones(len(values), bool), _scales(noise), False, values, price)
    kept = ~outlying
    if bursty:
        noise = _local_noise(values[kept])[np.maximum(kept.cumsum() - 1, 0)]
    clean = np.where(kept, values, baseline)
    # A step must not lie in a row without weight, where a wander would take it up for nothing.
    kept[1:] |= np.abs(baseline[1:] - baseline[:-1]) > SPIKE * np.maximum(usual, noise[1:])
    return Cleaned(clean, kept, _scales(noise), bursty, values, price)


def _with_one_mode(values: Floats) -> tuple[Floats, float]:
    """If the rows flip between two levels, as timings do, move the rarer onto the other."""
    n = len(values)
    if n < 2 * BASELINE_REACH:
        return values, 0
    ends = [int(MODE_TAIL * n), n - 1 - int(MODE_TAIL * n)]
    low, high = np.partition(values, ends)[ends].tolist()
    rest = np.minimum(np.maximum(values, low), high)
    rest -= rest.sum() / n
    squares = rest * rest
    variance, third = float(squares.sum()) / n, float((squares * rest).sum()) / n
    if not (squares * squares).sum() / n * variance - third**2 < TWO_MODES * variance**3:
        return values, 0
    upper = rest > third / variance / 2  # halfway between two values with these moments
    flips = np.flatnonzero(upper[1:] != upper[:-1])
    if len(flips) < LEAST_FLIPS * n:
        return values, 0
    gap = quantile(np.abs(values[flips + 1] - values[flips]), 0.5)
    share = np.count_nonzero(upper) / n
    price = -2 * n * (share * math.log(share) + (1 - share) * math.log(1 - share))
    return values - gap * upper if share < 1 / 2 else values + gap * ~upper, price


def _local_noise(values: Floats) -> Floats:
    bends = np.zeros(len(values))
    if len(values) > 2:
        bends[1:-1] = np.abs(values[2:] - 2 * values[1:-1] + values[:-2])
        bends[0], bends[-1] = bends[1], bends[-2]
    most = MOST_OF_USUAL * running_quantile(bends, NEIGHBOURS, USUAL_SHARE)
    return running_mean(np.minimum(bends, most), 2 * NEIGHBOURS + 1) / NORMAL_BEND


def _scales(noise: Floats) -> Floats:
    """Shrink the differences of the local noise by as much as chance would explain."""
    n, total = len(noise), noise.sum()
    if not total > 0:
        return np.ones(n)
    logs = np.log(np.maximum(noise * (n / total), LEAST_SCALE))
    logs -= logs.sum() / n
    variance = (logs * logs).sum() / n
    if variance <= CHANCE_UNEVENNESS:
        return np.ones(n)
    scales: Floats = np.exp(logs * (1 - CHANCE_UNEVENNESS / variance))
    return scales


def _between_bursts(values: Floats, reach: int, upward: bool) -> Floats:
    """Return a baseline that holds where bursts fill most of the rows.

    A low quantile ignores them but moves the steps, which a high quantile of it then moves back.
    """
    share = IDLE_SHARE if upward else 1 - IDLE_SHARE
    reach = max(reach, BASELINE_REACH)
    return running_quantile(running_quantile(values, reach, share), reach, 1 - share)


def _bursts(values: Floats, baseline: Floats, usual: float) -> tuple[Flags, Integers]:
    """Return the rows of the habitual bursts, and their lengths."""
    departures = values - baseline
    sizes = np.abs(departures)
    far = sizes > BURST * max(usual, quantile(sizes, 0.5) / NORMAL_DEVIATION)
    if np.count_nonzero(far) <= FEWEST_PEERS:
        return np.zeros(len(values), bool), np.empty(0, np.int64)
    sides = np.sign(departures) * far
    starts = np.flatnonzero(np.diff(sides, prepend=np.inf))
    lengths = np.diff(starts, append=len(values))
    heights = np.add.reduceat(sizes, starts) / lengths
    habitual = np.zeros(len(starts), bool)
    for side in (-1, 1):
        runs = np.flatnonzero(sides[starts] == side)
        habitual[runs] = _habitual(heights[runs], lengths[runs], len(values))
    # A long random walk strays as far from its baseline now and then, but step by step.
    steps = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    steepest = np.maximum.reduceat(np.maximum(steps[:-1], steps[1:]), starts)
    habitual &= steepest > np.minimum(SUDDEN_SHARE * heights, 2 * SPIKE * usual)
    return habitual.repeat(lengths), lengths[habitual]


def _habitual(heights: Floats, lengths: Integers, n: int) -> Flags:
    """Say which bursts have peers, and are no longer than those make likely."""
    order = np.argsort(-heights, kind="stable")
    peers = np.searchsorted(-heights[order], -heights / 2, "right") - 1
    rows = lengths[order].cumsum()[peers] - lengths
    # The chance that a burst goes on for another row: as its peers did, or by coincidence.
    going_on = np.maximum((rows - peers) / np.maximum(rows, 1), rows / n)
    likely = (peers + 1) * going_on ** (lengths - 1) > UNUSUAL_LENGTH
    habitual: Flags = likely & (peers >= FEWEST_PEERS)
    return habitual
