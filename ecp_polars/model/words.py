"""Describing a column's fitted model in words."""

import math
from typing import Literal, NamedTuple, TypeAlias

from ecp_polars._kernels import kernels
from ecp_polars.model.table import Table

SHORTEST_MONTH = 28  # days
MAX_SHOWN_CORRELATION = 0.99  # a rounded 1 would read as a random walk
MAX_LOG_GROWTH = math.log(1e300)  # keeps a percentage finite
READINGS = {"total": "a running total", "held": "each reading repeats for several rows"}
NOISES = {
    "none": "no noise",
    "independent": "independent noise",
    "drifting": "a level that drifts, with noise",
    "walk": "a random walk",
}

Phrase: TypeAlias = tuple[str | float, ...]


class Summary(NamedTuple):
    """The facts about a fit that are described. cython_ext/model/summary.pxi explains them."""

    reading: Literal["values", "total", "held"]
    cycles: tuple[tuple[str, float], ...]  # the kind and the period of each
    segments: int
    is_sloped: bool
    slope: float
    logs: bool
    noise: Literal["none", "independent", "drifting", "walk", "autocorrelated"]
    phi: float
    outliers: int


class Unit(NamedTuple):
    """The unit of time in which a slope is reported."""

    name: str
    steps: float  # the time steps in one unit


class ModelText(NamedTuple):
    """A description as text and numbers, so that reports can group models by their text alone."""

    parts: Phrase
    is_tested: bool = True

    def __str__(self) -> str:
        return "".join(
            part if isinstance(part, str) else format_model_number(part) for part in self.parts
        )


def format_model_number(number: float) -> str:
    """Format a number in the description of a model."""
    return f"{number:,}" if isinstance(number, int) else f"{number:,g}"


def slope_unit(step: float, *, averaged: bool) -> Unit:
    """Choose the unit for rows that are `step` days apart. `step` is 0 if there are no dates."""
    if not step:
        return Unit("step" if averaged else "row", 1)
    name = "year" if step >= SHORTEST_MONTH else "hour" if step < kernels.DAYS["hour"] else "day"
    return Unit(name, kernels.DAYS[name] / step)


def describe_model(
    fit: Summary, table: Table, season: object, step: float, *, averaged: bool
) -> ModelText:
    """Describe a column's model. `season` is the user's option."""
    unit = slope_unit(step, averaged=averaged)
    phrases: list[Phrase] = [(READINGS[fit.reading],)] if fit.reading in READINGS else []
    phrases += [_pattern(kind, period, season, unit) for kind, period in fit.cycles]
    if table.holidays.name_count:
        phrases.append(("holidays",))
    if table.covariates:
        phrases.append((f"the effect of {' and '.join(c.name for c in table.covariates)}",))
    if fit.is_sloped:
        phrases.append(_slope(fit, unit))
    phrases.append(_noise(fit))
    if fit.outliers:
        phrases.append((fit.outliers, " outlier" if fit.outliers == 1 else " outliers"))
    if table.weights is not None:
        phrases.append(("weighted rows",))
    if averaged:
        phrases.append(("one mean for each time",))
    parts = [part for phrase in phrases for part in (", ", *phrase)]
    return ModelText(tuple(parts[1:]))


def describe_unfitted(count: int, needed: int, *, averaged: bool) -> ModelText:
    """Say why a column of `count` values has no model: it is constant, or too short."""
    if count >= needed:
        return ModelText(("constant",))
    noun = "times" if averaged else "values"
    return ModelText(("not tested, with ", count, " of the ", needed, f" {noun} needed"), False)


def _pattern(kind: str, steps: float, season: object, unit: Unit) -> Phrase:
    if kind not in ("given", "learnt"):
        return (f"{kind} pattern",)
    if kind == "given" and isinstance(season, str):
        return (f"a pattern every {season}",)
    period = steps / unit.steps
    return "a pattern every ", round(period, 2 if period < 10 else 1), f" {unit.name}s"


def _slope(fit: Summary, unit: Unit) -> Phrase:
    """Describe the slope of the last segment."""
    if not fit.slope:
        return ("a trend that has ended",)
    rate, each = fit.slope * unit.steps, " an hour" if unit.name == "hour" else f" a {unit.name}"
    lately = "" if fit.segments == 1 else "lately "
    if fit.reading == "total":
        return (f"{lately}{'speeding up' if rate > 0 else 'slowing down'}",)
    if fit.logs:
        percent = 100 * math.expm1(min(rate, MAX_LOG_GROWTH))
        return (
            f"{lately}{'growing' if rate > 0 else 'shrinking'} ",
            _two_digits(percent),
            f"%{each}",
        )
    return f"{lately}{'rising' if rate > 0 else 'falling'} ", _two_digits(rate), each


def _noise(fit: Summary) -> Phrase:
    size = " in proportion to the level" if fit.logs else ""
    if fit.noise == "autocorrelated":
        return f"noise{size} with autocorrelation ", min(round(fit.phi, 2), MAX_SHOWN_CORRELATION)
    return (NOISES[fit.noise] + ("" if fit.noise == "none" else size),)


def _two_digits(value: float) -> float:
    return float(f"{abs(value):.2g}")
