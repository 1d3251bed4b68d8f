"""What differs between the rows on the two sides of a cut, without their outliers."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

# The rough cost of a value: to sort and rank it, and to pair it with one other column.
SORT_SECONDS, PAIR_SECONDS = 4e-7, 2e-9

Kind: TypeAlias = Literal["level", "spread", "shape", "dependence", "trend"]
Pair: TypeAlias = tuple[float, float]


class Margin(NamedTuple):
    """How one variable differs. Its pairs are before and after, in its own units."""

    kind: Kind
    up: bool
    effect: float
    evidence: float  # on the scale of a squared normal score
    levels: Pair
    spreads: Pair


class Contrast(NamedTuple):
    """The difference that names the change, and that of each variable."""

    variable: int
    partner: int | None  # in a change of dependence
    kind: Kind
    up: bool
    effect: float
    low: int  # the first and the last plausible cut
    high: int
    margins: list[Margin]

    def moved(self) -> list[int]:
        """Return the variables that clearly differ."""
        bar = kernels.clear_evidence(len(self.margins))
        return [index for index, margin in enumerate(self.margins) if margin.evidence >= bar]


def contrast(values: Floats, cut: int, workers: Workers) -> Contrast:
    """Compare the first `cut` of finite `values`, shape (d, n), with the rest."""
    seconds = values.size * (SORT_SECONDS + PAIR_SECONDS * len(values))
    variable, partner, kind, up, effect, low, high, margins = workers.call(
        kernels.contrast, values, cut, seconds=seconds
    )
    other = None if partner < 0 else partner
    return Contrast(variable, other, kind, up, effect, low, high, [Margin(*m) for m in margins])


def margin_of(before: Floats, after: Floats, workers: Workers) -> Margin:
    """Compare the finite values of one variable on two sides."""
    return contrast(np.concatenate([before, after])[None], len(before), workers).margins[0]


def usual_spread(values: Floats, workers: Workers) -> float:
    """Return the standard deviation of finite `values` without their outliers."""
    return margin_of(values, values, workers).spreads[0]


def pooled(spreads: Pair) -> float:
    """Return the one standard deviation that stands for those of two sides."""
    return math.hypot(*spreads) / math.sqrt(2)
