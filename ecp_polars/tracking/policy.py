"""How the tracker's rules differ between the method "auto" and the published methods."""

from dataclasses import dataclass
from typing import Self

from ecp_polars.methods.options import MethodOptions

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
    # Whether changes can appear or fade in old rows just because the lookback has moved on.
    depends_on_lookback: bool = False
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
            depends_on_lookback=True,
            revises_descriptions=True,
            accepts_any_ledger=True,
        )
