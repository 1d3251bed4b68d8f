"""The options that choose which changes to report, by their size and direction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice
from ecp_polars.series.arrays import Flags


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
        return bool(self._test(change))

    def passing(self, changes: pl.DataFrame) -> pl.Series:
        """Say for each row of a table of changes whether it is worth reporting."""
        return pl.Series(self._test(changes))

    def _test(self, changes: Mapping[str, Any] | pl.DataFrame) -> Flags:
        passes = np.asarray(changes["effect_size"], float) >= self.min_effect
        # A null percentage passes, since it becomes NaN, and the comparison is then False.
        passes &= ~(np.abs(np.asarray(changes["percent_change"], float)) < self.min_percent)
        if self.direction != "both":
            passes &= np.asarray(changes["change_direction"] == self.direction, bool)
        return passes


class FilterKeywords(TypedDict, total=False):
    """The fields of `Filters`."""

    min_effect: float
    min_percent: float
    direction: Literal["up", "down", "both"]
