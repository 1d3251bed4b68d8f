"""E-Divisive: split where the energy statistic is highest, for as long as a test allows."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.divisive.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.divisive.result import DivisiveResult
from ecp_polars.methods.energy.options import prepare_for_energy
from ecp_polars.methods.splitting.searches import choose_search
from ecp_polars.methods.splitting.splitter import Splitter
from ecp_polars.options.docstrings import arguments_of, with_parameter_docs
from ecp_polars.runtime.notices import announce
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import as_columns
from ecp_polars.series.preparation import Series


@with_parameter_docs(options=arguments_of(DivisiveOptions))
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
    series = prepare_for_energy(as_columns(x, settings.missing), settings)
    with Workers(settings.threads, settings.progress) as workers:
        splitter = _divide(series, settings, workers)
    announce(series.notices, on_arrays=True)
    order_found = series.rows(splitter.positions)
    return DivisiveResult(
        change_points=np.sort(order_found),
        search="fast" if splitter.fast else "exact",
        order_found=order_found,
        statistics=np.array(splitter.statistics),
        p_values=np.array(splitter.p_values),
        permutations=np.array(splitter.replicates, np.int64),
        considered_last=None if splitter.rejected is None else int(series.rows(splitter.rejected)),
        _detection=splitter.detection(),
    )


def find_divisive(series: Series, options: DivisiveOptions, workers: Workers) -> Detection:
    """Run E-Divisive on a prepared series."""
    return _divide(series, options, workers).detection()


def _divide(series: Series, options: DivisiveOptions, workers: Workers) -> Splitter:
    """Run the binary segmentation. A constant series has no changes, even with `k`."""
    splitter = Splitter(series, options, workers, choose_search(series, options.search) == "fast")
    is_flat = series.constant and series.n >= 2 * options.min_size
    splitter.run(0 if is_flat and options.k else options.k)
    return splitter
