"""The options that concern the data, whichever method analyses it."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypeAlias, TypedDict, get_args

from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice, check_integer

Missing: TypeAlias = Literal["skip", "raise", "interpolate"]
Scale: TypeAlias = Literal["robust", "standard"]

SHORTEST_SEASON = 2  # rows; a cycle of one row has no pattern


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(Options):
    """How a series is prepared.

    Attributes
    ----------
    missing
        What to do with a row that holds a null or NaN: "skip" leaves it out of the statistic,
        "interpolate" fills it from its neighbours, and "raise" refuses it.
    season
        The period of a repeating pattern that is no change: a number of rows or, on a frame
        ordered by time, a duration such as "1w".
    scale
        Weigh the columns alike, dividing each by its median absolute deviation ("robust") or
        its standard deviation ("standard").
    """

    missing: Missing = "skip"
    season: int | str | timedelta | None = None
    scale: Scale | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, get_args(Missing))
        if not isinstance(self.season, str | timedelta | None):
            check_integer("season", self.season, SHORTEST_SEASON)
        check_choice("scale", self.scale, (None, *get_args(Scale)))


class SeriesKeywords(TypedDict, total=False):
    """The fields of `SeriesOptions`."""

    missing: Missing
    season: int | str | timedelta | None
    scale: Scale | None
