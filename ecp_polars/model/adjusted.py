"""A column's readings without their adjustment, on the scale of the trend."""

from dataclasses import dataclass

import numpy as np

from ecp_polars.model.adjuster import PATTERN_ERROR, Adjuster
from ecp_polars.model.adjustment import Adjustment
from ecp_polars.model.contrasts import Years
from ecp_polars.model.readings import Readings
from ecp_polars.model.robust import ROUNDING, median
from ecp_polars.model.scale import Scale, log_floor
from ecp_polars.series.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The readings that tell of the level, which are the rows of a fit."""

    readings: Readings
    adjustment: Adjustment  # at each reading
    scale: Scale
    years: Years | None
    frozen: list[int]  # the rows at which a frozen run starts or ends
    least_noise: float  # on the trend's scale; less is rounding, or the error of a pattern

    # These have an entry for each row.
    rows: Integers  # among the readings
    points: Integers  # of the timeline
    ticks: Floats
    weights: Floats
    is_frozen: Flags
    observed: Floats  # the readings
    adjusted: Floats  # the same, without their adjustment
    values: Floats  # those on the trend's scale
    pattern: Floats  # what the adjustment took out, likewise


def adjusted_by(adjustment: Adjustment, readings: Readings, adjuster: Adjuster) -> Adjusted:
    """Take the adjustment out of the readings, and choose the scale of their trend."""
    rows, is_frozen = np.flatnonzero(adjustment.is_open), np.zeros(len(readings.values), np.bool_)
    for start, end in readings.frozen:
        is_frozen[start:end] = True
    # A frozen meter follows no calendar.
    adjusted = np.where(is_frozen, readings.values, adjustment.removed(readings.values))[rows]
    scale = Scale.of(adjusted, log_floor(adjusted, multiplicative=adjustment.multiplicative))
    level, ticks = median(adjusted), adjuster.ticks.among(rows)
    unit = scale.unit * (level if scale.logs else 1)
    pattern = adjustment.effects[rows] * (level if adjustment.multiplicative else 1) / unit
    return Adjusted(
        readings=readings,
        adjustment=adjustment,
        scale=scale,
        years=Years.of(ticks),
        frozen=sorted(set(rows.searchsorted(np.ravel(readings.frozen)).tolist())),
        least_noise=max(readings.rounding / unit, PATTERN_ERROR * float(pattern.std()), ROUNDING),
        rows=rows,
        points=readings.present[readings.rows[rows]],
        ticks=ticks.elapsed,
        weights=adjuster.weights[rows],
        is_frozen=is_frozen[rows],
        observed=readings.values[rows],
        adjusted=adjusted,
        values=scale.applied(adjusted),
        pattern=pattern,
    )
