"""A column's fit in words."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ecp_polars.model.column import ColumnFit
from ecp_polars.model.cycles import Cycle
from ecp_polars.model.robust import OUTLIER, scale_of
from ecp_polars.model.timeline import Timeline

NO_RETURN = 5  # noise that could return to its level fewer times than this is a random walk
CALENDAR = ("daily", "weekly", "monthly", "yearly")

Phrase: TypeAlias = tuple[str | float, ...]


class Words(NamedTuple):
    """Text and numbers in turn, so that models which differ only in their numbers can be told."""

    parts: Phrase
    is_tested: bool = True

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else spelt(part) for part in self.parts)


def spelt(number: float) -> str:
    """Write one of a model's numbers."""
    return f"{number:,}" if isinstance(number, int) else f"{number:,g}"


def words_of(column: ColumnFit, timeline: Timeline) -> Words:
    """Spell a column's model."""
    kinds = {"total": "a running total", "held": "readings that are held for several rows"}
    phrases: list[Phrase] = [(kinds.get(column.readings.kind, ""),)]
    phrases += [_pattern(cycle, timeline) for cycle in column.adjustment.cycles]
    phrases.append(("holidays" if timeline.holidays else "",))
    if timeline.covariate_names:
        phrases.append((f"the effect of {' and '.join(timeline.covariate_names)}",))
    phrases += [_slope(column, timeline), _noise(column), _outliers(column)]
    phrases.append(("" if timeline.weights is None else "weighted rows",))
    phrases.append(("one mean for each time" if timeline.averaged else "",))
    parts = [part for phrase in phrases if phrase != ("",) for part in (", ", *phrase)]
    return Words(tuple(parts[1:]))


def why_unfitted(timeline: Timeline, index: int, fewest: int) -> Words:
    """Say why a column has no model."""
    count = int(np.count_nonzero(~np.isnan(timeline.columns[index])))
    if count >= fewest:
        return Words(("constant",))
    noun = "times" if timeline.averaged else "values"
    return Words(("not tested, with ", count, " of the ", fewest, f" {noun} needed"), False)


def _pattern(cycle: Cycle, timeline: Timeline) -> Phrase:
    if cycle.name:
        return (
            f"{cycle.name} pattern" if cycle.name in CALENDAR else f"a pattern every {cycle.name}",
        )
    unit, steps = timeline.slope_unit()
    period = cycle.period / steps
    return "a pattern every ", round(period, 2 if period < 10 else 1), f" {unit}s"


def _slope(column: ColumnFit, timeline: Timeline) -> Phrase:
    """Give the one slope that the column has throughout, or else its latest."""
    if not column.slopes[-1]:
        return ("sloped at times" if any(column.slopes) else "",)
    unit, steps = timeline.slope_unit()
    rate = column.slopes[-1] * column.scale.unit * steps
    each = f" an {unit}" if unit == "hour" else f" a {unit}"
    lately = "" if len(column.slopes) == 1 else "lately "
    if column.readings.kind == "total":
        return (f"{lately}{'speeding up' if rate > 0 else 'slowing down'}",)
    if column.scale.logs:
        percent = 100 * math.expm1(min(rate, math.log(1e300)))
        return f"{lately}{'growing' if rate > 0 else 'shrinking'} ", _rounded(percent), f"%{each}"
    size = _rounded(float(column.in_callers_units(np.array(rate))))
    return f"{lately}{'rising' if rate > 0 else 'falling'} ", size, each


def _noise(column: ColumnFit) -> Phrase:
    noise = column.noise
    size = " in proportion to the level" if column.scale.logs else ""
    if noise.variance <= 4 * column.least_variance:
        return ("no noise",)
    if noise.phi == 0:
        return (f"independent noise{size}",)
    if noise.white > 0:
        return (f"a level that drifts, with noise{size}",)
    if noise.is_persistent and (1 - noise.phi) * len(column.rows) < NO_RETURN:
        return (f"a random walk{size}",)
    return f"noise{size} with autocorrelation ", min(round(noise.phi, 2), 0.99)


def _outliers(column: ColumnFit) -> Phrase:
    """Count the rows that are far beyond those which normal noise has winsorised now and then."""
    limit = OUTLIER * max(scale_of(column.clean - column.curve), column.least_variance**0.5)
    count = int(np.count_nonzero(np.abs(column.values - column.clean) > limit))
    return (count, " outlier" if count == 1 else " outliers") if count else ("",)


def _rounded(value: float) -> float:
    return float(f"{abs(value):.2g}")
