"""The options of `compare`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Literal

from ecp_polars.frames.arguments.filters import FilterKeywords, Filters
from ecp_polars.frames.arguments.layout import Columns
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.options.checks import check_real


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Filters):
    """How a frame divides into series, what explains their values, and what counts as a change.

    Attributes
    ----------
    by
        The columns or expressions whose values identify each series.
    order_by
        What orders each series. Rows that share a time count as one, with their mean.
    sig_level
        The largest p-value that is significant.
    fdr
        Adjust the p-values for the number of series, and keep the expected share of false alarms,
        among the significant ones, below this.
    on_error
        With "skip", a series that cannot be compared, as for an infinity, is named in a warning
        and the others go on. "raise" stops at the first.
    season
        The one period of a repeating pattern: a number of rows, or a duration such as "1w". By
        default the periods are learnt.
    holidays
        Days that may differ: a code of the `holidays` package (an extra), such as "US", or dates.
    covariates
        Columns that explain the values, such as a temperature or the kind of machine.
    weights
        The column of trials or exposure that each row stands for.
    threads
        The most threads to use. By default, one for each core that the process may run on.
    """

    by: Columns | None = None
    order_by: Columns | None = None
    sig_level: float = 0.05
    fdr: float | None = None
    on_error: Literal["raise", "skip"] = "raise"
    season: int | str | timedelta | None = None
    holidays: str | Sequence[date] | None = None
    covariates: Any = None
    weights: Any = None
    threads: int | None = None

    def settings(self, columns: Columns | None) -> Settings:
        """Check the options, as those of the method "auto" on each column by itself."""
        keywords = vars(self) | {"separately": True}
        level = keywords.pop("sig_level")  # here it is not limited by a number of permutations
        check_real("sig_level", level, 0, 1)
        settings = Settings.of(columns, "auto", keywords)
        return replace(settings, options=settings.options.at_level(level))


class CompareKeywords(FilterKeywords, total=False):
    """The fields of `CompareOptions`."""

    by: Columns | None
    order_by: Columns | None
    sig_level: float
    fdr: float | None
    on_error: Literal["raise", "skip"]
    season: int | str | timedelta | None
    holidays: str | Sequence[date] | None
    covariates: Any
    weights: Any
    threads: int | None
