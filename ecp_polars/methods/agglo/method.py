"""E-Agglo: merge neighbouring blocks greedily, and keep the segmentation that fits best."""

import math
from collections.abc import Callable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.agglo.blocks import block_edges, feature_sums
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions, Penalty
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.energy.options import prepare_for_energy
from ecp_polars.methods.energy.sums import distance_sums
from ecp_polars.methods.splitting.searches import choose_search
from ecp_polars.methods.splitting.splitter import Splitter
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.runtime.notices import Notice, Untested, announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers, as_columns
from ecp_polars.series.preparation import Series

CANDIDATE_SHARE = 0.25  # the boundaries removed by this last share of the merges are tested too
TIE_TOLERANCE = 1e-13  # fits within this relative difference are equal: about a thousand roundings
BLOCK_PAIR_SECONDS = 2e-8  # the rough cost of merging, for each pair of blocks


@with_parameter_docs(options=arguments_of(AggloOptions))
def e_agglo(x: ArrayLike, **options: Unpack[AggloKeywords]) -> AggloResult:
    """Find the rows at which the distribution of `x` changes, by E-Agglo.

    Parameters
    ----------
    x
        Shape (n,) or (n, d): one row an observation, oldest first.
    **options
        See `AggloOptions`.

    Examples
    --------
    >>> import numpy as np, ecp_polars as ecp
    >>> noise = np.random.default_rng(1).normal(size=300)
    >>> result = ecp.e_agglo(noise + np.repeat([0, 4, 8], 100), block_size=10)
    >>> result.change_points
    array([100, 200])
    """
    settings = AggloOptions.from_keywords(options)
    series = prepare_for_energy(as_columns(x, settings.missing), settings)
    with Workers(settings.threads, settings.progress) as workers:
        result = _agglomerate(series, settings, workers)
    announce(series.notices, on_arrays=True)
    return result


def find_agglo(series: Series, options: AggloOptions, workers: Workers) -> Detection:
    """Run E-Agglo on a prepared series."""
    return _agglomerate(series, options, workers)._detection


def _agglomerate(series: Series, options: AggloOptions, workers: Workers) -> AggloResult:
    as_published = options.search == "auto" and not options.tests
    search = choose_search(series, "exact" if as_published else options.search)
    edges = block_edges(series, options)
    count = len(edges) - 1
    raw_fit, merges = _merge(series, edges, options, workers, search == "fast")
    starts = series.rows(edges[:-1])
    starts[:1] = 0
    # A block's lifetime is the last step at which it starts a cluster.
    lifetimes = np.full(count, count - 1)
    lifetimes[merges[:, 1]] = np.arange(count - 1)

    penalties = _penalties_by_step(options.penalty, starts, lifetimes, series.length)
    with np.errstate(over="ignore"):
        fit = raw_fit * series.unit + penalties
    # Without a penalty the unit does not matter, and the unscaled fit cannot overflow.
    chosen = _first_maximum(fit if penalties.any() else raw_fit)
    cluster_starts = starts[lifetimes >= chosen]
    if series.constant or len(cluster_starts) == 1:
        cluster_starts = starts[:1]
    if options.tests:
        # The best fit can miss a modest change beside a large one, but that boundary merges late.
        is_candidate = lifetimes >= min(chosen, count * (1 - CANDIDATE_SHARE) - 1)
        # A split is allowed anywhere in the blocks on both sides of a candidate boundary.
        allowed = np.repeat(is_candidate | np.roll(is_candidate, -1), np.diff(edges)).view(np.uint8)
        splitter = Splitter(series, options, workers, search == "fast", allowed)
        splitter.run()
        detection = splitter.detection()
    else:
        if count < 2:
            message = (
                f"The series is too short to test, with {count} of the 2 initial blocks needed. "
                "Make them smaller, with block_size= or member=."
            )
            series.notices.append(Notice(Untested.SHORT, message))
        rows = cluster_starts[cluster_starts > 0].tolist()
        detection = EnergyDetection(series, rows, [None] * len(rows), [None] * len(rows))
    return AggloResult(
        change_points=np.array(detection.positions, np.int64),
        search=search,
        rule="tested" if options.tests else "published",
        wraps=not options.tests and bool(cluster_starts[:1].any()),
        _detection=detection,
        fit=fit,
        merged=_hclust_numbers(merges),
        _starts=starts,
        _lifetimes=lifetimes,
    )


def _merge(
    series: Series, edges: Integers, options: AggloOptions, workers: Workers, fast: bool
) -> tuple[Floats, Integers]:
    """Return the fit at each step, and the first blocks of the two clusters of each merge."""
    count = len(edges) - 1
    if count < 2:
        return np.zeros(count), np.empty((0, 2), np.int64)
    sums = (feature_sums if fast else distance_sums)(series.points, edges, options.alpha, workers)
    workers.progress.status = f"merging {count:,} blocks"
    seconds = count**2 * BLOCK_PAIR_SECONDS
    return workers.call(kernels.agglomerate, sums, edges, options.cyclic, seconds=seconds)


def _first_maximum(fit: Floats) -> int:
    if not len(fit):
        return 0
    highest = fit.max()
    return int(np.argmax(fit >= highest - TIE_TOLERANCE * abs(highest)))


def _hclust_numbers(merges: Integers) -> Integers:
    """Number the merged clusters as R's hclust does, which `AggloResult.merged` explains."""
    names: dict[int, int] = {}
    rows = []
    for step, (left, right) in enumerate(merges.tolist(), start=1):
        rows.append((names.get(left, -left - 1), names.get(right, -right - 1)))
        names[left] = step
    return np.array(rows, np.int64).reshape(-1, 2)


def _penalties_by_step(
    penalty: Penalty | None, starts: Integers, lifetimes: Integers, length: int
) -> Floats:
    """Return the penalty after 0, 1, ... merges of the blocks that begin at the rows `starts`."""
    steps = np.arange(len(starts))
    clusters = len(starts) - steps
    if callable(penalty):
        boundaries = (np.append(starts[lifetimes >= step], length) for step in steps)
        return np.array([_call_penalty(penalty, rows) for rows in boundaries])
    if penalty == "count":
        return -(clusters.astype(np.float64) + 1)
    if penalty == "mean_length":
        first_alive = np.searchsorted(np.maximum.accumulate(lifetimes), steps)
        return (length - starts[first_alive]) / clusters
    return np.zeros(len(starts))


def _call_penalty(penalty: Callable[[Integers], float], boundaries: Integers) -> float:
    returned = penalty(boundaries)
    try:
        value = float(returned)
    except (TypeError, ValueError):
        value = math.nan
    if not value < math.inf:
        raise InputError(
            f"penalty must return one number, or -inf to forbid a segmentation; "
            f"it returned {returned!r} for {len(boundaries)} boundaries."
        )
    return value
