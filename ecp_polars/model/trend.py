"""The flat and sloped segments of a column, and the noise about them.

Penalties and deviances are in units of twice the log-likelihood.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.lines import Lines
from ecp_polars._kernels.order import running_quantile
from ecp_polars.model.criteria import Criteria
from ecp_polars.model.robust import (
    NEIGHBOURHOOD,
    despiked,
    differences,
    median,
    scale_of,
    winsorised,
)
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

FEWEST_SLOPED = 5  # rows; in fewer, a slope is as likely to be a step
SLOPE_PENALTY = 7.5  # a little under that of a change, so a slow drift is seldom taken for a step
FAINTEST_RISE = 0.8  # standard deviations over a segment; as a step, less is under the floor
NOISE_PENALTIES = (3, 9)  # of AR(1), and of AR(1) plus white noise: about 3 and 6 a parameter
PERSISTENT = 0.9  # an autocorrelation at which the noise is seen as movements of the level
LONGEST_BASELINE = 250  # rows a side of a running median, whose cost grows with them
SUM_ROUNDING = 1e-13  # the relative error of a sum of squares, for each row
ROW_SECONDS = 2e-6  # the rough cost of a fit


class Noise(NamedTuple):
    """AR(1) plus white noise. cython_ext/lines/filter.pxi defines it."""

    phi: float
    white: float  # a variance, in units of `variance`
    variance: float  # of the innovations of the AR(1) process
    deviance: float = 0.0  # of the segments about which it was fitted

    @property
    def is_persistent(self) -> bool:
        """Whether it has long swings, so that a line says little of the level at a given row."""
        return self.phi >= PERSISTENT

    @property
    def is_smooth(self) -> bool:
        """Whether it is also calm from row to row, so that the nearest rows show the level."""
        return self.is_persistent and self.white < 1

    @property
    def innovation_variance(self) -> float:
        """The variance of a row, given those before it."""
        excess = 1 + self.white * (1 + self.phi**2)
        root = math.sqrt(max(excess**2 - 4 * (self.phi * self.white) ** 2, 0))
        return self.variance * (excess + root) / 2

    def memory(self, n: int) -> float:
        """Return the share of the variance of a mean of `n` rows that comes from dependence."""
        marginal = 1 / (1 - self.phi**2)
        long_run = min(1 / (1 - self.phi) ** 2, marginal * n)
        return 1 - (marginal + self.white) / (long_run + self.white)


INDEPENDENT = Noise(0, 0, 1)


class Line(NamedTuple):
    """One segment."""

    cost: float
    level: float  # at its first row
    slope: float  # for one step
    level_variance: float  # at either end


class Trend:
    """Fits lines to `values`, which are about 1 in size, at `ticks` that count steps.

    The `known` edges must include every large step. Between them, outliers are winsorised and the
    noise has its own size. The methods use the `noise` about those edges, unless given another.
    """

    def __init__(
        self,
        values: Floats,
        ticks: Floats,
        weights: Floats,
        known: list[int],
        least_noise: float,
        criteria: Criteria,
        workers: Workers,
    ) -> None:
        self.values, self.ticks, self.n, self._workers = values, ticks, len(values), workers
        self.clean, variances = _cleaned(values, np.sqrt(weights), known, criteria.min_size)
        self.given_weights, self.weights = weights, weights / variances
        # Least squares mislead where one value, such as zero, fills the rows and others are few.
        self.has_an_atom = 3 * np.count_nonzero(values == median(values)) > self.n
        levels = np.unique(values)
        is_extreme = median(values) in (levels[0], levels[-1])  # unlike that of a coarse gauge
        self.is_sparse = self.has_an_atom and is_extreme and len(levels) < self.n / 10
        min_sloped = self.n + 1 if self.is_sparse else FEWEST_SLOPED
        self.lines = Lines(self.clean, ticks, self.weights, min_sloped, SLOPE_PENALTY)
        self._penalties = (math.inf, math.inf) if criteria.independent else NOISE_PENALTIES
        within = max(float(self.clean[start:end].var()) for start, end in pairwise(known))
        self.least_variance = least_noise**2 + SUM_ROUNDING * self.n * within
        self.known, self.noise = known, self.noise_about(known)

    def noise_about(self, edges: list[int]) -> Noise:
        """Fit the noise about the segments between `edges`."""
        arguments, seconds = (edges, self._penalties, self.least_variance), self.n * ROW_SECONDS
        return Noise(*self._workers.call(self.lines.noise, *arguments, seconds=seconds))

    def line(self, start: int, end: int, noise: Noise | None = None) -> Line:
        """Fit one segment. A slope that is lost in the noise counts only toward the cost."""
        line = Line(*self.lines.line(noise or self.noise, start, end))
        times = self.ticks[start:end] - self.ticks[start]
        if 0 < abs(line.slope) * times[-1] < FAINTEST_RISE * self.clean[start:end].std():
            return line._replace(level=line.level + line.slope * times.mean(), slope=0)
        return line

    def curve(self, edges: list[int], noise: Noise | None = None) -> Floats:
        """Return the lines between `edges`, at each row."""
        parts = []
        for start, end in pairwise(edges):
            line = self.line(start, end, noise)
            part = line.level + line.slope * (self.ticks[start:end] - self.ticks[start])
            if (noise or self.noise).is_persistent:  # a random walk's line only joins its ends
                part += (self.clean[start:end] - part).mean()
            parts.append(part)
        return np.concatenate(parts)

    def innovations(self, edges: list[int], values: Floats | None = None) -> Floats:
        """Return what is new in each row of the `values`, by default the clean ones."""
        parts, lines, noise = [], self.lines, self.noise
        if values is not None:
            lines = Lines(values, self.ticks, self.weights, FEWEST_SLOPED, 0)
        for start, end in pairwise(edges):
            line = self.line(start, end) if values is None else lines.line(noise, start, end)
            parts.append(lines.innovations(noise, start, end, line[1], line[2]))
        return np.concatenate(parts) * math.sqrt(noise.innovation_variance / noise.variance)


def _baseline(values: Floats) -> Floats:
    """Return a running median, whose window shrinks at the ends so that it keeps to a slope."""
    n, baseline = len(values), running_quantile(values, 2, 1 / 2)
    if n > 8:
        baseline[:2] += (baseline[2] - baseline[4]) * np.array([1, 1 / 2])
        baseline[-2:] += (baseline[-3] - baseline[-5]) * np.array([1 / 2, 1])
    widest = min(max(2 * NEIGHBOURHOOD, n // 10), LONGEST_BASELINE, (n - 1) // 2)
    for reach in (widest // 4, widest):
        if reach > 2:
            baseline[reach : n - reach] = running_quantile(values, reach, 1 / 2)[reach : n - reach]
    return baseline


def _cleaned(
    values: Floats, precisions: Floats, edges: list[int], min_size: int
) -> tuple[Floats, Floats]:
    """Winsorise each segment about its running median. Also give its noise a relative variance."""
    clean, sizes = np.empty(len(values)), np.zeros(len(values))
    for start, end in pairwise(edges):
        part, half = values[start:end], (end - start) // 2
        baseline = _baseline(part)
        deviations = winsorised((part - baseline) * precisions[start:end])
        noise = scale_of(differences(deviations)) if half >= min_size else math.inf
        if 2 * noise < scale_of(deviations):  # in a smooth series, a spike lies within those limits
            deviations = despiked(deviations, min_size, noise)
        clean[start:end] = baseline + deviations / precisions[start:end]
        if end - start > 1:
            errors = np.hypot(1 / precisions[start + 1 : end], 1 / precisions[start : end - 1])
            sizes[start + 1 : end] = np.abs(differences(clean[start:end])) / errors
    # A short segment's own estimate is pooled with a few rows' worth of the usual one.
    usual, lengths = sizes.mean(), np.diff(edges)
    if not usual:
        return clean, np.ones(len(values))
    totals = np.add.reduceat(sizes / usual, edges[:-1]) + FEWEST_SLOPED
    return clean, (totals / (lengths - 1 + FEWEST_SLOPED)).repeat(lengths) ** 2
