"""The options of the method "auto"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from typing import Any, ClassVar, Literal

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.options import EnergyKeywords, EnergyOptions
from ecp_polars.model.holidays import checked_holidays


@dataclass(frozen=True, kw_only=True)
class AutoOptions(EnergyOptions):
    """Those of `EnergyOptions`, which here override what the method would learn, and these.

    Attributes
    ----------
    effect_floor
        The smallest change worth reporting, in standard deviations of the noise: by distance or,
        if that is more, by rank. At 0, the changes that a chart would hardly show are reported
        too.
    permutations
        The replicates of a test. One that gets only a share of `sig_level` runs more, to match.
    min_size
        The fewest rows in a segment. Whatever is over sooner is an outlier.
    sig_level
        About the chance that a series without a change reports one.
    dependence
        With "auto", it is learnt. None takes the rows to be independent, and a number makes the
        tests shuffle blocks of so many rows.
    season
        The one period of a repeating pattern: a number of rows or, on a frame ordered by time, a
        duration such as "1w". By default the periods are learnt.
    scale
        Has no effect, since the columns are always weighed alike.
    search
        "exact" makes the tests try every split, in quadratic time. Otherwise they use a grid on
        all but short segments.
    holidays
        Days that may differ: a code of the `holidays` package (an extra), such as "US" or "US-IL",
        or dates. It needs a frame's `order_by`.
    covariates
        Numbers, Booleans or categories that explain the values, such as a temperature or the kind
        of machine, and are not tested. On a frame, columns; otherwise, an array with a row for each
        row, or a mapping of names to arrays.
    weights
        The trials or the exposure that each row stands for, such as the visits behind a rate. On
        a frame, a column.
    """

    method = "auto"
    fits_a_model = True
    levels_only: ClassVar[bool] = False

    effect_floor: float = 0.5
    min_size: int = 3
    dependence: int | Literal["auto"] | None = "auto"
    # These are left out of the repr, because ledgers store digests of it.
    holidays: str | Sequence[date] | None = field(default=None, repr=False)
    covariates: Any = field(default=None, repr=False)
    weights: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        floor = self.effect_floor
        if isinstance(floor, bool) or not (isinstance(floor, Real) and 0 <= floor < math.inf):
            raise InputError(f"effect_floor must be a number of at least 0, not {floor!r}.")
        if self.holidays is not None:
            object.__setattr__(self, "holidays", checked_holidays(self.holidays))

    @property
    def by_row(self) -> dict[str, Any]:
        given = {"covariates": self.covariates, "weights": self.weights}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class LevelOptions(AutoOptions):
    """For a series that summarises buckets of rows, in which only the fitted level matters.

    Its residuals are not tested, and it is never taken for a running total or a held reading. Nor
    need a change show in its chart, whose height depends on the length of the buckets.
    """

    levels_only = True


class AutoKeywords(EnergyKeywords, total=False):
    """The fields of `AutoOptions`."""

    effect_floor: float
    holidays: str | Sequence[date] | None
    covariates: Any
    weights: Any
