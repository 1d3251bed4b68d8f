"""How long a block must be for shuffled blocks to keep the dependence between rows.

Dependence is measured in what is left once the segments' means are taken out, in the values and
in their sizes (volatility clusters). Changes that are yet to be found would look like dependence
and hide themselves, so steps too sharp for any dependence to explain are taken out as well.
"""

import math
from functools import partial

import numpy as np

from ecp_polars._kernels import serial
from ecp_polars.runtime.notices import Assumption, Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

LAGS_A_BLOCK = 14  # so that blocks lose about 7% of the long-run variance
# Few blocks make a weak test, but a short series needs blocks of some length all the same.
FEWEST_BLOCKS = 8
FEWEST_SHORT_BLOCKS, LONGEST_SHORT_BLOCK = 4, 24
# The squared t statistics of steps that are beyond doubt. Bursts of volatility mimic more.
SHARP_LEVEL, SHARP_SIZE = 20, 40

# Rules of thumb for which autocorrelations count.
MEAN_BIAS = 2  # over n, about what taking out the segments' means takes off each
FIRST_LAG_BIAS = 4  # over n, what a strong one at lag 1 loses besides
LEAST_NOISE = 0.01  # in a long series, a trace is not worth a block
LAG_TOLL = 0.9  # standard errors above zero at which, on the whole, the lags must stand
LEAST_EVIDENCE = 0.5  # standard errors that must be left after the toll
MOST_CORRELATION = 0.99  # keeps the mean lag finite
# The warning needs a correlation that matters, and that is too many standard errors for chance.
NOTICED_CORRELATION, NOTICED_ERRORS = 0.15, 3.5

LEAST_VARIANCE = 1e-150  # spares a series without noise a division by zero
VALUE_SECONDS = 3e-7  # the rough cost of measuring one value


def estimated_block(
    points: Floats, edges: list[int], workers: Workers, *, of_sizes: bool = False
) -> int:
    """Return the block length for points of shape (d, n), given their segments' edges.

    With `of_sizes`, the points already are the sizes of residuals.
    """
    n = points.shape[1]
    longest = max(1, n // FEWEST_BLOCKS, min(n // FEWEST_SHORT_BLOCKS, LONGEST_SHORT_BLOCK))
    bars = [SHARP_SIZE] if of_sizes else [SHARP_LEVEL, SHARP_SIZE]
    lag = max(
        _mean_lag(*own, n) for own in _autocorrelations(points, edges, bars, longest, workers)
    )
    return max(1, min(round(LAGS_A_BLOCK * lag), longest))


def _autocorrelations(
    points: Floats, edges: list[int], bars: list[int], lags: int, workers: Workers
) -> list[tuple[Floats, float]]:
    """Return the autocorrelations at lags 1 to `lags` of the residuals, of their sizes, and so on.

    `bars` has, for each of those, the squared t statistic of a step that is taken out of it.
    Columns count by their variance, as in the distance. Each set comes with its standard error,
    were the rows and the columns independent.
    """
    d, n = points.shape
    covariances = np.empty((len(bars), d, lags + 1))

    def measure(column: int) -> None:
        values = points[column]
        for depth, bar in enumerate(bars):
            rest = serial.residuals(values, edges, bar, workers.stop)
            covariances[depth, column], values = _autocovariances(rest, lags), np.abs(rest)

    workers.run([partial(measure, column) for column in range(d)], d * n * VALUE_SECONDS)
    totals = covariances.sum(axis=1)
    variances = np.maximum(totals[:, 0], LEAST_VARIANCE)
    errors = np.sqrt((covariances[:, :, 0] ** 2).sum(axis=1) / n) / variances
    return list(zip(totals[:, 1:] / variances[:, None], errors.tolist(), strict=True))


def _autocovariances(values: Floats, lags: int) -> Floats:
    size = 1 << (len(values) + lags).bit_length()
    spectrum = np.fft.rfft(values, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1]


def _mean_lag(correlations: Floats, error: float, n: int) -> float:
    """Return the mean of |k| over all lags k, each weighted by its autocorrelation.

    Blocks of length b lose about this much, over b, of the long-run variance.
    """
    correlations, noise = correlations + MEAN_BIAS / n, max(error, LEAST_NOISE)
    evidence = np.cumsum(correlations / noise - LAG_TOLL)
    # With no noise there is nothing to be dependent.
    if evidence.max() < LEAST_EVIDENCE or error == 0:
        return 0
    kept = correlations[: evidence.argmax() + 1]
    first = min(correlations[0] + FIRST_LAG_BIAS / n, MOST_CORRELATION)
    summed = 2 * (kept * np.arange(1, len(kept) + 1)).sum() / max(1 + 2 * kept.sum(), 1)
    # Estimates fade early in short series, where the first alone is the better guide.
    return float(max(summed, 2 * first / (1 - first**2)))


def autocorrelated(points: Floats, edges: list[int], workers: Workers) -> list[Notice]:
    """Say so if the residuals are too autocorrelated for a test that shuffles rows."""
    limit = max(NOTICED_CORRELATION, NOTICED_ERRORS / math.sqrt(points.shape[1]))
    if serial.lag_one(points, edges) < limit:
        return []
    [(correlations, _)] = _autocorrelations(points, edges, [SHARP_LEVEL], 1, workers)
    correlation = correlations[0]
    message = (
        f"Neighbouring rows are correlated ({correlation:.2f} within segments), so changes may be "
        "false alarms; dependence='auto' allows for that."
    )
    return [Notice(Assumption.INDEPENDENCE, message)] if correlation >= limit else []
