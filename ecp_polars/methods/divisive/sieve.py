"""Clearing the quiet series of a panel in one call, of which E-Divisive would say nothing."""

from typing import NamedTuple

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.divisive.options import DivisiveOptions
from ecp_polars.methods.splitting.exact_segment import COLUMNS_A_MEMORY_READ
from ecp_polars.methods.splitting.permutation import CLEAR_DISTANCES
from ecp_polars.methods.splitting.searches import SHORTEST_ON_A_GRID
from ecp_polars.methods.splitting.stopping import hopeless_count
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats
from ecp_polars.series.assumptions import are_sound
from ecp_polars.series.batch import Batch
from ecp_polars.series.dependence import SHORTEST_TRANSFORMED
from ecp_polars.series.preparation import are_many
from ecp_polars.series.scaling import are_alike

# Up to this length, a series has the exact search and plain sums for its dependence.
LONGEST_SIFTED = min(SHORTEST_ON_A_GRID, SHORTEST_TRANSFORMED) - 1


class Trial(NamedTuple):
    """The first test, as the kernel takes it."""

    alpha: float
    min_size: int
    seed: int
    permutations: int
    hopeless: int  # so many replicates that reach the statistic fail the test
    clear: float  # mean distances; the replicates of a higher statistic are not worth running
    block: int  # 0 if it is to be estimated
    period: int  # of a season that counts rows, or else 0


def quiet_series(batch: Batch, options: DivisiveOptions, workers: Workers) -> Flags:
    """Mark series that have no change and no notice. The others need their own analysis."""
    lengths = batch.ends - batch.starts
    quiet = np.zeros(len(lengths), bool)
    chosen = np.flatnonzero((lengths <= LONGEST_SIFTED) & (lengths >= 2 * options.min_size))
    if not len(chosen) or (trial := _trial(batch, options)) is None:
        return quiet
    places = batch.variables[chosen], batch.starts[chosen], batch.ends[chosen]
    fails, rows, ranges, surveys = kernels.sieve(
        batch.table, _seasons(batch), *places, trial._asdict(), workers.stop
    )
    skipped = lengths[chosen] - rows
    is_whole = ~are_many(skipped, lengths[chosen]) if options.missing == "skip" else skipped == 0
    quiet[chosen] = fails & is_whole & are_alike(ranges) & are_sound(surveys, np.maximum(rows, 1))
    return quiet


def _seasons(batch: Batch) -> Floats | None:
    return None if batch.clock is None else batch.clock.seasons


def _trial(batch: Batch, options: DivisiveOptions) -> Trial | None:
    """Describe the test, unless the options need more than the kernel does."""
    on_lanes = options.alpha in (1, 2) and batch.variables.shape[1] <= COLUMNS_A_MEMORY_READ
    if not (on_lanes and options.tests and options.eps is None and options.scale is None):
        return None
    period = options.season if isinstance(options.season, int) else 0
    if options.season and not (0 < period <= LONGEST_SIFTED or _seasons(batch) is not None):
        return None
    return Trial(
        options.alpha,
        options.min_size,
        options.seed,
        options.permutations,
        hopeless_count(options.sig_level, options.permutations),
        CLEAR_DISTANCES,
        0 if options.dependence == "auto" else options.dependence or 1,
        period,
    )
