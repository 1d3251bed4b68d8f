"""A column's history, fitted as by the method "auto", and what that fit expects of its new rows.

cython_ext/model/projection.pxi does the fitting.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.model.column import MIN_SIZE, SECONDS_PER_VALUE, SIG_LEVEL
from ecp_polars.model.table import Table
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

EFFECT_FLOOR = 0.5  # as for "auto". The baseline follows any smaller change without a new segment.
MAX_RESIDUAL = 1e50  # so that sums of products of their squares cannot overflow
NEW_HOLIDAY_ERROR = 0.5  # the relative error of the effect of a holiday that was never seen


class Points(NamedTuple):
    """A column's values, one for each distinct time that has any."""

    values: Floats
    ticks: Floats  # the time, in units of the usual gap
    weights: Floats | None
    past: int  # how many of them are the history


class ProjectedFit(NamedTuple):
    """The fit of a history. `Projection` explains the fields that it shares."""

    expected: Floats  # these five have an entry for every point
    units: Floats  # 0 where the calendar expects nothing, as when a shop is closed
    covariates: Floats  # their effect and the holidays', on the trend's scale
    precedents: Floats  # the days of the history that were the same holiday; infinite if it is none
    seasonal_precisions: Floats
    fitted: Integers  # the points that were fitted: those of the history that are not closed
    precisions: Floats  # that the weights give each of those
    trend: Floats
    edges: Integers
    slopes: Floats
    periods: list[int]  # the rows in each pattern


@dataclass(frozen=True)
class Projection:
    """The points that say something about the level: first the history's, and then the new ones."""

    values: Floats
    expected: Floats
    units: Floats  # how far `expected` moves when the trend moves by 1
    precisions: Floats  # the inverse variance of the residuals, up to a factor
    ticks: Floats
    trend: Floats  # at the history's points only, and on the fitting scale
    edges: Integers  # of the trend's segments
    slopes: Floats  # of each segment, per tick
    longest_period: int  # in rows; 0 without a pattern

    @property
    def past(self) -> int:
        """How many of the points are the history."""
        return len(self.trend)

    @cached_property
    def residuals(self) -> Floats:
        """The values less what was expected, on the trend's scale."""
        with np.errstate(over="ignore"):
            return ((self.values - self.expected) / self.units).clip(-MAX_RESIDUAL, MAX_RESIDUAL)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether most of the history has one value, as a count of rare errors has."""
        values = self.values[: self.past]
        return bool(2 * np.count_nonzero(values == np.median(values)) > len(values))

    def up_to(self, origin: int) -> Self:
        """End the history at `origin`, which is in its last segment, with one new point there."""
        points = ("values", "expected", "units", "precisions", "ticks")
        return replace(
            self,
            **{name: getattr(self, name)[: origin + 1] for name in points},
            trend=self.trend[:origin],
            edges=np.append(self.edges[:-1], origin),
        )


def project(table: Table, first_new_row: int, workers: Workers) -> Projection:
    """Fit the rows of a one-column table before `first_new_row`, and carry the fit onward."""
    arguments = kernels.Table(table), first_new_row, SIG_LEVEL, MIN_SIZE, EFFECT_FLOOR
    seconds = table.columns.size * SECONDS_PER_VALUE
    point_fields, fit_fields = workers.call(kernels.projected_column, *arguments, seconds=seconds)
    values, ticks, weights, past = Points._make(point_fields)
    if fit_fields is None:  # the history is constant, or too short to fit
        level = np.full(len(values), np.median(values[:past]) if past else np.nan)
        ones, flat = np.ones(len(values)), (np.zeros(past), np.array([0, past]), np.zeros(1))
        return Projection(values, level, ones, ones, ticks, *flat, 0)
    fit = ProjectedFit._make(fit_fields)
    new = past + np.flatnonzero(fit.units[past:])
    used, precisions = np.append(fit.fitted, new), np.ones(len(new))
    if weights is not None:
        precisions = _precisions_at(weights[new], weights[fit.fitted], fit.precisions)
    precisions = np.append(fit.precisions, precisions) * fit.seasonal_precisions[used]
    projection = Projection(
        *(values[used], fit.expected[used], fit.units[used], precisions, ticks[used]),
        *(fit.trend, fit.edges, fit.slopes, max(fit.periods, default=0)),
    )
    return _with_uncertain_effects(projection, fit.covariates[used], fit.precedents[used])


def _with_uncertain_effects(fit: Projection, effects: Floats, precedents: Floats) -> Projection:
    """Lower the precision of the points with large effects, such as holidays.

    The history's residuals show how the variance grows with the square of the effect. They cannot
    show the error at a holiday that has seldom been seen, since its effect was fitted to them.
    """
    squares = np.square(effects - np.median(effects[: fit.past]))
    known, errors = squares[: fit.past], (fit.residuals**2 * fit.precisions)[: fit.past]
    usual = errors[known <= np.median(known)].mean()
    if not (known.any() and usual > 0):
        return fit
    growth = max((errors - usual) @ known / (known @ known), 0)
    holiday_variances = np.square(NEW_HOLIDAY_ERROR / (1 + precedents)) * squares
    variances = (usual + growth * squares) / fit.precisions + holiday_variances
    return replace(fit, precisions=usual / variances)


def _precisions_at(weights: Floats, known_weights: Floats, known_precisions: Floats) -> Floats:
    """Continue the fitted variance, a + b / weight, to other weights.

    Beyond the history's weights, a heavier row is taken to be no more precise, and a lighter row
    to be less precise in proportion.
    """
    order = np.argsort(1 / known_weights)
    inverses, variances = 1 / known_weights[order], 1 / known_precisions[order]
    shortfall = np.maximum(known_weights.min() / weights, 1)
    return np.asarray(1 / (np.interp(1 / weights, inverses, variances) * shortfall))
