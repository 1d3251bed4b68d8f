"""Whether a faint change stands out from the movements that its series has anyway."""

from collections.abc import Sequence

import numpy as np

from ecp_polars.model.contrasts import Years, window_means
from ecp_polars.model.rivals import BEYOND_RIVALS, BRIEF, FEWEST_WINDOWS
from ecp_polars.model.robust import NEIGHBOURHOOD, ROUNDING
from ecp_polars.series.arrays import Floats


def prominence(
    residuals: Floats, effect: Floats, cuts: Sequence[int], years: Years | None
) -> float:
    """Compare a change's `effect` with the residuals' largest move at its own length.

    `cuts` are the change and its two neighbours. From 1 up, it stands out.
    """
    start, cut, end = cuts
    shorter, longer = sorted([cut - start, end - cut])
    window = max(min(shorter, len(residuals) // FEWEST_WINDOWS), 1)
    size = _moves(residuals + effect, window, years)[start : end - 2 * window + 1].max()
    # As with plain steps, a long excursion is not unusual for lasting twice as long as a rival.
    is_brief = BRIEF * shorter < longer and window > NEIGHBOURHOOD
    windows = [window, window // 2] if is_brief else [window]
    rival = max(_moves(residuals, each, years).max() for each in windows)
    return float(size / max(BEYOND_RIVALS * rival, ROUNDING))


def _moves(values: Floats, window: int, years: Years | None) -> Floats:
    """Return how far the level moves between each two windows, beyond what other years show."""
    # A long window is a mean of short trimmed ones, which costs the same at any length.
    short = min(window, 2 * NEIGHBOURHOOD)
    sums, count = np.append(0, window_means(values, short).cumsum()), window - short + 1
    means = (sums[count:] - sums[:-count]) / count
    contrasts = means[window:] - means[:-window]
    moves: Floats = np.abs(contrasts) - (0 if years is None else years.usual(contrasts, window))
    return moves
