"""Estimating the block length at which shuffled blocks preserve the dependence between rows.

cython_ext/series/dependence.pxi has the rules. This module adds a Fourier transform and threads for
long series.
"""

from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

RESIDUAL_LAYER, ABSOLUTE_LAYER = (
    0,
    1,
)  # dependence is measured in the residuals, then in their absolute values
MIN_FFT_ROWS = 1000  # for fewer rows, direct sums of products are faster
PIECE_ROWS = 50_000  # about the most rows in one transform, which needs 12 times their memory
# An autocorrelation gets a warning if it is at least this large, and this many standard errors.
MIN_LAG_ONE, WARNING_STANDARD_ERRORS = 0.15, 3.5
VALUE_SECONDS = 3e-7  # the rough cost of measuring one value


def estimated_block(
    points: Floats, edges: list[int], workers: Workers, *, of_sizes: bool = False
) -> int:
    """Return the block length for points of shape (d, n), given their segments' edges.

    With `of_sizes`, the points are already the absolute values of residuals.
    """
    d, n = points.shape
    first, lags = ABSOLUTE_LAYER if of_sizes else RESIDUAL_LAYER, kernels.longest_block(n)
    if n < MIN_FFT_ROWS:
        return kernels.estimated_block(np.ascontiguousarray(points), edges, first, workers.stop)
    covariances = np.empty((ABSOLUTE_LAYER + 1 - first, d, lags + 1))

    def measure(column: int) -> None:
        layers = kernels.layers(points[column], edges, first, ABSOLUTE_LAYER, workers.stop)
        covariances[:, column] = [_autocovariances(layer, lags) for layer in layers]

    workers.run([partial(measure, column) for column in range(d)], d * n * VALUE_SECONDS)
    return kernels.block_from_covariances(covariances, n)


def _autocovariances(values: Floats, lags: int) -> Floats:
    """Return the sums of products at lags 0 to `lags`, by an FFT of one piece at a time."""
    size = 1 << (min(len(values), PIECE_ROWS) + lags).bit_length()
    products = np.zeros(size // 2 + 1, complex)
    for start in range(0, len(values), size - lags):
        end = start + size - lags
        piece = np.fft.rfft(values[start:end], size)
        longer = np.fft.rfft(values[start : end + lags], size) if end < len(values) else piece
        products += piece.conj() * longer
    return np.fft.irfft(products, size)[: lags + 1]


def lag_one_limit(rows: int | Integers) -> Floats:
    """Return the smallest lag-1 autocorrelation that gets a warning in a series of `rows`."""
    return np.asarray(np.maximum(MIN_LAG_ONE, WARNING_STANDARD_ERRORS / np.sqrt(rows)))


def autocorrelation_notices(points: Floats, edges: list[int], workers: Workers) -> list[Notice]:
    """Return a notice if the residuals are too autocorrelated for a test that shuffles rows."""
    limit = lag_one_limit(points.shape[1])
    if kernels.lag_one(points, edges) < limit:
        return []
    lagged = square = 0.0  # these sums also leave out sharp steps, which `lag_one` does not
    for values in points:
        [residuals] = kernels.layers(values, edges, RESIDUAL_LAYER, RESIDUAL_LAYER, workers.stop)
        lagged += (residuals[1:] * residuals[:-1]).sum()
        square += (residuals * residuals).sum()
    correlation = lagged / square if square else 0
    message = (
        f"Neighbouring rows are correlated ({correlation:.2f} within segments), so changes may be "
        "false alarms; dependence='auto' allows for that."
    )
    return [Notice(Assumption.INDEPENDENCE, message)] if correlation >= limit else []
