"""The flat and sloped segments of one column, and the noise about them.

Every price and cost is in units of twice the log-likelihood. The prices are set by simulation, so
that at the 5% level about 2 in 100 quiet series get a change here, whatever their noise.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.lines import Lines
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.model.outliers import SPIKE, cleaned, jitter

USUAL_LEVEL = 0.05  # the one that the prices are for
FEWEST_SLOPED = 5  # rows; in fewer, a slope is as likely to be a step
LONGEST_MOVE = 8  # rows; a real step can take a few, which the fit makes a segment of their own
# A stretch only leads from one segment to the next if it is this short beside both, or has so few
# rows and half their length.
BRIEF_SHARE, BRIEF_ROWS = 0.2, 6
OUTLIER_PRICE = SPIKE**2  # what a row costs at the point where it is set aside

# A fit with this many short segments has cut up the series' habit, and not found its changes.
CROWD = 8
SHORT_SHARE, FEWEST_SHORT, MOST_SHORT = 0.01, 10, 30  # of the rows, and within these numbers
MOST_DOUBLINGS = 8  # of the price of a change, to thin a crowd

# Smaller noise is rounding: of the sums over a steep line, and of values near 1.
SUM_ROUNDING, VALUE_ROUNDING = 1e-13, 1e-24
WANDERING = 0.8  # a phi at which the noise has visible swings of its own
NO_RETURN = 5  # a wander that could return fewer times than this shows no level to return to
ROW_SECONDS = 2e-6  # the rough cost of a fit


def surcharge(level: float) -> float:
    """Return how much more a change costs at `level` than at the usual one.

    The largest gain that noise gives has an exponential tail.
    """
    return 2 * math.log(USUAL_LEVEL / level)


class Rules(NamedTuple):
    """What a fit pays for. The kernel reads these in this order."""

    change: float = 8.5
    memory: float = 6  # more for a change, as dependence comes to decide the noise of a long mean
    slope: float = 8  # a little under a change, so a slow drift is seldom taken for a step
    brevity: float = 1.5  # for each segment, times the logarithm of how often it fits in the series
    autoregression: float = 3
    wander: float = 9  # under white noise
    least_variance: float = 0
    rows: float = 0  # that are no outliers


class Fit(NamedTuple):
    """A division into segments, and its noise. cython_ext/lines/filter.pxi defines that."""

    edges: list[int]
    phi: float
    white: float
    variance: float
    criterion: float
    price: float  # of a change


class Line(NamedTuple):
    """One segment of a fit."""

    cost: float
    level: float  # at its first row
    slope: float  # a step
    doubt: float  # the variance of the level at either end


class Trend:
    """Fits `values`, which are at most about 1 in their usual size, at times that count steps.

    Attributes
    ----------
    fit
        The best fit. `refit` replaces it.
    gain
        By how much the first fit's criterion beat that of the best fit without a change.
    """

    def __init__(
        self,
        values: Floats,
        ticks: Floats,
        level: float,
        min_size: int,
        workers: Workers,
        *,
        independent: bool = False,
    ) -> None:
        self.values, self.ticks, self.n, self.min_size = values, ticks, len(values), min_size
        self.clean, self._workers = cleaned(values, min_size), workers
        self._segments: tuple[Fit, list[Line]] | None = None
        self.weights = self.clean.weights
        steps = self.clean.values[1:] - self.clean.values[:-1]
        squares = np.minimum(steps * steps, (SPIKE * jitter(self.clean.values)) ** 2)
        step_variance = float(squares.sum()) / self.n
        rise = min(float(self.clean.values.var()), step_variance * self.n**2)
        self.rules = Rules(
            change=Rules().change + surcharge(level),
            least_variance=SUM_ROUNDING * self.n * rise + VALUE_ROUNDING,
            rows=int(np.count_nonzero(self.clean.kept)),
        )
        if independent:
            self.rules = self.rules._replace(autoregression=math.inf, wander=math.inf)
        self.lines = self._lines()
        best, steady = workers.call(self.lines.best, step_variance / 2, seconds=self._seconds)
        self.fit = Fit(*best)
        self.gain = steady - self.fit.criterion
        if self._is_crowded():
            self._thin_the_crowd()

    @property
    def criterion(self) -> float:
        """The fit's criterion over all the rows, so that fits with other outliers compare."""
        fit, outliers = self.fit, self.n - self.rules.rows
        each = math.log(fit.variance * (1 + fit.white)) + OUTLIER_PRICE
        return (
            fit.criterion
            + math.log(fit.variance)
            + self.rules.rows
            + outliers * each
            + self.clean.modes_price
        )

    @property
    def wanders(self) -> bool:
        """Whether the noise has swings that a reader could take for trends."""
        return self.fit.phi >= WANDERING

    @property
    def is_sloped(self) -> bool:
        """Whether any segment of the fit has a slope."""
        return any(line.slope for line in self.segments())

    @property
    def surprise(self) -> float:
        """The variance of a row, given those before it."""
        fit = self.fit
        if fit.phi == 0:
            return fit.variance
        return fit.variance * (fit.white + 0.5 + math.sqrt(0.25 + fit.white))

    def refit(self, edges: list[int]) -> None:
        """Take these edges, and fit the noise to them."""
        self.fit = Fit(*self._workers.call(self.lines.score, edges, seconds=self._seconds))

    def line(self, start: int, end: int, *, flat: bool = False) -> Line:
        """Fit the rows between two edges, under the fit's noise."""
        return Line(*self.lines.line(self.fit, start, end, math.inf if flat else self.rules.slope))

    def segments(self) -> list[Line]:
        """Return the fit's own lines."""
        if self._segments is None or self._segments[0] is not self.fit:
            self._segments = self.fit, [self.line(*ends) for ends in pairwise(self.fit.edges)]
        return self._segments[1]

    def curve(self) -> Floats:
        """Return the fit at each row."""
        curve = np.empty(self.n)
        for (start, end), line in zip(pairwise(self.fit.edges), self.segments(), strict=True):
            own = curve[start:end]
            own[:] = line.level + line.slope * (self.ticks[start:end] - self.ticks[start])
            if self.wanders and (1 - self.fit.phi) * (end - start) < NO_RETURN:
                own += (self.clean.values[start:end] - own).mean()
        return curve

    def is_brief(self, first: int, last: int) -> bool:
        """Say whether two inner edges, by their indices, are near beside their neighbours."""
        edges = self.fit.edges
        beside = min(edges[first] - edges[first - 1], edges[last + 1] - edges[last])
        rows = edges[last] - edges[first]
        return rows < BRIEF_SHARE * beside or rows <= min(BRIEF_ROWS, beside / 2)

    def halfway(self, first: int, last: int, *, outliers: bool = False) -> int:
        """Return the row, from `first` to `last`, at which the values reach their new level.

        With `outliers`, the rows between count as they came, and not as they were cleaned.
        """
        values = self.clean.values
        between = (self.values if outliers else values)[first:last]
        nearer_old = np.abs(between - values[first - 1]) < np.abs(between - values[last])
        return first + int(np.count_nonzero(nearer_old))

    def innovations(self, edges: list[int], *, flat: bool = False) -> Floats:
        """Return what is new in each row about the lines between `edges`, outliers left out."""
        parts = []
        for start, end in pairwise(edges):
            line = self.line(start, end, flat=flat)
            parts.append(self.lines.innovations(self.fit, start, end, line.level, line.slope))
        return np.concatenate(parts)

    def leftover(
        self, edges: list[int], *, flat: bool = False, modes: bool = True, whiten: bool = True
    ) -> Floats:
        """Return the `innovations` with the outliers put back, and the `modes` if it has two."""
        rows, values = slice(edges[0], edges[-1]), self.values if modes else self.clean.one_mode
        if self.fit.phi == 0 or not whiten:  # the shorter way keeps equal values equal
            parts = []
            for start, end in pairwise(edges):
                line, since = self.line(start, end, flat=flat), self.ticks[start:end]
                parts.append(values[start:end] - line.level - line.slope * (since - since[0]))
            return np.concatenate(parts)
        outliers = values[rows] - self.clean.values[rows]
        return self.innovations(edges, flat=flat) + outliers / math.sqrt(1 + self.fit.white)

    @property
    def _seconds(self) -> float:
        return self.n * ROW_SECONDS

    def _lines(self) -> Lines:
        values, rules = self.clean.values, tuple(self.rules)
        return Lines(values, self.ticks, self.weights, self.min_size, FEWEST_SLOPED, rules)

    def _is_crowded(self) -> bool:
        short = min(max(SHORT_SHARE * self.n, FEWEST_SHORT), MOST_SHORT)
        return sum(end - start < short for start, end in pairwise(self.fit.edges)) >= CROWD

    def _thin_the_crowd(self) -> None:
        """Raise the price of a change until the noise has taken in what the series does often."""
        for _ in range(MOST_DOUBLINGS):
            self.rules = self.rules._replace(change=self.rules.change + self.fit.price)
            self.lines = self._lines()
            self.refit([0, self.n])
            for _ in range(2):
                self.refit(
                    self._workers.call(self.lines.divide, self.fit, [], seconds=self._seconds)
                )
            if not self._is_crowded():
                return
        self.refit([0, self.n])
