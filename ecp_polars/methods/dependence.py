"""How long a block must be for shuffled blocks to keep the dependence between rows.

Dependence is measured in what is left once the segments' means are taken out, in the values and
in their sizes (volatility clusters). Changes that are yet to be found would look like dependence
and hide themselves, so steps too sharp for any dependence to explain are taken out as well.
"""

import math
from collections.abc import Sequence

import numpy as np

from ecp_polars._kernels import serial
from ecp_polars.methods.arrays import Floats, Integers
from ecp_polars.methods.notices import Notice
from ecp_polars.methods.workers import Workers

LAGS_A_BLOCK = 16
FEWEST_BLOCKS = 8


class Dependence:
    """Measures the dependence in points of shape (d, n)."""

    def __init__(self, points: Floats, workers: Workers) -> None:
        self._points, self._workers = points, workers
        self._seconds = points.shape[1] * 1e-7
        self._steps: dict[tuple[int, bool], Integers] = {}

    def block(self, edges: Sequence[int]) -> int:
        """Return the block length, given the segments' edges."""
        n = self._points.shape[1]
        longest = max(1, n // FEWEST_BLOCKS)
        lag = max(_mean_lag(correlations, n) for correlations in self.correlations(edges, longest))
        return max(1, min(round(LAGS_A_BLOCK * lag), longest))

    def correlations(self, edges: Sequence[int], lags: int) -> Floats:
        """Return the autocorrelations at lags 1 to `lags` of the values, and of their sizes.

        Columns count by their variance, as they do in the distance.
        """
        totals = np.zeros((2, lags + 1))
        for index, column in enumerate(self._points):
            for sizes, total in zip((False, True), totals, strict=True):
                column = serial.tamed(np.abs(column) if sizes else column, np.array(edges))
                if (index, sizes) not in self._steps:
                    steps = self._workers.call(serial.sharp_steps, column, seconds=self._seconds)
                    self._steps[index, sizes] = steps
                column = serial.residuals(column, np.union1d(edges, self._steps[index, sizes]))
                total += _autocovariances(column, lags)
        result: Floats = totals[:, 1:] / np.maximum(totals[:, :1], 1e-300)
        return result


def _autocovariances(values: Floats, lags: int) -> Floats:
    size = 1 << (len(values) + lags).bit_length()
    spectrum = np.fft.rfft(values, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1]


def _mean_lag(correlations: Floats, n: int) -> float:
    """Return the mean of |k| over all lags k, each weighted by its autocorrelation.

    Blocks of length b lose about this much, over b, of the long-run variance.
    """
    noise = max(1 / math.sqrt(n), 0.01)
    if len(correlations) < 2 or max(correlations[0], correlations[:4].sum() / 3) < THRESH * noise:
        return 0
    first = min(correlations[0] + BIAS / n, 0.99)
    faded = np.append(correlations[1:] + correlations[:-1] < 2 * noise, True)
    kept = correlations[: faded.argmax() + 1]
    summed = 2 * (kept * np.arange(1, len(kept) + 1)).sum() / max(1 + 2 * kept.sum(), 1)
    # Estimates fade early in short series, where the first alone is the better guide.
    return float(max(summed, 2 * first / (1 - first**2)))


THRESH = 1.5
BIAS = 6


def autocorrelated(points: Floats, edges: list[int], workers: Workers) -> list[Notice]:
    """Say so if the residuals are too autocorrelated for a test that shuffles rows."""
    limit = max(0.15, 3.5 / math.sqrt(points.shape[1]))
    if serial.lag_one(points, edges) < limit:
        return []
    correlation = Dependence(points, workers).correlations(edges, 1)[0, 0]
    message = (
        f"Neighbouring rows are correlated ({correlation:.2f} within segments), so changes may be "
        "false alarms. Pass dependence='auto' to allow for that."
    )
    return [Notice("dependence", message)] if correlation >= limit else []
