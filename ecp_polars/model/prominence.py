"""Whether a change stands out from the movements that its series has anyway."""

import math

import numpy as np

from ecp_polars._kernels.order import running_mean
from ecp_polars.model.contrasts import Years, window_means
from ecp_polars.model.robust import NEIGHBOURHOOD
from ecp_polars.model.steps import BEYOND_RIVALS
from ecp_polars.series.arrays import Floats

FW = 3


def largest_contrast(values: Floats, window: int, years: Years | None = None, *, robust: bool = True) -> float:
    """Return the largest move of the level between two windows, beyond what other years show."""
    # A long window is a mean of short trimmed ones, which costs the same at any length.
    short = min(window, 2 * NEIGHBOURHOOD) if robust else 1
    sums = np.append(0, window_means(values, short).cumsum())
    count = window - short + 1
    means = (sums[count:] - sums[:-count]) / count
    contrasts = means[window:] - means[:-window]
    if years is None:
        return float(np.abs(contrasts).max())
    return max(float((c - years.usual(c, window)).max()) for c in (contrasts, -contrasts))


def rival_ratio(size: float, residuals: Floats, shorter: int, years: Years | None, *, robust: bool = True) -> float:
    """Compare a change with the residuals' largest move at its own length. From 1 up, it is clear."""
    rival = BEYOND_RIVALS * largest_contrast(residuals, min(shorter, int(len(residuals) / FW)), years, robust=robust)
    return size / rival if rival > 0 else math.inf
