"""A column's fit in words."""

import math
from typing import Literal, NamedTuple, TypeAlias

from ecp_polars._kernels import kernels
from ecp_polars.model.table import Table

SHORTEST_MONTH = 28  # days
READINGS = {"total": "a running total", "held": "readings that are held for several rows"}

Phrase: TypeAlias = tuple[str | float, ...]


class Summary(NamedTuple):
    """cython_ext/model/summary.pxi explains these."""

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
    """The time that a reader would give a slope by."""

    name: str
    steps: float


class Words(NamedTuple):
    """Text and numbers in turn, so that models which differ only in their numbers can be told."""

    parts: Phrase
    is_tested: bool = True

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else spelt(part) for part in self.parts)


def spelt(number: float) -> str:
    """Write one of a model's numbers."""
    return f"{number:,}" if isinstance(number, int) else f"{number:,g}"


def slope_unit(step: float, *, averaged: bool) -> Unit:
    """Choose that of rows which are a `step` of so many days apart, or 0 if they have no dates."""
    if not step:
        return Unit("step" if averaged else "row", 1)
    name = "year" if step >= SHORTEST_MONTH else "hour" if step < kernels.DAYS["hour"] else "day"
    return Unit(name, kernels.DAYS[name] / step)


def words_of(fit: Summary, table: Table, season: object, step: float, *, averaged: bool) -> Words:
    """Spell a column's model. `season` is the caller's."""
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
    return Words(tuple(parts[1:]))


def why_unfitted(count: int, fewest: int, *, averaged: bool) -> Words:
    """Say why a column with so many values has no model."""
    if count >= fewest:
        return Words(("constant",))
    noun = "times" if averaged else "values"
    return Words(("not tested, with ", count, " of the ", fewest, f" {noun} needed"), False)


def _pattern(kind: str, steps: float, season: object, unit: Unit) -> Phrase:
    if kind not in ("given", "learnt"):
        return (f"{kind} pattern",)
    if kind == "given" and isinstance(season, str):
        return (f"a pattern every {season}",)
    period = steps / unit.steps
    return "a pattern every ", round(period, 2 if period < 10 else 1), f" {unit.name}s"


def _slope(fit: Summary, unit: Unit) -> Phrase:
    """Give the one slope that the column has throughout, or else its latest."""
    if not fit.slope:
        return ("sloped at times",)
    rate, each = fit.slope * unit.steps, " an hour" if unit.name == "hour" else f" a {unit.name}"
    lately = "" if fit.segments == 1 else "lately "
    if fit.reading == "total":
        return (f"{lately}{'speeding up' if rate > 0 else 'slowing down'}",)
    if fit.logs:
        percent = 100 * math.expm1(min(rate, math.log(1e300)))
        return f"{lately}{'growing' if rate > 0 else 'shrinking'} ", _rounded(percent), f"%{each}"
    return f"{lately}{'rising' if rate > 0 else 'falling'} ", _rounded(rate), each


def _noise(fit: Summary) -> Phrase:
    size = " in proportion to the level" if fit.logs else ""
    if fit.noise == "none":
        return ("no noise",)
    if fit.noise == "independent":
        return (f"independent noise{size}",)
    if fit.noise == "drifting":
        return (f"a level that drifts, with noise{size}",)
    if fit.noise == "walk":
        return (f"a random walk{size}",)
    return f"noise{size} with autocorrelation ", min(round(fit.phi, 2), 0.99)


def _rounded(value: float) -> float:
    return float(f"{abs(value):.2g}")
