"""E-Divisive: split where the energy statistic is highest, for as long as a test allows."""

from functools import partial
from itertools import pairwise
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.arrays import as_columns
from ecp_polars.methods.changes import Found
from ecp_polars.methods.notices import announce
from ecp_polars.methods.options import DivisiveKeywords, DivisiveOptions, Options
from ecp_polars.methods.permutation import Verdict, permutation_test
from ecp_polars.methods.results import DivisiveResult
from ecp_polars.methods.segment import Segment
from ecp_polars.methods.series import Series, prepare
from ecp_polars.methods.workers import Workers


def e_divisive(x: ArrayLike, **options: Unpack[DivisiveKeywords]) -> DivisiveResult:
    """Find the rows at which the distribution of `x` changes, by E-Divisive.

    Parameters
    ----------
    x
        Shape (n,) or (n, d): one row an observation, oldest first.
    **options
        See `DivisiveOptions`.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> noise = np.random.default_rng(1).normal(size=300)
    >>> result = ecp.e_divisive(noise + np.repeat([0, 8, 0], 100))
    >>> result.change_points
    array([100, 200])
    >>> result.p_values[:2]
    array([0.005, 0.005])
    """
    settings = DivisiveOptions.from_keywords(options)
    series = prepare(as_columns(x, settings.missing), settings)
    with Workers(settings.threads, settings.progress) as workers:
        result = divide(series, settings, workers)
    announce(series.notices)
    return result


def divide(series: Series, options: DivisiveOptions, workers: Workers) -> DivisiveResult:
    """Run E-Divisive on a prepared series."""
    k = 0 if series.constant and options.k else options.k
    found: list[int] = []
    statistics: list[float] = []
    verdicts: list[Verdict] = []
    rejected = None
    segments = _searched(series, [0, series.n], options, workers) if k != 0 else []
    while segments:
        best = _strongest(segments)
        if k is None:
            workers.progress.status = f"testing change {len(found) + 1}"
            verdicts.append(permutation_test(segments, best, options, workers))
            if verdicts[-1].p_value > options.sig_level:
                rejected = int(series.rows(best.position))
                break
        found.append(best.position)
        statistics.append(best.search.statistic * series.unit)
        if len(found) == k:
            break
        edges, place = [best.start, best.position, best.end], segments.index(best)
        del best, segments[place]  # frees its distances before the halves store theirs
        segments[place:place] = _searched(series, edges, options, workers)

    order_found, p_values = series.rows(found), [verdict.p_value for verdict in verdicts]
    return DivisiveResult(
        change_points=np.sort(order_found),
        order_found=order_found,
        statistics=np.array(statistics),
        p_values=np.array(p_values),
        permutations=np.array([verdict.replicates for verdict in verdicts], np.int64),
        considered_last=rejected,
        _found=sorted(
            map(Found, order_found.tolist(), p_values or [None] * len(found), statistics)
        ),
        _series=series,
        _alpha=options.alpha,
    )


def _searched(
    series: Series, edges: list[int], options: Options, workers: Workers
) -> list[Segment]:
    """Return the stretches between `edges` that are long enough to split, each searched."""
    segments = [
        Segment(series, start, end, options)
        for start, end in pairwise(edges)
        if end - start >= 2 * options.min_size
    ]
    workers.progress.status = f"searching {edges[-1] - edges[0]:,} rows"
    workers.run(
        [partial(segment.search.observe, workers.stop) for segment in segments],
        sum(segment.observe_seconds for segment in segments),
    )
    return segments


def _strongest(segments: list[Segment]) -> Segment:
    """Return the segment with the highest statistic; the leftmost on a tie."""
    top = max(segments, key=lambda segment: segment.search.statistic).search
    floor = top.statistic - top.tolerance
    return next(s for s in segments if s.search.statistic + s.search.tolerance >= floor)
