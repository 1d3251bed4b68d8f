"""What changed at a change point, whichever method found it."""

from typing import Literal, NamedTuple, TypeAlias

from ecp_polars.methods.changes.contrast import Kind

MAX_EFFECT = 100  # replaces the infinite effect size of a change without noise

Direction: TypeAlias = Literal["up", "down"]


class Change(NamedTuple):
    """A change, described by comparing the segments on its two sides.

    Attributes
    ----------
    position
        The first row after the change.
    p_value
        Of its test, or None if there was none.
    statistic
        The scaled energy statistic.
    column, partner
        The column that changed most, of those that surely changed. In a change of dependence,
        also the other one involved.
    kind
        "level", "spread", "shape", "dependence" or "trend".
    direction
        "up" for a higher level, a wider spread, heavier tails, a stronger dependence or a
        higher slope.
    effect_size
        The Wasserstein distance between the sides in standard deviations, at most 100. For a
        pure shift, that is Cohen's d.
    position_low, position_high
        The ends of a 95% interval for `position`, both included.
    """

    position: int
    p_value: float | None
    statistic: float
    column: int
    partner: int | None
    kind: Kind
    direction: Direction
    effect_size: float
    position_low: int
    position_high: int


class FittedSides(NamedTuple):
    """The fitted values of the changed column before and after a change, in the user's units.

    The change's direction, percentage, sentence and chart all come from this.

    Attributes
    ----------
    level_before, level_after
        Without patterns and outliers. On a slope, where the line meets the change.
    spread_before, spread_after
        The standard deviation about that level.
    slope_before, slope_after, slope_per
        The slopes, and the unit of time that they are for.
    model
        What was taken to be normal for the column, in words, if the method learns that.
    """

    level_before: float
    level_after: float
    spread_before: float
    spread_after: float
    slope_before: float
    slope_after: float
    slope_per: str
    model: str | None


class Description(NamedTuple):
    """Everything that is reported about one change."""

    change: Change
    fit: FittedSides
    columns: list[int]  # all that changed, starting with `change.column` and its partner
