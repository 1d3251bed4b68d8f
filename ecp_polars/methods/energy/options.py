"""The options of the energy statistic and of its permutation test."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias, get_args

from ecp_polars.errors import InputError
from ecp_polars.methods.options import MethodOptions, SharedKeywords
from ecp_polars.options.checks import check_choice, check_integer, check_real
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock
from ecp_polars.series.preparation import Series, prepare

SearchName: TypeAlias = Literal["auto", "exact", "fast"]

MAX_BLOCK_LENGTH = 2**31 - 1  # the kernels number rows in 32 bits
EXCEEDANCES = 5  # `at_level` runs about this many replicates, divided by the level


@dataclass(frozen=True, kw_only=True)
class EnergyOptions(MethodOptions):
    """The options that E-Divisive and E-Agglo share.

    Attributes
    ----------
    alpha
        The exponent of the distance, in (0, 2]. Below 2 any change of distribution can be
        found; at 2, only changes of mean.
    min_size
        The fewest rows in a segment that a test makes.
    permutations
        The most replicates that one test runs.
    eps
        A test also stops at Gandy's sequential boundaries, with at most this chance of another
        decision than the exact p-value would give.
    half
        The replicate by which half of `eps` is spent.
    dependence
        For autocorrelated rows: tests shuffle blocks of this many rows. With "auto", the length
        is estimated at each test.
    search
        "exact" tries every split, in quadratic time, and "fast" a grid, in near-linear time.
        "auto" is exact up to 20,000 rows, and always for published E-Agglo.
    """

    alpha: float = 1.0
    min_size: int = 30
    permutations: int = 199
    eps: float | None = None
    half: int = 1000
    dependence: int | Literal["auto"] | None = None
    search: SearchName = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("alpha", self.alpha, 0, 2, inclusive=True)
        check_integer("min_size", self.min_size, 2)
        check_integer("permutations", self.permutations, 1 if self.tests else 0)
        if self.eps is not None:
            check_real("eps", self.eps, 0, 0.5)
        check_integer("half", self.half, 1)
        if isinstance(self.dependence, str):
            check_choice("dependence", self.dependence, ("auto",), "a block length")
        elif self.dependence is not None:
            check_integer("dependence", self.dependence, 1, MAX_BLOCK_LENGTH)
        check_choice("search", self.search, get_args(SearchName))
        if self.tests and 1 / (self.permutations + 1) > self.sig_level:
            raise InputError(
                f"With permutations={self.permutations} the smallest p-value is "
                f"{1 / (self.permutations + 1):.3g}, so no change could reach "
                f"sig_level={self.sig_level}. "
                f"Pass permutations={math.ceil(1 / self.sig_level) - 1} or more."
            )

    @property
    def shortest_segment(self) -> int:
        return self.min_size

    @property
    def block_length(self) -> int:
        """`dependence` as the kernels take it: the rows in a block, or 0 to estimate that."""
        return 0 if self.dependence == "auto" else self.dependence or 1

    def at_level(self, sig_level: float) -> Self:
        permutations = max(self.permutations, math.ceil(EXCEEDANCES / sig_level) - 1)
        return replace(self, sig_level=sig_level, permutations=permutations)


class EnergyKeywords(SharedKeywords, total=False):
    """The fields of `EnergyOptions`."""

    alpha: float
    min_size: int
    permutations: int
    eps: float | None
    half: int
    dependence: int | Literal["auto"] | None
    search: SearchName


def prepare_for_energy(
    columns: Floats, options: EnergyOptions, clock: Clock | None = None
) -> Series:
    """Prepare a series for the statistic that the options describe."""
    return prepare(columns, options, clock, alpha=options.alpha, min_size=options.min_size)
