"""Comparing the rows on the two sides of a change point, without their outliers."""

from typing import Literal, NamedTuple, TypeAlias

from ecp_polars._kernels import kernels
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats

# The rough cost of a value: to sort and rank it, and to pair it with one other column.
SORT_SECONDS, PAIR_SECONDS = 4e-7, 2e-9

Kind: TypeAlias = Literal["level", "spread", "shape", "dependence", "trend"]
Pair: TypeAlias = tuple[float, float]


class Marginal(NamedTuple):
    """How one variable differs between the sides. Pairs are (before, after), in its units."""

    kind: Kind
    up: bool
    effect: float
    evidence: float  # a test statistic, on the scale of a squared z-score
    levels: Pair
    spreads: Pair


class Contrast(NamedTuple):
    """The difference that best describes the change, and the difference in each variable."""

    variable: int
    partner: int | None  # in a change of dependence
    kind: Kind
    up: bool
    effect: float
    low: int  # the 95% interval for the cut, both ends included
    high: int
    marginals: list[Marginal]

    def moved(self) -> list[int]:
        """Return the variables that differ significantly."""
        threshold = kernels.clear_evidence(len(self.marginals))
        return [i for i, marginal in enumerate(self.marginals) if marginal.evidence >= threshold]


def contrast(values: Floats, cut: int, workers: Workers) -> Contrast:
    """Compare the first `cut` rows of finite `values`, shape (d, n), with the later rows."""
    seconds = values.size * (SORT_SECONDS + PAIR_SECONDS * len(values))
    variable, partner, kind, up, effect, low, high, marginals = workers.call(
        kernels.contrast, values, cut, seconds=seconds
    )
    other = None if partner < 0 else partner
    return Contrast(variable, other, kind, up, effect, low, high, [Marginal(*m) for m in marginals])
