"""What a column measures, where that is not simply its values.

A running total measures its increments, and a held reading says nothing new until it moves.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ecp_polars.model.criteria import Criteria
from ecp_polars.model.robust import RARE, ROUNDING, SHORTEST, median, quantile, rescaled, scale_of
from ecp_polars.series.arrays import Floats, Integers

RESET = 0.5  # of the value before it, below which a counter has started again


class Readings(NamedTuple):
    """The measurements of a column. They count in units of 2 ** `exponent`, so none overflows."""

    kind: Literal["values", "total", "held"]
    values: Floats
    exponent: int
    rounding: float  # a smaller difference means nothing
    present: Integers  # the points of the timeline at which the column has a value
    rows: Integers  # those among them that are readings
    frozen: list[tuple[int, int]]  # the start and end of each run in which they are stuck


def readings_of(column: Floats, ticks: Floats, criteria: Criteria) -> Readings | None:
    """Keep one row of each held reading, and turn a running total into its rate for one step.

    A column that is constant or too short has no readings.
    """
    present, fewest = np.flatnonzero(~np.isnan(column)), 2 * criteria.min_size
    if len(present) < fewest or column[present].min() == column[present].max():
        return None
    values, exponent = rescaled(column[present])
    rounding, rows = ROUNDING * median(np.abs(values)), np.arange(len(values))
    kind: Literal["values", "total", "held"] = "values"
    if not criteria.reads_values and len(fresh := _fresh_rows(values)) >= fewest:
        kind, rows, values = "held" if len(fresh) < len(rows) else kind, fresh, values[fresh]
        if len(rows) > fewest and _is_a_total(values):
            increments = np.where(np.diff(values) < 0, values[1:], np.diff(values))
            kind, rows, values = "total", rows[1:], increments / np.diff(ticks[present[rows]])
    return Readings(kind, values, exponent, rounding, present, rows, _frozen_runs(values, criteria))


def _runs(values: Floats) -> tuple[Integers, Integers]:
    """Return the first row and the length of each run of equal values."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return starts, np.diff(starts, append=len(values))


def _fresh_rows(values: Floats) -> Integers:
    """Return the rows at which a reading is new. It is held if nearly all runs last as long."""
    starts, lengths = _runs(values)
    if len(starts) > SHORTEST:
        inner = lengths[1:-1].astype(np.float64)
        hold = median(inner)
        if quantile(inner, 0.1) >= max(2, 3 / 4 * hold):
            # A longer run is several readings that happen to be equal.
            counts = np.rint(lengths / hold).clip(min=1).astype(np.int64)
            within = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            rows: Integers = starts.repeat(counts) + within * int(hold)
            return rows
    return np.arange(len(values))


def _is_a_total(values: Floats) -> bool:
    """Say whether the values never fall but to start again, and add up their noise."""
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if values.min() < 0 or len(rises) < SHORTEST * (len(falls) + 1):
        return False
    if (values[falls + 1] > RESET * values[falls]).any():
        return False
    # One jump that is much of the whole rise is a step in the values, and no rate.
    if rises.max() > max(1 / 20, 4 / len(rises)) * rises.sum():
        return False
    # A steep line plus noise never falls either, but each of its increments undoes the last.
    increments = np.delete(steps, falls)
    deviations = increments - median(increments)
    if scale_of(deviations) <= 4 * np.finfo(float).eps * values.max():
        return False
    deviations -= deviations.mean()
    return bool((deviations[1:] * deviations[:-1]).sum() > -(deviations**2).sum() / 4)


def _frozen_runs(values: Floats, criteria: Criteria) -> list[tuple[int, int]]:
    """Return the start and end of each run of one value that is far too long for chance."""
    starts, lengths = _runs(values)
    if lengths.max() < criteria.min_size:
        return []
    _, labels, counts = np.unique(values[starts], return_inverse=True, return_counts=True)
    elsewhere = np.bincount(labels, lengths)[labels] - lengths
    is_rare = (elsewhere <= RARE * len(values)) | (counts[labels] == 2)
    # The chance that a row repeats the last is taken from the other runs of rare values.
    rows = lengths[is_rare].sum() - lengths
    repeats = rows - np.count_nonzero(is_rare) + 1
    chances = ((repeats + 2) / np.maximum(rows + 2, 1)).clip(np.finfo(float).tiny, 1)
    rarities = -(lengths - 1) * np.log(chances) - math.log(len(values))
    is_frozen = is_rare & (lengths >= criteria.min_size) & (rarities > 2 * criteria.rarity)
    ends = starts + lengths
    return list(zip(starts[is_frozen].tolist(), ends[is_frozen].tolist(), strict=True))
