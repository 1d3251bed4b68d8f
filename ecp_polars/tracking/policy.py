"""How the tracker's rules differ between the method "auto" and the published methods."""

from dataclasses import dataclass
from typing import Self

from ecp_polars.methods.options import MethodOptions
from ecp_polars.model.forecast import ROWS_TO_DEPART

# With "auto" and a run after every row, a year of rows gives about this many independent chances
# of a false alarm. In simulations, most such alarms are steps found in a slow drift.
EFFECTIVE_TESTS = 20
# "auto" finds a change within a few rows, but needs about this many to describe it reliably. For
# example, a recent change of slope first looks like a later step.
SETTLING_TIMES = 30


@dataclass(frozen=True)
class Policy:
    """The rules that depend on the method. The defaults are those of the published methods."""

    # The largest p-value at which a change is confirmed. The published methods have no such limit,
    # since they already wait for `min_size` rows after a change.
    max_p_value: float | None = None
    # The rows that a change's position and kind take to settle, if that is more than `min_size`.
    settling_times: int = 0
    # Whether rows that share a time count as one, in `min_size` and `settling_times`.
    counts_distinct_times: bool = False
    # Whether the method uses a row in which only some columns have a value.
    uses_incomplete_rows: bool = False
    # Whether the method learns what is normal, so that changes can appear or fade in old rows.
    learns_what_is_normal: bool = False
    # Whether new rows can be checked against a stored fit. A forecast knows nothing of their
    # covariates or weights.
    has_forecasts: bool = False
    # Whether a later run may describe the same event as another kind of change, at another row.
    revises_descriptions: bool = False
    # Whether the method may continue a ledger that another method began.
    accepts_any_ledger: bool = False

    @classmethod
    def of(cls, options: MethodOptions) -> Self:
        """Return the policy for a method's options."""
        if not options.fits_a_model:
            return cls()
        return cls(
            max_p_value=options.sig_level / EFFECTIVE_TESTS,
            settling_times=SETTLING_TIMES,
            counts_distinct_times=True,
            uses_incomplete_rows=True,
            learns_what_is_normal=True,
            has_forecasts=options.shortest_segment >= ROWS_TO_DEPART and not options.by_row,
            revises_descriptions=True,
            accepts_any_ledger=True,
        )
