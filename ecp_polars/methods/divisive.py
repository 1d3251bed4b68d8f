"""E-Divisive: split where the energy statistic is highest, for as long as a test allows."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.arrays import as_columns
from ecp_polars.methods.notices import announce
from ecp_polars.methods.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.results import DivisiveResult
from ecp_polars.methods.searches import choose_search
from ecp_polars.methods.series import Series, prepare
from ecp_polars.methods.splitting import Splitter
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
    search = choose_search(series, options.search)
    splitter = Splitter(series, options, workers, search == "fast")
    splitter.run(0 if series.constant and options.k else options.k)
    order_found, verdicts = series.rows(splitter.positions), splitter.verdicts
    return DivisiveResult(
        change_points=np.sort(order_found),
        search=search,
        order_found=order_found,
        statistics=np.array(splitter.statistics),
        p_values=np.array([verdict.p_value for verdict in verdicts]),
        permutations=np.array([verdict.replicates for verdict in verdicts], np.int64),
        considered_last=None if splitter.rejected is None else int(series.rows(splitter.rejected)),
        _found=splitter.found(),
        _series=series,
        _alpha=options.alpha,
    )
