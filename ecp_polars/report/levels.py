"""The level and the spread of each segment of a chart, measured as a description would."""

from itertools import pairwise

import numpy as np

from ecp_polars.methods.changes.contrast import margin_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers


def usual_moments(places: Integers, values: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation between `edges` without outliers, NaN if empty.

    `values` are finite, and lie at the ascending `places`.
    """
    parts = [values[start:end] for start, end in pairwise(places.searchsorted(edges))]
    filled = [index for index, part in enumerate(parts) if len(part)]
    moments, workers = np.full((2, len(parts)), np.nan), Workers(1)
    for rank, index in enumerate(filled):
        # What is an outlier depends a little on the other side of the change.
        own, beside = parts[index], parts[filled[rank - 1 if rank else min(1, len(filled) - 1)]]
        margin = margin_of(beside, own, workers)
        moments[:, index] = margin.levels[1], margin.spreads[1]
    return moments[0], moments[1]
