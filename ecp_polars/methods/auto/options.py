"""The options of the method "auto"."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.options import EnergyKeywords, EnergyOptions


@dataclass(frozen=True, kw_only=True)
class AutoOptions(EnergyOptions):
    """Those of `EnergyOptions`, which here override what the method would learn, and one more.

    Attributes
    ----------
    effect_floor
        The smallest change worth reporting, in standard deviations of the noise: by distance or,
        if that is more, by rank. At 0, the changes that a chart would hardly show are reported
        too.
    permutations
        The replicates of a test. One that gets only a share of `sig_level` runs more if it must.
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
    """

    method = "auto"
    learns = True

    effect_floor: float = 0.5
    min_size: int = 3
    dependence: int | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        floor = self.effect_floor
        if isinstance(floor, bool) or not (isinstance(floor, Real) and 0 <= floor < math.inf):
            raise InputError(f"effect_floor must be a number of at least 0, not {floor!r}.")


class AutoKeywords(EnergyKeywords, total=False):
    """The fields of `AutoOptions`."""

    effect_floor: float
