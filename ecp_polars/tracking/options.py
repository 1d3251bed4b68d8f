"""The options of recurring analyses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, check_span
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice, check_integer


@dataclass(frozen=True, kw_only=True)
class TrackerOptions(Options):
    """What a run looks at, and what it returns as new.

    Attributes
    ----------
    lookback
        How much of each group to analyse, back from its newest row: a number of rows, or a
        duration such as "90d". By default, all of it.
    tolerance
        How far a change may move between runs and stay the same change, in rows or as a
        duration. By default, `min_size` rows, and with the method "auto" at least 30. Changes
        whose intervals overlap also match.
    support
        A change with this many rows on both sides is confirmed without a second run. By
        default, three times `min_size`.
    min_effect
        The smallest `effect_size` worth an alert.
    min_percent
        The smallest `percent_change` worth an alert, up or down. A change from zero passes,
        and so does a change of trend.
    direction
        The `change_direction` worth an alert: "up", "down" or "both".
    """

    lookback: int | Duration | None = None
    tolerance: int | Duration | None = None
    support: int | None = None
    min_effect: float = 0.0
    min_percent: float = 0.0
    direction: Literal["up", "down", "both"] = "both"

    def __post_init__(self) -> None:
        for name, least in [("lookback", 1), ("tolerance", 0)]:
            if (span := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_span(name, span, least))
        if self.support is not None:
            check_integer("support", self.support, 1)
        for name in ("min_effect", "min_percent"):
            if not (isinstance(size := getattr(self, name), int | float) and size >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {size!r}.")
        check_choice("direction", self.direction, ("up", "down", "both"))

    def worth_an_alert(self, change: Mapping[str, Any]) -> bool:
        """Say whether a row of a table of changes passes the filters."""
        percent = change["percent_change"]
        return bool(
            change["effect_size"] >= self.min_effect
            and (percent is None or abs(percent) >= self.min_percent)
            and self.direction in ("both", change["change_direction"])
        )


class TrackerKeywords(TypedDict, total=False):
    """The fields of `TrackerOptions`."""

    lookback: int | Duration | None
    tolerance: int | Duration | None
    support: int | None
    min_effect: float
    min_percent: float
    direction: Literal["up", "down", "both"]
