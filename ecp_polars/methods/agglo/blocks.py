"""E-Agglo's initial blocks, and the fast search's sums of distances between them."""

import math
from typing import Any

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.agglo.options import AggloOptions
from ecp_polars.methods.energy.features import compute_features
from ecp_polars.runtime.budget import FLOAT64_BYTES, check_budget, memory_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.preparation import Series

MAX_DEFAULT_BLOCKS = 2000  # when the user gives no blocks
BLOCKS_PER_SEGMENT = 3  # per min_size rows, so that the shortest segment contains whole blocks


def block_edges(series: Series, options: AggloOptions) -> Integers:
    """Return the first point of each non-empty block, followed by the number of points."""
    if options.member is not None:
        starts = _run_starts(options.member, series.length)
    else:
        starts = np.arange(0, series.length, _block_size(series, options))
    edges = np.unique(np.append(series.positions(starts), series.n))
    count = len(edges) - 1
    max_blocks = max(1, math.isqrt(int(memory_budget() / FLOAT64_BYTES)))
    remedy = f"Pass block_size={math.ceil(series.length / max_blocks)} or more"
    check_budget(FLOAT64_BYTES * count**2, f"E-Agglo on {count:,} blocks", remedy)
    return edges


def _block_size(series: Series, options: AggloOptions) -> int:
    if options.block_size is not None:
        return options.block_size
    if not options.tests:
        return 1
    return math.ceil(max(options.min_size / BLOCKS_PER_SEGMENT, series.length / MAX_DEFAULT_BLOCKS))


def _run_starts(member: Any, length: int) -> Integers:
    # An object array preserves the types of a list's labels, which may even be tuples.
    is_list = isinstance(member, list | tuple)
    labels = np.fromiter(member, object, len(member)) if is_list else np.asarray(member)
    if labels.shape != (length,):
        raise InputError(
            f"member must have one label for each of the {length:,} rows; "
            f"its shape is {labels.shape}."
        )
    is_null = labels != labels  # NaN and NaT count as one label
    differs = (labels[1:] != labels[:-1]) & ~(is_null[1:] & is_null[:-1])
    starts = np.flatnonzero(np.append(length > 0, differs))
    seen = set()
    for row, label in zip(starts, labels[starts].tolist(), strict=True):
        key = tuple(label) if isinstance(label, list) else label
        if is_null[row]:
            key = None
        if key in seen:
            raise InputError(
                f"The member label {label!r} comes back at position {row}, after other labels. "
                "Each block must be one contiguous run: sort the rows, or relabel the later run."
            )
        seen.add(key)
    return starts


def feature_sums(points: Floats, edges: Integers, alpha: float, workers: Workers) -> Floats:
    """Approximate `distance_sums` from the features of the fast search.

    The divergence between two blocks depends only on their mean features, so each block is treated
    as copies of its mean, one for each of its rows.
    """
    workers.progress.status = f"summarising {len(edges) - 1:,} blocks"
    features, sizes = compute_features(points, alpha, workers), np.diff(edges)
    means = features.means(edges)
    sums = kernels.distance_matrix(means, means, 2)
    sums *= sizes * features.unit
    sums *= sizes[:, None]
    return sums
