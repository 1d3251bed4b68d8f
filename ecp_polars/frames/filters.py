"""Which changes matter enough to report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice


@dataclass(frozen=True, kw_only=True)
class Filters(Options):
    """The changes worth reporting. The others still divide the series into its segments.

    Attributes
    ----------
    min_effect
        The smallest `effect_size` worth reporting.
    min_percent
        The smallest `percent_change` worth reporting, up or down. A change from zero passes,
        and so does a change of trend.
    direction
        The `change_direction` worth reporting: "up", "down" or "both".
    """

    min_effect: float = 0.0
    min_percent: float = 0.0
    direction: Literal["up", "down", "both"] = "both"

    def __post_init__(self) -> None:
        for name in ("min_effect", "min_percent"):
            if not (isinstance(size := getattr(self, name), int | float) and size >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {size!r}.")
        check_choice("direction", self.direction, ("up", "down", "both"))

    def passes(self, change: Mapping[str, Any]) -> bool:
        """Say whether a row of a table of changes is worth reporting."""
        percent = change["percent_change"]
        return bool(
            change["effect_size"] >= self.min_effect
            and (percent is None or abs(percent) >= self.min_percent)
            and self.direction in ("both", change["change_direction"])
        )

    def passing(self, changes: pl.DataFrame) -> pl.Series:
        """Say so for each row."""
        rows = changes["effect_size", "percent_change", "change_direction"].iter_rows(named=True)
        return pl.Series([self.passes(row) for row in rows], dtype=pl.Boolean)


class FilterKeywords(TypedDict, total=False):
    """The fields of `Filters`."""

    min_effect: float
    min_percent: float
    direction: Literal["up", "down", "both"]
