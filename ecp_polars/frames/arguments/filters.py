"""The options that choose which changes to report, by their size and direction."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, get_args

import polars as pl

from ecp_polars._kernels import kernels
from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.arguments.polarity import is_higher_better, unit_column
from ecp_polars.options.base import Options
from ecp_polars.options.checks import check_choice

Direction: TypeAlias = Literal["up", "down", "both", "worse"]

ALWAYS_WORSE_UPWARD = ("spread", "nulls")  # the kinds of change that no metric wants more of


class Move(NamedTuple):
    """What the filters know of a change. A size that is unknown passes."""

    direction: str | None
    is_higher_better: bool
    effect: float | None
    percent: float | None
    amount: float | None

    @property
    def is_worse(self) -> bool:
        """Whether it goes the wrong way for its metric."""
        return self.direction == ("down" if self.is_higher_better else "up")


@dataclass(frozen=True, kw_only=True)
class Filters(Options):
    """The changes worth reporting. The others still divide the series into its segments.

    Attributes
    ----------
    min_effect
        The smallest `effect_size` worth reporting.
    min_percent
        The smallest `percent_change` worth reporting, up or down. A change from zero passes. A
        change of trend counts as the gap that has opened between its old line and its new one.
    min_change
        Likewise, in the units of the data.
    direction
        The `change_direction` worth reporting: "up", "down", "both" or "worse". Worse is up, but
        down for a rate such as ops/s. A column named unit tells which, or else the series' name.
    higher_is_better
        Patterns such as "*throughput*", for the other series in which down is worse. They are
        matched with the column's name, each key and the unit.
    """

    min_effect: float = 0.0
    min_percent: float = 0.0
    direction: Direction = "both"
    # These are left out of the repr, because ledgers store digests of it.
    min_change: float = field(default=0.0, repr=False)
    higher_is_better: str | Sequence[str] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("min_effect", "min_percent", "min_change"):
            if not (isinstance(size := getattr(self, name), int | float) and size >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {size!r}.")
        check_choice("direction", self.direction, get_args(Direction))
        given = self.higher_is_better
        patterns = tuple(given) if isinstance(given, list | tuple | set) else (given,)
        if not all(isinstance(pattern, str) for pattern in patterns):
            raise InputTypeError(f"higher_is_better takes patterns such as '*/s', not {given!r}.")
        object.__setattr__(self, "higher_is_better", patterns)

    def allows(self, move: Move) -> bool:
        """Say whether a move is large enough, and in the wanted direction."""
        sizes = move.effect, move.percent, move.amount
        floors = self.min_effect, self.min_percent, self.min_change
        if any(size is not None and abs(size) < f for size, f in zip(sizes, floors, strict=True)):
            return False
        if self.direction == "worse":
            return move.is_worse
        return self.direction in ("both", move.direction)

    def is_higher_better(self, column: str, keys: Iterable[object], unit: object) -> bool:
        """Say whether the series with this column, these keys and this unit is better higher."""
        names = [column, *(str(key) for key in keys if key is not None)]
        return is_higher_better(
            names, unit if isinstance(unit, str) else None, self.higher_is_better
        )

    def passes(self, change: Mapping[str, Any], days_per_row: float) -> bool:
        """Say whether a row of a table of changes is worth reporting.

        `days_per_row` is the spacing of its series' rows, or NaN if they have no dates.
        """
        return self.allows(self.move_of(change, days_per_row))

    def move_of(self, change: Mapping[str, Any], days_per_row: float = math.nan) -> Move:
        """Return what the filters know of a row of a table of changes."""
        amount, percent = _level_change(change, days_per_row)
        is_higher_better = False
        if change["change_kind"] not in ALWAYS_WORSE_UPWARD:
            keys = (change[name] for name in key_names(change))
            unit = change.get(unit_column(change) or "")
            is_higher_better = self.is_higher_better(change["change_column"], keys, unit)
        direction, effect = change["change_direction"], change["effect_size"]
        return Move(direction, is_higher_better, effect, percent, amount)

    def passing(self, changes: pl.DataFrame, days_per_row: Iterable[float]) -> pl.Series:
        """Say for each row of a table of changes whether it is worth reporting."""
        if self.direction == "both" and not (
            self.min_effect or self.min_percent or self.min_change
        ):
            return pl.Series([True] * changes.height, dtype=pl.Boolean)
        rows = changes.iter_rows(named=True)
        return pl.Series(list(map(self.passes, rows, days_per_row)), dtype=pl.Boolean)


class FilterKeywords(TypedDict, total=False):
    """The fields of `Filters`."""

    min_effect: float
    min_percent: float
    direction: Direction
    min_change: float
    higher_is_better: str | Sequence[str]


def key_names(names: Iterable[str]) -> list[str]:
    """Return the `by` columns of a table of changes, which are those before `position`."""
    return list(takewhile(lambda name: name != "position", names))


def _level_change(
    change: Mapping[str, Any], days_per_row: float
) -> tuple[float | None, float | None]:
    """Return how far a change has moved the level: in the data's units, and in percent."""
    before, after = change["fit_level_before"], change["fit_level_after"]
    if change["change_kind"] != "trend":
        return None if None in (before, after) else after - before, change["percent_change"]
    slopes = change["fit_slope_before"], change["fit_slope_after"]
    if None in slopes:
        return None, None
    units_per_row = days_per_row / kernels.DAYS.get(change["fit_slope_per"], math.nan)
    duration = change["n_after"] * (1 if math.isnan(units_per_row) else units_per_row)
    gap = (slopes[1] - slopes[0]) * duration
    return gap, 100 * gap / abs(before) if before else None
