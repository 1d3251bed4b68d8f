"""What the caller knows of each row: covariates, holidays and weights."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecp_polars.model.robust import quantile, rescaled
from ecp_polars.series.arrays import Floats

MOST_CATEGORIES = 50  # of one covariate; the rarest beyond these share one effect
ROWS_A_KNOT = 100  # so that each piece of a numeric covariate's curve has rows enough
MOST_KNOTS = 4
LONGEST_BRIDGE = 7  # days between two holidays, on which many stay away too

Holidays = Mapping[int, str]  # the name of each, by its day since 1970


class Covariate(NamedTuple):
    """A column that explains the values, and is not tested."""

    name: str
    values: Floats  # NaN where missing
    is_categorical: bool  # the values are then labels


def covariate_columns(covariates: Sequence[Covariate]) -> list[Floats]:
    """Give each category an indicator, and each number a curve that is straight between knots."""
    columns = []
    for _, values, is_categorical in covariates:
        known = values[~np.isnan(values)]
        if not len(known):
            continue
        if is_categorical:
            labels, counts = np.unique(known, return_counts=True)
            commonest = labels[np.argsort(-counts, kind="stable")[:MOST_CATEGORIES]]
            columns += [(values == label).astype(np.float64) for label in commonest]
            continue
        centre, count = quantile(known, 1 / 2), min(len(known) // ROWS_A_KNOT, MOST_KNOTS)
        scaled = rescaled(np.nan_to_num(values / 2 - centre / 2))[0]
        knots = {quantile(scaled, share / (count + 1)) for share in range(1, count + 1)}
        columns += [scaled, *((scaled - knot).clip(min=0) for knot in sorted(knots))]
    return columns


def holiday_columns(holidays: Holidays, days: Floats) -> list[Floats]:
    """Return indicators of what all holidays share, and of each one and the days beside it."""
    dates, known = np.floor(days), np.array(sorted(holidays), np.float64)
    if not len(known):
        return []
    names = np.unique([holidays[int(day)] for day in known], return_inverse=True)[1]
    shared, single = [], []
    is_free = np.ones(len(dates), bool)
    for shift in (0, 1, -1):
        nearest = known.searchsorted(dates - shift).clip(max=len(known) - 1)
        matches = (known[nearest] == dates - shift) & is_free
        is_free &= ~matches
        shared.append(matches)
        single += [
            matches & (names[nearest] == name) for name in np.unique(names[nearest[matches]])
        ]
    following = known.searchsorted(dates).clip(1, len(known) - 1)
    is_between = (known[following - 1] < dates) & (dates < known[following])
    shared.append(is_between & (known[following] - known[following - 1] <= LONGEST_BRIDGE))
    return [column.astype(np.float64) for column in (*shared, *single) if column.any()]
