"""Scoring proposed steps against the contrasts that their series has elsewhere."""

import math

import numpy as np

from ecp_polars._kernels import steps as kernel
from ecp_polars._kernels.order import group_medians, running_mean, running_quantile
from ecp_polars.model.contrasts import Contrasts
from ecp_polars.model.criteria import HABIT, RARITY_MARGIN, Criteria
from ecp_polars.model.robust import MEAN_SIZE, NEIGHBOURHOOD, median
from ecp_polars.model.scale import Scale
from ecp_polars.series.arrays import Flags, Floats, Integers

FEWEST_WINDOWS = 4  # rivals that do not overlap, to measure an error; else it is extrapolated
BEYOND_RIVALS = 1.2  # times the largest rival
RETURN = 0.3  # of a step; a level this near to the old one is the old one again
BRIEF = 4  # an excursion is brief if the stretch beside it is so many times longer


class Rivals:
    """Scores steps by their contrast over its threshold, so that those from 1 up pass."""

    def __init__(
        self,
        values: Floats,
        scale: Scale,
        contrasts: Contrasts,
        noise: float,
        local: Floats,
        criteria: Criteria,
    ) -> None:
        """`noise` is the usual standard deviation, and `local` that about each row."""
        self._values, self._contrasts, self._criteria = values, contrasts, criteria
        self._scale, self._local, self._has_bursts = scale, local, False
        # A step makes the noise about it seem louder, but not that of a wider stretch.
        calmer = np.minimum(local, running_mean(local, 4 * NEIGHBOURHOOD + 1))
        self._noise = _pooled(calmer, noise)
        self._resolution = min(noise, _smallest_move(values))

    def scores(self, edges: Integers) -> tuple[Floats, Integers]:
        """Return each step's best score, and the rows a side within which it may be moved."""
        windows, cuts, lengths = self._contrasts.windows, edges[1:-1], np.diff(edges)
        shorter, longer = np.sort([lengths[:-1], lengths[1:]], axis=0)
        heights = self._heights(cuts, shorter)
        returns, is_lone = self._excursions(edges)
        errors, rivals = self._errors_and_rivals(edges)
        is_brief = (shorter <= NEIGHBOURHOOD) | (BRIEF * shorter < longer)
        # Many tall excursions are a habit, even while they are all still taken for steps.
        is_burst = (returns | is_lone) & is_brief & (2 * shorter < longer)
        is_tall = (heights / errors).max(axis=0) > 2 * self._criteria.rarity
        self._has_bursts |= int(np.count_nonzero(is_burst & is_tall)) > 2 * HABIT

        # The longest of many bursts is well beyond the next, so there the margin counts twice. But
        # their tails are far lighter than their size suggests, so to beat them all is enough.
        beyond = self._scale.enlarged(rivals, BEYOND_RIVALS ** (2 if self._has_bursts else 1))
        most = beyond.max(axis=0) if self._has_bursts else np.inf
        floor = self._criteria.effect_floor * self._local[cuts]
        least = np.maximum(beyond * (is_lone | (returns & is_brief)), floor)
        # The largest of m normal values is about the root of 2 ln m. A step near the newest row has
        # few other places to be, and one of many that pass is less likely to be false.
        places = np.minimum(edges[-1], BRIEF * (edges[-1] - cuts)) / windows[:, None]
        rarities = np.log(places.clip(min=1)) + self._criteria.rarity
        scores = heights / np.maximum(np.minimum(np.sqrt(2 * rarities) * errors, most), least)
        passing = int(np.count_nonzero(scores.max(axis=0) >= 1))
        rarities -= min(math.log(max(passing, 1)), RARITY_MARGIN)
        scores = heights / np.maximum(np.minimum(np.sqrt(2 * rarities) * errors, most), least)

        best = scores.max(axis=0)
        if best.min() >= 1:  # the dearer checks wait until all the steps pass
            best[[self._is_a_streak(*edges[k : k + 3]) for k in range(len(cuts))]] = 0
        if best.min() >= 1 and np.count_nonzero(is_burst) > 2 * HABIT:
            self._has_bursts, tallest = True, heights.max(axis=0)
            best[is_burst & (tallest <= median(tallest[is_burst]))] = 0
        return best, np.maximum(windows[scores.argmax(axis=0)], 2 * NEIGHBOURHOOD)

    def are_lone(self, edges: Integers) -> Flags:
        """Mark the steps that are soon undone, with no second step to undo them."""
        return self._excursions(edges)[1]

    def _is_a_streak(self, start: int, cut: int, end: int) -> bool:
        """Say whether a step's few rows may be a chance run of values that its other side has too.

        The contrast of a few rows is far from normal where the noise has modes or is mostly zero.
        This is a sign test, which assumes no shape.
        """
        reach = self._contrasts.windows[-1]
        usual = self._values[max(start, cut - reach) : cut]
        few = self._values[cut : min(end, cut + reach)]
        if cut - start < end - cut:
            usual, few = few[::-1].copy(), usual
        if len(few) > 2 * NEIGHBOURHOOD or len(usual) <= len(few):
            return False
        baseline = running_quantile(usual.copy(), NEIGHBOURHOOD, 1 / 2)
        sign = np.sign(median(few) - baseline[-1])
        heights = np.sort(sign * (few - baseline[-1]))[::-1]
        shares = (sign * (usual - baseline) >= heights[:, None]).mean(axis=1)
        # A bound on the chance that k of so few rows reach the k-th height, for any majority k.
        counts = range(len(few) // 2 + 1, len(few) + 1)
        chance = min(math.comb(len(few), k) * shares[k - 1] ** k for k in counts)
        return bool(chance * len(usual) / len(few) > math.exp(-self._criteria.rarity))

    def _heights(self, cuts: Integers, shorter: Integers) -> Floats:
        """Return each step's contrast in the windows that fit between its neighbours, else 0.

        It counts only as far as it lasts in windows twice as long, where those fit too. Whole
        numbers get a continuity correction.
        """
        fits = self._contrasts.windows[:, None] <= shorter
        heights: Floats = self._contrasts.unexplained[:, cuts] * fits
        heights[:-2] = np.where(fits[2:], np.minimum(heights[:-2], heights[2:]), heights[:-2])
        heights[0] = 0
        return (heights - self._resolution / 2).clip(min=0)

    def _errors_and_rivals(self, edges: Integers) -> tuple[Floats, Floats]:
        """Return for each window and step the standard error, and the largest rival."""
        (windows, sizes, unexplained), cuts = self._contrasts, edges[1:-1]
        counts, means, largest, relative = kernel.rivals(
            sizes, unexplained, self._noise, self._local, windows, edges
        )
        # Independent noise gives the least error. Few rivals give a rough one, as in a t test.
        errors = np.maximum(means / MEAN_SIZE, MEAN_SIZE * np.sqrt(2 / windows))
        allowances = 1 + 2 * windows / (counts + 2 * windows)
        last = max(int(np.count_nonzero(counts >= FEWEST_WINDOWS * windows)) - 1, 1)
        power = 0.0
        if last > 1:  # from -1/2 for independent rows to 1/2 for a random walk
            power = math.log(errors[last] / errors[1]) / math.log(windows[last] / windows[1])
            power = min(max(power, -1 / 2), 1 / 2)
        extrapolated = errors[last] * (windows[last:] / windows[last]) ** power
        errors[last:], allowances[last:] = np.maximum(errors[last:], extrapolated), allowances[last]

        # A step in a quiet stretch need only beat the rivals as they compare with their own noise.
        # Bursts are as tall wherever they come, so among those it must beat them as they are.
        rivals = largest[:, None].repeat(len(cuts), axis=1)
        if not self._has_bursts:
            rivals = np.minimum(rivals, BEYOND_RIVALS * relative[:, None] * self._local[cuts])
        # An excursion is not unusual for lasting a row or two longer than a rival, nor a long one
        # for lasting twice as long. So a window may inherit the rivals of shorter ones, and always
        # does among bursts, which come in every length.
        is_close, is_long = np.diff(windows) <= 2, windows[1:] > NEIGHBOURHOOD
        for inherits in (is_close | is_long | self._has_bursts, is_long):
            rivals[1:] = np.maximum(rivals[1:], rivals[:-1] * inherits[:, None])
        return (allowances * errors)[:, None] * self._noise[cuts], rivals

    def _excursions(self, edges: Integers) -> tuple[Flags, Flags]:
        """Mark the steps that are one end of an excursion, and those that lack the other end."""
        count, cuts = len(edges) - 1, edges[1:-1]
        levels = group_medians(self._values, np.arange(count).repeat(np.diff(edges)), count)
        sizes = np.abs(np.diff(levels))
        # Near an end of the series, the other end of an excursion may be out of sight.
        returns: Flags = (cuts <= BRIEF * NEIGHBOURHOOD) | (edges[-1] - cuts <= NEIGHBOURHOOD)
        for apart in (2, 3):  # an excursion may have two levels
            gaps = np.abs(levels[apart:] - levels[:-apart])
            returns[: len(gaps)] |= gaps < RETURN * sizes[: len(gaps)]
            returns[apart - 1 :] |= gaps < RETURN * sizes[apart - 1 :]
        return returns, _lacks_an_end(sizes, self._contrasts.sizes[1, cuts])


def _pooled(local: Floats, usual: float) -> Floats:
    """Average a variance with the usual one where it is higher, since a few rows can inflate it."""
    return np.minimum(local, np.sqrt((local**2 + usual**2) / 2))


def _lacks_an_end(lasting: Floats, sudden: Floats) -> Flags:
    """Mark the steps that are mostly undone, although no second step is left to undo them."""
    return 2 * lasting < sudden


def _smallest_move(values: Floats) -> float:
    moves = np.abs(np.diff(values))
    return float(moves[moves > 0].min())
