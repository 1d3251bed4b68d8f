"""Plain steps: those that stand clear of everything else in their series.

A contrast is the trimmed mean of a window of rows after a cut, less that of a window before it.
Far too many steps are proposed. The contrasts that straddle none of them are the rivals, and show
what the series does by itself at each window length. A step must exceed, at some length,

- a multiple of the rivals' scale, which makes it significant whatever the dependence; and
- if the series soon returns to its old level, the largest rival too, so that a habit is no change.

The weakest steps are dropped and become rivals, until all that are left pass.
"""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import steps as kernel
from ecp_polars._kernels.lines import Lines
from ecp_polars._kernels.order import group_medians, running_mean
from ecp_polars.model.contrasts import Contrasts, Years, contrasts_of
from ecp_polars.model.criteria import RARITY_MARGIN, Criteria
from ecp_polars.model.robust import (
    MEAN_SIZE,
    NEIGHBOURHOOD,
    despiked,
    differences,
    local_noise,
    median,
    scale_of,
)
from ecp_polars.model.trend import INDEPENDENT, ROW_SECONDS
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats, Integers

# Each is about 1.4 times the last, so every length has a window that sees most of it.
WINDOWS = (1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112)
PROPOSAL_PENALTY = 12  # in twice the log-likelihood; low enough to propose whatever could pass
QUIETEST = 0.3  # of the usual noise; a stretch that is quieter still makes no step plainer
LOCAL_HANDICAP = 1.2  # the local noise is a rough estimate, and gives a step a second chance
FEWEST_WINDOWS = 4  # rivals that do not overlap, to measure a scale; with fewer it is extrapolated
EXTRAPOLATION_MARGIN = 0.1  # added to the power of the window length by which the scale grows
BEYOND_RIVALS = 1.2  # times the largest rival
RETURN = 0.3  # of a step; a level this near to the old one is the old one again
END = 4
GAMMA = 0.6
MINW = 1
LASTS = 1
FDR = 1
TWICE = 15
SM = 1
SIG2 = 1
RATIO = 4
BRIEF = 15
RES = 1
DEBUG = 0
WINS = 2.5
MOST_BURSTS = 4  # brief excursions; more are a habit, even if nothing smaller rivals them


class Step(NamedTuple):
    """The first row of a new level."""

    row: int
    excess: float  # the logarithm of how much rarer it is than the level of the test


