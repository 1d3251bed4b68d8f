"""A series without its repeating patterns, which would shift and tilt the lines of its chart."""

import math
from typing import NamedTuple

import numpy as np

from ecp_polars.frames.panel import Panel
from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.detect import detect
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock

MOST_FITTED = 5000  # values; several to a pixel, and fitted in about a tenth of a second


class Plain(NamedTuple):
    """Places in a group, and a variable's values there without its patterns."""

    places: Integers
    values: Floats
    had_patterns: bool


def without_patterns(panel: Panel, variable: int, edges: Integers) -> Plain:
    """Take the patterns out of the group whose segments have these `edges`.

    A long series gives the means of short stretches, each placed at its middle.
    """
    options, start, end = AutoOptions(), int(edges[0]), int(edges[-1])
    places = start + np.flatnonzero(np.isfinite(panel.measured[variable, start:end]))
    values, whole = panel.measured[variable, places], panel.clock(options) or Clock()
    if len(places) > MOST_FITTED:
        regular = np.arange(0, len(places), math.ceil(len(places) / MOST_FITTED))
        bounds = np.union1d(regular, places.searchsorted(edges))
        sizes = np.diff(bounds)
        values = np.add.reduceat(values / sizes.repeat(sizes), bounds[:-1])
        places = places[bounds[:-1] + sizes // 2]

    # The places stand in for times that the frame lacks, so that missing values leave gaps.
    clock = Clock(times=places.astype(np.float64))
    if whole.times is not None:
        clock = whole.of(places)
        moments = whole.times[places] - (0 if clock.shifts is None else clock.shifts)
        clock = clock._replace(fresh=np.diff(moments, prepend=np.nan) != 0)
    detection = detect(values[None], options, Workers(1), clock, at=[])
    assert isinstance(detection, AutoDetection)
    column = detection.columns.get(0)
    if column is None or not column.cycles:
        return Plain(places, values, had_patterns=False)
    places = places[detection.series.rows(column.points)]
    return Plain(places, column.restored(column.trend.values), had_patterns=True)
