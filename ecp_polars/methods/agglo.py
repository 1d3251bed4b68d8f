"""E-Agglo: merge neighbouring blocks greedily, and keep the segmentation that fits best."""

import math
from collections.abc import Callable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.arrays import Flags, Floats, Integers, as_columns
from ecp_polars.methods.blocks import block_edges, distance_sums, feature_sums
from ecp_polars.methods.changes import Found
from ecp_polars.methods.notices import announce
from ecp_polars.methods.options import AggloKeywords, AggloOptions, Penalty
from ecp_polars.methods.results import AggloResult
from ecp_polars.methods.searches import choose_search
from ecp_polars.methods.series import Series, prepare
from ecp_polars.methods.splitting import Splitter
from ecp_polars.methods.workers import Workers

PROPOSED_SHARE = 0.25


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
    series = prepare(as_columns(x, settings.missing), settings)
    with Workers(settings.threads, settings.progress) as workers:
        result = agglomerate(series, settings, workers)
    announce(series.notices)
    return result


def agglomerate(series: Series, options: AggloOptions, workers: Workers) -> AggloResult:
    """Run E-Agglo on a prepared series."""
    as_published = options.search == "auto" and not options.tests
    search = choose_search(series, "exact" if as_published else options.search)
    edges = block_edges(series, options)
    count = len(edges) - 1
    raw_fit, merges = _merge(series, edges, options, workers, search == "fast")
    starts = series.rows(edges[:-1])
    starts[:1] = 0
    lifetimes = np.full(count, count - 1)
    lifetimes[merges[:, 1]] = np.arange(count - 1)

    penalties = _penalties(options.penalty, starts, lifetimes, series.length)
    with np.errstate(over="ignore"):
        fit = raw_fit * series.unit + penalties
    # Without a penalty the units do not matter, and cannot overflow.
    chosen = _first_maximum(fit if penalties.any() else raw_fit)
    alive = starts[lifetimes >= chosen]
    if series.constant or len(alive) == 1:
        alive = starts[:1]
    found = list(map(Found, alive[alive > 0].tolist()))
    if options.tests:
        # The best fit can pass over a modest change beside a large one, which still merges late.
        proposed = lifetimes >= min(chosen, count * (1 - PROPOSED_SHARE) - 1)
        splitter = Splitter(series, options, workers, search == "fast", _near(edges, proposed))
        splitter.run()
        found = splitter.found()
    return AggloResult(
        change_points=np.array([change.position for change in found], np.int64),
        search=search,
        rule="tested" if options.tests else "published",
        wraps=not options.tests and bool(alive[:1].any()),
        _found=found,
        fit=fit,
        merged=_hclust_numbers(merges),
        _series=series,
        _alpha=options.alpha,
        _starts=starts,
        _lifetimes=lifetimes,
    )


def _near(edges: Integers, proposed: Flags) -> NDArray[np.uint8]:
    """Mark the points in the blocks on both sides of each proposed start of a block."""
    return np.repeat(proposed | np.roll(proposed, -1), np.diff(edges)).view(np.uint8)


def _merge(
    series: Series, edges: Integers, options: AggloOptions, workers: Workers, fast: bool
) -> tuple[Floats, Integers]:
    """Return the fits, and the first blocks of the two clusters of each merge."""
    count = len(edges) - 1
    if count < 2:
        return np.zeros(count), np.empty((0, 2), np.int64)
    sums = (feature_sums if fast else distance_sums)(series.points, edges, options.alpha, workers)
    workers.progress.status = f"merging {count:,} blocks"
    return workers.call(kernels.agglomerate, sums, edges, options.cyclic, seconds=count**2 * 2e-8)


def _penalties(
    penalty: Penalty | None, starts: Integers, lifetimes: Integers, length: int
) -> Floats:
    steps = np.arange(len(starts))
    clusters = len(starts) - steps
    if callable(penalty):
        return np.array([_call(penalty, np.append(starts[lifetimes >= s], length)) for s in steps])
    if penalty == "count":
        return -(clusters.astype(np.float64) + 1)
    if penalty == "mean_length":
        first_alive = np.searchsorted(np.maximum.accumulate(lifetimes), steps)
        return (length - starts[first_alive]) / clusters
    return np.zeros(len(starts))


def _call(penalty: Callable[[Integers], float], boundaries: Integers) -> float:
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


def _first_maximum(fit: Floats) -> int:
    if not len(fit):
        return 0
    highest = fit.max()
    return int(np.argmax(fit >= highest - 1e-13 * abs(highest)))


def _hclust_numbers(merges: Integers) -> Integers:
    names: dict[int, int] = {}
    rows = []
    for step, (left, right) in enumerate(merges.tolist(), start=1):
        rows.append((names.get(left, -left - 1), names.get(right, -right - 1)))
        names[left] = step
    return np.array(rows, np.int64).reshape(-1, 2)