def plain_steps(
    values: Floats, least_noise: float, years: Years | None, criteria: Criteria, workers: Workers
) -> list[Step]:
    """Find the plain steps in `values`, which are about 1 in size."""
    n, min_size = len(values), criteria.min_size
    noise = max(scale_of(differences(values)), least_noise)
    local = np.maximum(local_noise(values), QUIETEST * noise)
    edges = _proposed(values, np.minimum(local, noise), min_size, workers)
    if len(edges) == 2:
        return []
    # The first window is too short for a step, and only gives rivals.
    windows = np.array([w for w in WINDOWS if min(min_size, 3) - 1 <= w <= n // 2])
    judge = _Judge(values, contrasts_of(values, windows, years), noise, local, criteria)
    while len(edges) > 2:
        workers.check()
        scores, reaches = judge.scores(edges)
        if DEBUG and len(scores) < 25: print(' '.join(f'{t}:{s:.1f}' + '*' * int(r) for t, s, r in zip(edges[1:], scores, judge._excursions(edges)[0])))
        if scores.min() >= 1:
            excesses = criteria.rarity * (scores**2 - 1)
            return list(map(Step, edges[1:-1].tolist(), excesses.tolist()))
        dropped = _weakest(scores)
        has_more_room = np.convolve(dropped, [1, 0, 1])[1:-1] > 0
        edges = np.array([0, *edges[1:-1][~dropped], n])
        kernel.relocate(values, edges, (reaches * has_more_room)[~dropped], min_size)
    return []


def _proposed(values: Floats, noise: Floats, min_size: int, workers: Workers) -> Integers:
    """Cut the values into flat segments, as if the noise were independent."""
    n = len(values)
    rows = np.arange(n, dtype=np.float64)
    lines = Lines(despiked(values, min_size, noise), rows, 1 / noise**2, n + 1, math.inf)
    arguments = INDEPENDENT, PROPOSAL_PENALTY, min_size
    return np.array(workers.call(lines.partition, *arguments, seconds=n * ROW_SECONDS))


def _weakest(scores: Floats) -> Flags:
    """Mark the weaker half of the failing steps, but never two neighbours, which cramp each other."""
    beside = np.concatenate([[np.inf], scores, [np.inf]])
    is_lowest = (scores <= beside[:-2]) & (scores < beside[2:])
    weakest: Flags = is_lowest & (scores <= median(scores[scores < 1]))
    return weakest


class _Judge:
    """Scores steps by their contrast over its threshold, so that those from 1 up pass."""

    def __init__(
        self, values: Floats, contrasts: Contrasts, noise: float, local: Floats, criteria: Criteria
    ) -> None:
        self._values, self._contrasts, self._criteria = values, contrasts, criteria
        self._local, self._has_bursts = local, False
        soft = np.minimum(local, running_mean(local, 61)) if MINW else local
        self._soft = np.where(soft > noise, noise * (soft / noise) ** GAMMA, soft)
        steps = np.abs(np.diff(values))
        self._resolution = min(noise, steps[steps > 0].min())

    def scores(self, edges: Integers) -> tuple[Floats, Integers]:
        """Return each step's best score, and the rows a side within which it may be moved."""
        windows, cuts, lengths = self._contrasts.windows, edges[1:-1], np.diff(edges)
        shorter, longer = np.sort([lengths[:-1], lengths[1:]], axis=0)
        heights, (returns, is_lone) = self._heights(cuts, shorter), self._excursions(edges)
        errors, rivals = self._errors_and_rivals(edges)
        is_brief = (shorter <= NEIGHBOURHOOD) | (RATIO * shorter < longer) | self._has_bursts
        least = np.maximum(rivals * (is_lone | (returns & is_brief)), self._criteria.effect_floor * self._local[cuts])

        # The largest of m normal values is about the root of 2 ln m. A step near the newest row has
        # few other places to be, and one of many that pass is less likely to be false.
        places = np.minimum(edges[-1], END * (edges[-1] - cuts)) / windows[:, None]
        rarities = np.log(places.clip(min=1)) + self._criteria.rarity
        scores = heights / np.maximum(np.sqrt(2 * rarities) * errors, least)
        passing = np.count_nonzero(scores.max(axis=0) >= 1)
        rarities -= min(math.log(max(passing, 1)), RARITY_MARGIN) * FDR
        scores = heights / np.maximum(np.sqrt(2 * rarities) * errors, least)
        best = scores.max(axis=0)

        is_burst = (returns | is_lone) & (2 * shorter < longer)
        if best.min() >= 1 and np.count_nonzero(is_burst) > 2 * MOST_BURSTS:
            self._has_bursts = True
            best[is_burst & (best <= median(best[is_burst]))] = 0
        return best, np.minimum(np.maximum(windows[scores.argmax(axis=0)], 2 * NEIGHBOURHOOD), shorter)

    def _heights(self, cuts: Integers, shorter: Integers) -> Floats:
        """Return each step's contrast in the windows that fit between its neighbours, else 0.

        It counts only as far as it lasts in windows twice as long, where those fit too. Whole
        numbers get a continuity correction.
        """
        fits = self._contrasts.windows[:, None] <= shorter
        heights: Floats = self._contrasts.unexplained[:, cuts] * fits
        if LASTS:
            heights[:-2] = np.where(fits[2:], np.minimum(heights[:-2], heights[2:]), heights[:-2])
        heights[0] = 0
        return (heights - self._resolution / 2).clip(min=0)

    def _errors_and_rivals(self, edges: Integers) -> tuple[Floats, Floats]:
        """Return for each window and step the standard error, and a contrast beyond its rivals."""
        windows, sizes, unexplained = self._contrasts
        local = self._local[edges[1:-1]]
        means = kernel.rivals(sizes, unexplained, self._soft, windows, edges, WINS)[1]
        counts, _, largest, relative = kernel.rivals(sizes, unexplained, self._local, windows, edges, WINS)
        # Independent noise gives the least error. Few rivals give a rough one, as in a t test.
        errors = np.maximum(means / MEAN_SIZE, MEAN_SIZE * np.sqrt(2 / windows))
        allowances = 1 + 2 * windows / (counts + 2 * windows)
        last = max(int(np.count_nonzero(counts >= FEWEST_WINDOWS * windows)) - 1, 1)
        power = 0.0
        if last > 1:  # from -1/2 for independent rows to 1/2 for a random walk
            power = math.log(errors[last] / errors[1]) / math.log(windows[last] / windows[1])
            power = min(max(power, -1 / 2), 1 / 2) + EXTRAPOLATION_MARGIN
        extrapolated = errors[last] * (windows[last:] / windows[last]) ** power
        errors[last:], allowances[last:] = np.maximum(errors[last:], extrapolated), allowances[last]

        # A step in a quiet stretch need only beat the rivals as they compare with their own noise.
        rivals = np.minimum(largest[:, None], LOCAL_HANDICAP * relative[:, None] * local)
        # An excursion is not unusual for being a little longer than a rival, nor a long one twice.
        rivals[1:] = np.maximum(rivals[1:], rivals[:-1])
        rivals[1:] = np.maximum(rivals[1:], rivals[:-1] * (windows[1:, None] > NEIGHBOURHOOD))
        return (allowances * errors)[:, None] * self._soft[edges[1:-1]], BEYOND_RIVALS * rivals

    def _excursions(self, edges: Integers) -> tuple[Flags, Flags]:
        """Mark the steps that are one end of an excursion, and those that lack the other end."""
        count, cuts = len(edges) - 1, edges[1:-1]
        levels = group_medians(self._values, np.arange(count).repeat(np.diff(edges)), count)
        sizes = np.abs(np.diff(levels))
        returns: Flags = np.minimum(cuts, edges[-1] - cuts) <= NEIGHBOURHOOD  # it may yet
        for apart in (2, 3):  # an excursion may have two levels
            gaps = np.abs(levels[apart:] - levels[:-apart])
            returns[: len(gaps)] |= gaps < RETURN * sizes[: len(gaps)]
            returns[apart - 1 :] |= gaps < RETURN * sizes[apart - 1 :]
        return returns, 2 * sizes < self._contrasts.sizes[1, cuts]
