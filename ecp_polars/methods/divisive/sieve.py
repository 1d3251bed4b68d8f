"""The sieve: one kernel call that finds the series of a panel with no change and no warning."""

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.methods.divisive.options import DivisiveOptions
from ecp_polars.methods.splitting.exact_segment import COLUMNS_PER_MEMORY_READ
from ecp_polars.methods.splitting.permutation import CLEAR_DISTANCES, failing_count
from ecp_polars.methods.splitting.searches import MIN_GRID_ROWS
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags
from ecp_polars.series.assumptions import meet_assumptions
from ecp_polars.series.batch import Batch
from ecp_polars.series.dependence import MIN_FFT_ROWS
from ecp_polars.series.preparation import is_much_missing
from ecp_polars.series.scaling import have_similar_ranges

# Up to this length, a series uses the exact search, and no Fourier transform for its dependence.
MAX_SIEVE_ROWS = min(MIN_GRID_ROWS, MIN_FFT_ROWS) - 1


def quiet_series(batch: Batch, options: DivisiveOptions, workers: Workers) -> Flags:
    """Flag series that surely have no change and no notice. The others need a full analysis."""
    lengths = batch.ends - batch.starts
    quiet = np.zeros(len(lengths), bool)
    chosen = np.flatnonzero((lengths <= MAX_SIEVE_ROWS) & (lengths >= 2 * options.min_size))
    seasons = None if batch.clock is None else batch.clock.seasons
    period = options.season if isinstance(options.season, int) else 0
    fits_lanes = options.alpha in (1, 2) and batch.variables.shape[1] <= COLUMNS_PER_MEMORY_READ
    is_basic_test = options.tests and options.eps is None and options.scale is None
    is_season_supported = not options.season or 0 < period <= MAX_SIEVE_ROWS or seasons is not None
    if not (len(chosen) and fits_lanes and is_basic_test and is_season_supported):
        return quiet
    first_test = {
        "alpha": options.alpha,
        "min_size": options.min_size,
        "seed": options.seed,
        "permutations": options.permutations,
        "failing_count": failing_count(options.sig_level, options.permutations),
        "clear": CLEAR_DISTANCES,  # a higher statistic is left to the full analysis
        "block": options.block_length,
        "period": period,  # of a season that is given in rows, or else 0
    }
    extents = batch.variables[chosen], batch.starts[chosen], batch.ends[chosen]
    fails, rows, ranges, diagnostics = kernels.sieve(
        batch.table, seasons, *extents, first_test, workers.stop
    )
    skipped = lengths[chosen] - rows
    is_complete = (
        ~is_much_missing(skipped, lengths[chosen]) if options.missing == "skip" else skipped == 0
    )
    quiet[chosen] = (
        fails
        & is_complete
        & have_similar_ranges(ranges)
        & meet_assumptions(diagnostics, np.maximum(rows, 1))
    )
    return quiet
