"""How far the level moves at each cut, seen through windows of several lengths."""

from typing import NamedTuple

import numpy as np

from ecp_polars._kernels.order import running_quantile, trimmed_means
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.ticks import HOUR, YEAR, Ticks

TRIMMED = 0.35  # at each end of a window: nearly as robust as a median, and less noisy
DATE_SLACK = 10  # days by which a holiday or a season moves from year to year
NEAREST_YEARS = 3  # on each side, which show what is usual at a date
SEASONAL_SHARE = 0.75  # of what other years explain, which is no noise; the rest agrees by chance


class Years(NamedTuple):
    """Where each row's date lies in other years."""

    rows: Integers  # shape (years, n); -1 where the series does not have the date
    slack: int  # rows

    @classmethod
    def of(cls, ticks: Ticks) -> "Years | None":
        """Match the dates, if the rows are hours to days apart and span more than a year."""
        days, step = ticks.days, ticks.step
        if days is None or step is None or not HOUR / 2 < step <= 1 or days[-1] - days[0] < YEAR:
            return None
        shifts = [YEAR * years for years in range(-NEAREST_YEARS, NEAREST_YEARS + 1) if years]
        wanted = days + np.array(shifts)[:, None]
        rows = days.searchsorted(wanted - step / 2).clip(max=len(days) - 1)
        rows[np.abs(days[rows] - wanted) > DATE_SLACK] = -1
        return cls(rows, round(DATE_SLACK / step))

    def usual(self, contrasts: Floats, window: int) -> Floats:
        """Return how far the median other year moves the same way near each contrast's date."""
        rises, falls = (
            running_quantile((sign * contrasts).clip(min=0), self.slack, 1) for sign in (1, -1)
        )
        cuts = self.rows[:, window : window + len(contrasts)] - window
        is_seen = (cuts >= 0) & (cuts < len(contrasts))
        moves = np.where(contrasts > 0, rises[cuts * is_seen], falls[cuts * is_seen])
        ordered = np.sort(np.where(is_seen, moves, np.inf), axis=0)
        middle = ordered[is_seen.sum(axis=0) // 2, np.arange(len(contrasts))]
        return np.where(middle < np.inf, middle, 0)


class Contrasts(NamedTuple):
    """Tables with a row for each window and a column for each cut; 0 where a window has no room."""

    windows: Integers
    sizes: Floats  # without much of what the seasons explain
    unexplained: Floats  # beyond the slopes on both sides, and beyond what other years show


def window_means(values: Floats, window: int) -> Floats:
    """Return the trimmed mean of each run of `window` rows."""
    return trimmed_means(values, window, min(int(TRIMMED * window + 1 / 4), (window - 1) // 2))


def contrasts_of(
    values: Floats, windows: Integers, years: Years | None, workers: Workers
) -> Contrasts:
    """Measure the contrasts. What explains one can only shrink it, so an event has no echo."""
    n = len(values)
    sizes, unexplained = np.zeros((2, len(windows), n))
    for index, window in enumerate(windows.tolist()):
        workers.check()
        means = window_means(values, window)
        contrasts = (means[window:] - means[:-window])[: n - window]
        size, cuts = np.abs(contrasts), slice(window, window + len(contrasts))
        sizes[index, cuts] = size
        unexplained[index, cuts] = (size - _by_slopes(values, contrasts, window)).clip(min=0)
        if years is not None:
            unusual = (size - years.usual(contrasts, window)).clip(min=0)
            unexplained[index, cuts] = np.minimum(unexplained[index, cuts], unusual)
            sizes[index, cuts] -= SEASONAL_SHARE * (size - unusual)
    return Contrasts(windows, sizes, unexplained)


def _by_slopes(values: Floats, contrasts: Floats, window: int) -> Floats | float:
    """Return the part of each contrast that the gentler of its two windows' slopes would make."""
    if window == 1:
        return 0
    half, signs = (window + 1) // 2, np.sign(contrasts)
    halves = window_means(values, window - half)
    rises = (halves[half:] - halves[:-half]) / half * window
    gentler: Floats = np.minimum(signs * rises[window:], signs * rises[:-window]).clip(min=0)
    return gentler
