"""The choice between the exact and the fast search, and the size limits of each."""

from typing import Literal, TypeAlias

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.features import bytes_needed, compute_features, rank_features
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.exact_segment import ExactSegment
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.budget import check_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

Search: TypeAlias = Literal["exact", "fast"]

MAX_DEFAULT_EXACT_ROWS = 20_000  # the time is quadratic, and a few seconds at this length
MIN_GRID_ROWS = 1000  # a shorter segment is quick to search exactly
MIN_RANKED_GRID_ROWS = 250  # the features of ranks cost almost nothing
# A longer series is refused at once, since its search would seem to hang.
MAX_ROWS = {"exact": 500_000, "fast": 50_000_000}


def choose_search(series: Series, wanted: str) -> Search:
    """Resolve search="auto", and refuse a series that is too large for the chosen search."""
    fast = wanted == "fast" or (wanted == "auto" and series.n > MAX_DEFAULT_EXACT_ROWS)
    search: Search = "fast" if fast else "exact"
    check_length(series.n, len(series.points), search)
    return search


def check_length(n: int, d: int, search: Search) -> None:
    """Refuse a series of `n` rows and `d` columns that is too large for the search."""
    if n > MAX_ROWS[search]:
        remedy = "Aggregate the rows, or use windows" if search == "fast" else "Pass search='fast'"
        raise InputError(
            f"The {search} search takes at most {MAX_ROWS[search]:,} rows a series, and this one "
            f"has {n:,}. {remedy}."
        )
    if search == "fast" and d > 1:
        work = f"The fast search of {n:,} rows and {d} columns"
        check_budget(bytes_needed(d, n), work, "Use fewer columns or windows")


def make_segment(
    series: Series,
    start: int,
    end: int,
    options: EnergyOptions,
    workers: Workers,
    *,
    fast: bool,
    ranked: bool = False,
) -> Segment:
    """Make a segment, not yet searched. `ranked` means one column of ranks, from -1/2 to 1/2."""
    has_closed_form = ranked and options.alpha == 1
    if not fast or end - start < (MIN_RANKED_GRID_ROWS if has_closed_form else MIN_GRID_ROWS):
        return ExactSegment(series, start, end, options)
    points = series.points[:, start:end]
    if has_closed_form:
        return GridSegment(series, start, end, options, rank_features(points[0]))
    return GridSegment(
        series, start, end, options, compute_features(points, options.alpha, workers)
    )
