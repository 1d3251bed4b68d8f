"""E-Agglo's initial blocks, and the sums of distances between them."""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.arrays import Floats, Integers
from ecp_polars.methods.budget import check_budget, memory_budget
from ecp_polars.methods.features import features_of
from ecp_polars.methods.options import AggloOptions
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers

MOST_CHOSEN = 2000  # blocks, where the caller leaves them to us


def block_edges(series: Series, options: AggloOptions) -> Integers:
    """Return the first point of each block that has one, and then the number of points."""
    if options.member is not None:
        starts = _run_starts(options.member, series.length)
    else:
        chosen = max(options.min_size / 3, series.length / MOST_CHOSEN) if options.tests else 1
        starts = np.arange(0, series.length, options.block_size or math.ceil(chosen))
    edges = np.unique(np.append(series.positions(starts), series.n))
    count = len(edges) - 1
    smallest = math.ceil(series.length / max(1, math.isqrt(int(memory_budget() / 8))))
    check_budget(
        8 * count**2, f"E-Agglo on {count:,} blocks", f"Pass block_size={smallest} or more"
    )
    return edges


def _run_starts(member: Any, length: int) -> Integers:
    # A list keeps its labels' own types, and a label may itself be a tuple.
    is_list = isinstance(member, list | tuple)
    labels = np.fromiter(member, object, len(member)) if is_list else np.asarray(member)
    if labels.shape != (length,):
        raise InputError(
            f"member must have one label for each of the {length:,} rows; "
            f"its shape is {labels.shape}."
        )
    absent = labels != labels  # NaN and NaT count as one label
    differs = (labels[1:] != labels[:-1]) & ~(absent[1:] & absent[:-1])
    starts = np.flatnonzero(np.append(length > 0, differs))
    seen = set()
    for row, label in zip(starts, labels[starts].tolist(), strict=True):
        key = None if absent[row] else tuple(label) if isinstance(label, list) else label
        if key in seen:
            raise InputError(
                f"The member label {label!r} comes back at position {row}, after other labels. "
                "Each block must be one contiguous run: sort the rows, or relabel the later run."
            )
        seen.add(key)
    return starts


def distance_sums(points: Floats, edges: Integers, alpha: float, workers: Workers) -> Floats:
    """Return the total distance between every two blocks, in the lower triangle."""
    count, (d, n) = len(edges) - 1, points.shape
    sums = np.empty((count, count))
    # A row costs in proportion to its position, so equal shares end at square roots.
    shares = n * np.sqrt(np.linspace(0, 1, 16 * workers.threads + 1))
    cuts = np.unique(np.searchsorted(edges, shares)).tolist()
    fill = partial(kernels.block_sums, points, edges, alpha)
    workers.progress.status = f"measuring distances between {count:,} blocks"
    workers.run(
        [partial(fill, first, last, sums, workers.stop) for first, last in pairwise(cuts)],
        n * n / 2 * (1 + 0.3 * d + 6 * (alpha not in (1, 2))) * 1e-9,
    )
    return sums


def feature_sums(points: Floats, edges: Integers, alpha: float, workers: Workers) -> Floats:
    """Return what stands in for `distance_sums` in the fast search.

    The divergence between two blocks depends only on their mean features, so each block counts
    as that many copies of its mean.
    """
    workers.progress.status = f"summarising {len(edges) - 1:,} blocks"
    features, sizes = features_of(points, alpha, workers), np.diff(edges)
    means = features.means(edges)
    sums = kernels.distance_matrix(means, means, 2)
    sums *= sizes * features.unit
    sums *= sizes[:, None]
    return sums
