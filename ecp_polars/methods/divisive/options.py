"""E-Divisive's options."""

from dataclasses import dataclass

from ecp_polars.methods.energy.options import EnergyKeywords, EnergyOptions
from ecp_polars.options.checks import check_integer


@dataclass(frozen=True, kw_only=True)
class DivisiveOptions(EnergyOptions):
    """E-Divisive's options: those of `EnergyOptions`, and one more.

    Attributes
    ----------
    k
        Take this many splits, or as many as fit, and run no test.
    """

    method = "divisive"

    k: int | None = None

    @property
    def tests(self) -> bool:
        return self.k is None

    def __post_init__(self) -> None:
        if self.k is not None:
            check_integer("k", self.k, 0)
        super().__post_init__()


class DivisiveKeywords(EnergyKeywords, total=False):
    """The fields of `DivisiveOptions`."""

    k: int | None
