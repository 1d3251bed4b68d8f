"""Which search a series gets, and how large it may be."""

from typing import Literal, TypeAlias

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.features import bytes_needed
from ecp_polars.runtime.budget import check_budget
from ecp_polars.series.preparation import Series

Search: TypeAlias = Literal["exact", "fast"]

EXACT_BY_DEFAULT = 20_000  # rows; the time is quadratic, and up to here a matter of seconds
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
