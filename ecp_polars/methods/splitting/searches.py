"""Which search a series and each of its segments get, and how large the series may be."""

from typing import Literal, TypeAlias

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.features import bytes_needed, features_of, of_ranks
from ecp_polars.methods.energy.options import EnergyOptions
from ecp_polars.methods.splitting.exact_segment import ExactSegment
from ecp_polars.methods.splitting.grid_segment import GridSegment
from ecp_polars.methods.splitting.segment import Segment
from ecp_polars.runtime.budget import check_budget
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series

Search: TypeAlias = Literal["exact", "fast"]

EXACT_BY_DEFAULT = 20_000  # rows; the time is quadratic, and up to here a matter of seconds
SHORTEST_ON_A_GRID = 1000  # rows; a shorter segment is quick to search exactly
SHORTEST_RANKED_ON_A_GRID = 250  # where the features cost next to nothing
# A longer series is refused at once, since its search would seem to hang.
MOST_ROWS = {"exact": 500_000, "fast": 50_000_000}


def choose_search(series: Series, wanted: str) -> Search:
    """Resolve "auto", and refuse at once a series that the search cannot take."""
    fast = wanted == "fast" or (wanted == "auto" and series.n > EXACT_BY_DEFAULT)
    search: Search = "fast" if fast else "exact"
    check_length(series.n, len(series.points), search)
    return search


def check_length(n: int, d: int, search: Search) -> None:
    """Refuse a series of `n` rows and `d` columns that the search cannot take."""
    if n > MOST_ROWS[search]:
        remedy = "Aggregate the rows, or use windows" if search == "fast" else "Pass search='fast'"
        raise InputError(
            f"The {search} search takes at most {MOST_ROWS[search]:,} rows a series, and this one "
            f"has {n:,}. {remedy}."
        )
    if search == "fast" and d > 1:
        work = f"The fast search of {n:,} rows and {d} columns"
        check_budget(bytes_needed(d, n), work, "Use fewer columns or windows")


def segment_of(
    series: Series,
    start: int,
    end: int,
    options: EnergyOptions,
    workers: Workers,
    *,
    fast: bool,
    ranked: bool = False,
) -> Segment:
    """Make a segment. `ranked` says that the points are one column of ranks, from -1/2 to 1/2."""
    ready_made = ranked and options.alpha == 1
    if fast and end - start >= (SHORTEST_RANKED_ON_A_GRID if ready_made else SHORTEST_ON_A_GRID):
        points = series.points[:, start:end]
        features = (
            of_ranks(points[0]) if ready_made else features_of(points, options.alpha, workers)
        )
        return GridSegment(series, start, end, options, features)
    return ExactSegment(series, start, end, options)
