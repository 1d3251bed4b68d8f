"""What the features leave out of each point.

It is little, except for a rare cluster of far rows, which one set of axes may catch and the next
may miss. Whatever speaks for features that are yet to be made must therefore count it in.
"""

from functools import partial

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.energy.features import ROWS_A_TASK, Features, tamed
from ecp_polars.methods.energy.sums import pair_seconds
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

REFERENCE_ROWS = 16  # to which each point's true distances are compared with its features'
USUAL_SHARE = 0.95  # of the points, of which no more is left out than is usual


def left_out_of(points: Floats, features: Features, alpha: float, workers: Workers) -> Floats:
    """Return, as one more feature, the length of what is left out beyond the usual."""
    d, n = points.shape
    points, unit = tamed(points)
    some = slice(None, None, n // REFERENCE_ROWS)
    reference, true = np.ascontiguousarray(points[:, some]), np.empty(n)

    def measure(rows: slice) -> None:
        distances = kernels.distance_matrix(reference, np.ascontiguousarray(points[:, rows]), alpha)
        true[rows] = distances.mean(axis=0) * (unit**alpha / features.unit)

    tasks = [partial(measure, slice(i, i + ROWS_A_TASK)) for i in range(0, n, ROWS_A_TASK)]
    workers.run(tasks, n * REFERENCE_ROWS * pair_seconds(d, alpha))

    # The mean of |f - f'|^2 over the reference, but for a constant, which the quantile removes.
    table, centre = features.table, features.of_rows(some).mean(axis=0)
    kept = table[:, -1] - 2 * np.einsum("ij,j->i", table[:, :-1], centre)
    squares = true - features.for_each_point(kept)
    lengths: Floats = np.sqrt(np.maximum(squares - np.quantile(squares, USUAL_SHARE), 0))
    return lengths
