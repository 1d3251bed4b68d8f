"""E-Agglo: merge neighbouring blocks greedily, and keep the segmentation that fits best."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecp_polars._kernels import kernels
from ecp_polars.methods.agglo.blocks import block_edges, feature_sums
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions
from ecp_polars.methods.agglo.penalties import penalties_by_step
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.energy.options import prepared
from ecp_polars.methods.energy.sums import distance_sums
from ecp_polars.methods.splitting.searches import choose_search
from ecp_polars.methods.splitting.splitter import Splitter
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.runtime.notices import Notice, Untested, announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats, Integers, as_columns
from ecp_polars.series.preparation import Series

PROPOSED_SHARE = 0.25  # of the merges: the last ones, whose boundaries are all proposed
TIED = 1e-13  # fits this close, in proportion, are equal: about a thousand roundings
BLOCK_PAIR_SECONDS = 2e-8  # the rough cost of merging, for each pair of blocks


@explained(options=arguments_of(AggloOptions))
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
    series = prepared(as_columns(x, settings.missing), settings)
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
    lifetimes = np.full(count, count - 1)
    lifetimes[merges[:, 1]] = np.arange(count - 1)

    penalties = penalties_by_step(options.penalty, starts, lifetimes, series.length)
    with np.errstate(over="ignore"):
        fit = raw_fit * series.unit + penalties
    # Without a penalty the units do not matter, and cannot overflow.
    chosen = _first_maximum(fit if penalties.any() else raw_fit)
    alive = starts[lifetimes >= chosen]
    if series.constant or len(alive) == 1:
        alive = starts[:1]
    if options.tests:
        # The best fit can pass over a modest change beside a large one, which still merges late.
        proposed = lifetimes >= min(chosen, count * (1 - PROPOSED_SHARE) - 1)
        splitter = Splitter(series, options, workers, search == "fast", _near(edges, proposed))
        splitter.run()
        detection = splitter.detection()
    else:
        if count < 2:
            message = (
                f"The series is too short to test, with {count} of the 2 initial blocks needed. "
                "Make them smaller, with block_size= or member=."
            )
            series.notices.append(Notice(Untested.SHORT, message))
        rows = alive[alive > 0].tolist()
        detection = EnergyDetection(series, rows, [None] * len(rows), [None] * len(rows))
    return AggloResult(
        change_points=np.array(detection.positions, np.int64),
        search=search,
        rule="tested" if options.tests else "published",
        wraps=not options.tests and bool(alive[:1].any()),
        _detection=detection,
        fit=fit,
        merged=_hclust_numbers(merges),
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
    seconds = count**2 * BLOCK_PAIR_SECONDS
    return workers.call(kernels.agglomerate, sums, edges, options.cyclic, seconds=seconds)


def _first_maximum(fit: Floats) -> int:
    if not len(fit):
        return 0
    highest = fit.max()
    return int(np.argmax(fit >= highest - TIED * abs(highest)))


def _hclust_numbers(merges: Integers) -> Integers:
    names: dict[int, int] = {}
    rows = []
    for step, (left, right) in enumerate(merges.tolist(), start=1):
        rows.append((names.get(left, -left - 1), names.get(right, -right - 1)))
        names[left] = step
    return np.array(rows, np.int64).reshape(-1, 2)
