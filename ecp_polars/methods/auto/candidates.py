"""A change, as the stages of the method hand it on."""

from typing import Literal, NamedTuple, TypeAlias

from ecp_polars.model.breaks import Shape
from ecp_polars.model.placing import Place
from ecp_polars.series.arrays import Integers

# A break of a column's fit, or a test of what the fits leave.
Source: TypeAlias = Shape | Literal["residuals"]


class Candidate(NamedTuple):
    """A change, at points of the timeline."""

    point: int
    low: int
    high: int
    p_value: float | None
    source: Source
    column: int | None  # None if the columns show it together

    @classmethod
    def at(
        cls,
        place: Place,
        points: Integers,
        p_value: float,
        source: Source,
        column: int | None,
    ) -> "Candidate":
        """Translate the rows of a place into the `points` that they count."""
        point, low, high = (int(points[row]) for row in place)
        return cls(point, low, high, p_value, source, column)
