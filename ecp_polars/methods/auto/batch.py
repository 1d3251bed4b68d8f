"""The method "auto" on a batch of series, which one kernel fits, tests and describes."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError
from ecp_polars.methods.auto.findings import Context, Outcome, changes_of, remarks_of
from ecp_polars.methods.auto.long_tests import LongTests
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.changes.finding import Findings, Remarks, Wanted
from ecp_polars.methods.energy.options import EXCEEDANCES
from ecp_polars.methods.splitting.searches import SHORTEST_ON_A_GRID, SHORTEST_RANKED_ON_A_GRID
from ecp_polars.model.column import ROW_SECONDS
from ecp_polars.model.fit import PARTS
from ecp_polars.model.holidays import holidays_of
from ecp_polars.model.table import table_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers
from ecp_polars.series.batch import Batch

# Past these, a test is long enough to hide the cost of Python. They change only the speed.
MOST_BRIEF_ROWS = 10_000  # of one column's ranks, on a grid
MOST_BRIEF_CELLS = 2_000_000  # rows squared times columns, in the exact search
MOST_BRIEF_REPLICATES = 20_000
LARGEST_COUNT = 2**50  # as good as any larger one, and far from overflow in the kernel


class Settings(TypedDict):
    """The options, as the kernel takes them."""

    sig_level: float
    effect_floor: float
    alpha: float
    min_size: int
    permutations: int
    exceedances: int  # the replicates that may reach a statistic, in the first part of a test
    block: int  # 0 if it is to be estimated
    seed: int
    independent: bool
    is_exact: bool
    shortest_on_a_grid: int
    shortest_ranked_on_a_grid: int
    most_rows: int
    most_cells: int
    most_replicates: int  # of a brief test, as those two are


def analyse(
    batch: Batch, options: AutoOptions, wanted: Wanted, workers: Workers, at: Integers | None = None
) -> Findings:
    """Analyse each series. With `at`, those ascending rows are taken to be its changes."""
    table = table_of(batch.table, options, batch.clock, batch.drivers)
    undated: dict[int, InputError] = {}
    if options.holidays is not None:
        holidays, undated = holidays_of(options.holidays, batch)
        table = table._replace(holidays=holidays)
    edges, d = np.append(0, (batch.ends - batch.starts).cumsum()), batch.variables.shape[1]
    fits = np.empty((PARTS, d, edges[-1])) if wanted.fitted else None
    if options.by_row:  # the table has these now, and the tests need options that can be hashed
        options = replace(options, covariates=None, weights=None)
    tests = LongTests(options, workers)
    rows, models, outcomes = workers.call(
        kernels.analyse_batch,
        *(table.compiled(), batch.variables, batch.starts, batch.ends, at),
        *(_settings(options), wanted._asdict(), fits, tests),
        seconds=edges[-1] * d * ROW_SECONDS,
    )
    context, remarks = Context(options, table, wanted), dict[int, Remarks | InputError]()
    for number, fields in outcomes.items():
        fit = None if fits is None else fits[:, :, edges[number] : edges[number + 1]]
        remarks[number] = remarks_of(Outcome._make(fields), fit, context)
    changes = changes_of(rows, models, context)
    if undated:
        changes = changes.taken(~np.isin(changes.series, list(undated)))
    return Findings(changes, dict(sorted((remarks | tests.refusals | undated).items())))


def _settings(options: AutoOptions) -> Settings:
    return Settings(
        sig_level=options.sig_level,
        effect_floor=options.effect_floor,
        alpha=options.alpha,
        min_size=min(options.min_size, LARGEST_COUNT),
        permutations=min(options.permutations, LARGEST_COUNT),
        exceedances=EXCEEDANCES,
        block=0 if options.dependence == "auto" else options.dependence or 1,
        seed=options.seed,
        independent=options.dependence in (None, 1),
        is_exact=options.search == "exact",
        shortest_on_a_grid=SHORTEST_ON_A_GRID,
        shortest_ranked_on_a_grid=SHORTEST_RANKED_ON_A_GRID,
        most_rows=MOST_BRIEF_ROWS,
        most_cells=MOST_BRIEF_CELLS,
        # Only Python has Gandy's boundaries.
        most_replicates=MOST_BRIEF_REPLICATES if options.eps is None else 0,
    )
