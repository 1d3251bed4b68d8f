"""How long a block must be for shuffled blocks to keep the dependence between rows.

cython_ext/series/dependence.pxi has the rules. Here, long series get a Fourier transform and
threads.
"""

from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

LEVELS, SIZES = 0, 1  # the layers of a series: its residuals, and those of their sizes
SHORTEST_TRANSFORMED = 1000  # rows; in fewer, plain sums of products are quicker
PIECE_ROWS = 50_000  # about the most in one transform, which takes a dozen times their memory
# The warning needs a correlation that matters, and that is too many standard errors for chance.
NOTICED_CORRELATION, NOTICED_ERRORS = 0.15, 3.5
VALUE_SECONDS = 3e-7  # the rough cost of measuring one value


def estimated_block(
    points: Floats, edges: list[int], workers: Workers, *, of_sizes: bool = False
) -> int:
    """Return the block length for points of shape (d, n), given their segments' edges.

    With `of_sizes`, the points already are the sizes of residuals.
    """
    d, n = points.shape
    first, lags = SIZES if of_sizes else LEVELS, kernels.longest_block(n)
    if n < SHORTEST_TRANSFORMED:
        return kernels.estimated_block(np.ascontiguousarray(points), edges, first, workers.stop)
    covariances = np.empty((SIZES + 1 - first, d, lags + 1))

    def measure(column: int) -> None:
        layers = kernels.layers(points[column], edges, first, SIZES, workers.stop)
        covariances[:, column] = [_autocovariances(layer, lags) for layer in layers]

    workers.run([partial(measure, column) for column in range(d)], d * n * VALUE_SECONDS)
    return kernels.block_from_covariances(covariances, n)


def _autocovariances(values: Floats, lags: int) -> Floats:
    """Multiply each piece of the values by itself and by the `lags` rows that follow it."""
    size = 1 << (min(len(values), PIECE_ROWS) + lags).bit_length()
    products = np.zeros(size // 2 + 1, complex)
    for start in range(0, len(values), size - lags):
        end = start + size - lags
        piece = np.fft.rfft(values[start:end], size)
        longer = np.fft.rfft(values[start : end + lags], size) if end < len(values) else piece
        products += piece.conj() * longer
    return np.fft.irfft(products, size)[: lags + 1]


def noticed_correlation(rows: int | Integers) -> Floats:
    """Return the autocorrelation at lag 1 from which so many rows get a warning."""
    return np.asarray(np.maximum(NOTICED_CORRELATION, NOTICED_ERRORS / np.sqrt(rows)))


def autocorrelated(points: Floats, edges: list[int], workers: Workers) -> list[Notice]:
    """Say so if the residuals are too autocorrelated for a test that shuffles rows."""
    limit = noticed_correlation(points.shape[1])
    if kernels.lag_one(points, edges) < limit:
        return []
    lagged = square = 0.0
    for values in points:
        [rest] = kernels.layers(values, edges, LEVELS, LEVELS, workers.stop)
        lagged, square = lagged + (rest[1:] * rest[:-1]).sum(), square + (rest * rest).sum()
    correlation = lagged / square if square else 0
    message = (
        f"Neighbouring rows are correlated ({correlation:.2f} within segments), so changes may be "
        "false alarms; dependence='auto' allows for that."
    )
    return [Notice(Assumption.INDEPENDENCE, message)] if correlation >= limit else []
