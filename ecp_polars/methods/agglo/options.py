"""E-Agglo's options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from ecp_polars.errors import InputError
from ecp_polars.methods.energy.options import EnergyKeywords, EnergyOptions
from ecp_polars.options.checks import check_choice, check_integer
from ecp_polars.series.arrays import Integers

Rule: TypeAlias = Literal["auto", "published", "tested"]
PenaltyName: TypeAlias = Literal["none", "count", "mean_length"]
Penalty: TypeAlias = PenaltyName | Callable[[Integers], float]


@dataclass(frozen=True, kw_only=True)
class AggloOptions(EnergyOptions):
    """E-Agglo's options: those of `EnergyOptions`, and these.

    Attributes
    ----------
    member
        The initial blocks, as one label a row in contiguous runs. On a frame, a column.
    block_size
        The initial blocks, as a number of rows. The last may be shorter.
    penalty
        Added to each fit: "none", "count" (minus the number of boundaries), "mean_length"
        (their mean gap), or a function of the boundaries, which are the sorted starts of the
        clusters and then the length of the series.
    cyclic
        Whether the last block is a neighbour of the first, as in the published procedure.
    rule
        "published" keeps the segmentation that fits best. "tested" keeps only the boundaries
        that pass a test, refined to the row. "auto" is "published" if `member`, `block_size` or
        `penalty` is given, and else "tested".
    """

    method = "agglo"

    member: Any = None
    block_size: int | None = None
    penalty: Penalty | None = None
    cyclic: bool = True
    rule: Rule = "auto"

    @property
    def tests(self) -> bool:
        has_defaults = self.member is None and self.block_size is None and self.penalty is None
        return self.rule == "tested" or (self.rule == "auto" and has_defaults)

    @property
    def has_callback(self) -> bool:
        return callable(self.penalty)

    @property
    def by_row(self) -> dict[str, Any]:
        return {} if self.member is None else {"member": self.member}

    def __post_init__(self) -> None:
        if self.block_size is not None:
            check_integer("block_size", self.block_size, 1)
            if self.member is not None:
                raise InputError("member and block_size both set the initial blocks. Pass one.")
        if not callable(self.penalty):
            check_choice("penalty", self.penalty, (None, *get_args(PenaltyName)), "a function")
        check_choice("cyclic", self.cyclic, (True, False))
        check_choice("rule", self.rule, get_args(Rule))
        super().__post_init__()


class AggloKeywords(EnergyKeywords, total=False):
    """The fields of `AggloOptions`."""

    member: Any
    block_size: int | None
    penalty: Penalty | None
    cyclic: bool
    rule: Rule
