"""How high the fast search's statistic can be far from the start of a stretch of rows.

With g and h as in cython_ext/grid_search/windows.pxi, a split of a rows against the next b has

    Q <= 2 (b h(X) + a h(Y) + 2 sqrt(a b g(X) g(Y))) / (a + b).

The highest g and h of each length, measured once, so bound the splits of any part of the rows.

That part has features of its own, so this is no proof. What the features leave out is counted in,
and a margin allows for the rest, and for the windows between those that are measured.
"""

import math
from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import Features
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

# A window has so many steps, and the step doubles from one level to the next.
FEWEST_STEPS, MOST_STEPS = 32, 64
# Missing a plateau's ends by half a step costs up to 5%. Several columns draw new landmarks too.
MARGIN_OF_ONE_COLUMN, MARGIN_OF_SEVERAL = 1.07, 1.2
# Features count as alike if they give the same rows a variance within this ratio.
ALIKE, SAMPLED_ONE_IN = 1.03, 16
PLACES_A_LENGTH = 8  # at which a window of what is left out is measured
FEATURE_SECONDS = 1e-8  # the rough cost of one feature of one row, over all the levels


class Outlook:
    """The bound for the rows that have these `features`, which miss what is `left_out`."""

    def __init__(
        self, features: Features, left_out: Floats, min_size: int, workers: Workers
    ) -> None:
        self._sample = features.of_rows(slice(None, None, SAMPLED_ONE_IN)).copy()
        self._unit = features.unit
        lengths, g, h = _highest_windows(features, min_size, workers)
        missing = _highest_g(left_out, lengths)
        g, h = g + missing, h + missing
        a, b = lengths[:, None], lengths
        bounds = 2 * (b * h[:, None] + a * h + 2 * np.sqrt(a * g[:, None] * b * g)) / (a + b)
        # A split that ends at or after some row has a side of at least half as many rows.
        with_a_side_from = np.maximum.accumulate(bounds.max(axis=1)[::-1])[::-1]
        margin = MARGIN_OF_SEVERAL if features.codes is None else MARGIN_OF_ONE_COLUMN
        self._ends, self._bounds = 2 * lengths, margin * features.unit * with_a_side_from

    def horizon(self, statistic: float) -> float:
        """Return the number of rows from which on no split's end gives it this `statistic`."""
        below = self._ends[self._bounds < statistic]
        return float(below[0]) if len(below) else math.inf

    def suits(self, features: Features, first: int) -> bool:
        """Say whether other `features`, of the rows from `first` on, tell them apart as well."""
        skipped = -first % SAMPLED_ONE_IN
        theirs = features.of_rows(slice(skipped, None, SAMPLED_ONE_IN))
        ours = self._sample[(first + skipped) // SAMPLED_ONE_IN :][: len(theirs)]
        new = theirs.var(axis=0, dtype=np.float64).sum() * features.unit
        old = ours.var(axis=0, dtype=np.float64).sum() * self._unit
        return bool(old / ALIKE <= new <= old * ALIKE)


def _highest_windows(features: Features, min_size: int, workers: Workers) -> Floats:
    """Return three rows: the lengths of the windows in ascending order, and their g and h."""
    table, codes, _, mean_square, _ = features
    found: list[Floats] = []

    def measure(step: int) -> None:
        fewest = max(min_size // step, FEWEST_STEPS if step > 1 else 2)
        windows = (step, fewest, MOST_STEPS, workers.stop)
        found.append(kernels.highest_windows(table, codes, mean_square, *windows))

    steps = [2**level for level in range((features.n // FEWEST_STEPS).bit_length())]
    tasks = [partial(measure, step) for step in steps if step * MOST_STEPS >= min_size]
    workers.run(tasks, features.n * table.shape[1] * FEATURE_SECONDS)
    together = np.hstack(found)
    return together[:, np.lexsort(together[::-1])]


def _highest_g(values: Floats, lengths: Floats) -> Floats:
    """Return the highest g of a single feature, for each length of window."""
    sums = np.append(0, (values - values.mean()).cumsum())
    highest = []
    for length in lengths.astype(int):
        step = max(1, length // PLACES_A_LENGTH)
        highest.append(np.abs(sums[length::step] - sums[:-length:step]).max())
    return np.square(highest) / lengths
