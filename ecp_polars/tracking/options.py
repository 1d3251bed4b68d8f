"""The options of recurring analyses."""

from dataclasses import dataclass, field

from ecp_polars.frames.arguments.durations import Duration, check_span
from ecp_polars.frames.arguments.filters import FilterKeywords, Filters
from ecp_polars.options.checks import check_integer


# Its `repr` is hashed into the digests in ledgers, so keep the names and the order of its fields.
@dataclass(frozen=True, kw_only=True)
class TrackerOptions(Filters):
    """Which rows a run analyses, and which changes it returns as new.

    Attributes
    ----------
    lookback
        How much of each group to analyse, back from its newest row: a number of rows, or a
        duration such as "90d". By default, all of it, though "auto" then reads back only as far as
        it needs, and `append` keeps 10,000 rows.
    tolerance
        How far a change may move between runs and stay the same change, in rows or as a
        duration. By default, `min_size` rows, and with the method "auto" at least 30. Changes
        whose intervals overlap also match.
    support
        A change with this many rows on both sides is confirmed without a second run. By
        default, three times `min_size`.
    max_age
        A change that is older when it is confirmed goes into the ledger without an alert. It is
        a number of its series' rows, or a duration back from the table's newest row.
    stale_after
        A series is stale if its newest row is further behind the table's: a duration, or a
        difference of a numeric `order_by`. By default, three times its longest gap.
    settle
        How much of each group may still change, back from its newest row: a number of rows, or a
        duration such as "5d". Those rows are left out until newer ones have come.
    """

    lookback: int | Duration | None = None
    tolerance: int | Duration | None = None
    support: int | None = None
    max_age: int | Duration | None = None
    stale_after: int | Duration | None = None
    settle: int | Duration | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        smallest = {"lookback": 1, "tolerance": 0, "max_age": 1, "stale_after": 0, "settle": 0}
        for name, least in smallest.items():
            if (span := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_span(name, span, least))
        if self.support is not None:
            check_integer("support", self.support, 1)


class TrackerKeywords(FilterKeywords, total=False):
    """The fields of `TrackerOptions`."""

    lookback: int | Duration | None
    tolerance: int | Duration | None
    support: int | None
    max_age: int | Duration | None
    stale_after: int | Duration | None
    settle: int | Duration | None
