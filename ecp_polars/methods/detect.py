"""The one way in for the layers above: from a series' values to its changes, by any method."""

from collections.abc import Sequence

import numpy as np

from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import METHODS
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats
from ecp_polars.series.clock import Clock


def detect(
    columns: Floats,
    options: MethodOptions,
    workers: Workers,
    clock: Clock | None = None,
    *,
    at: Sequence[int] | None = None,
) -> Detection:
    """Run the method that `options` belong to on checked `columns` of shape (d, n).

    With `at`, those rows are taken to be the changes.
    """
    method = METHODS[options.method]
    series = method.prepare(columns, options, clock)
    if at is None:
        return method.find(series, options, workers)
    return method.given(series, options, workers, at)


def past_the_margin(
    described: list[Description],
    columns: Floats,
    options: MethodOptions,
    workers: Workers,
    clock: Clock | None,
) -> list[Description]:
    """Move the last change to where it shows most, if that is nearer the end than a search goes.

    A search keeps `min_size` rows from the end, and so finds a newer change too early and too weak.
    Its interval has no such limit.
    """
    if not described:
        return described
    *earlier, last = (own.change for own in described)
    after = np.count_nonzero(~np.isnan(columns[:, last.position_high :]).any(axis=0))
    if last.position_high == last.position or after >= options.shortest_segment:
        return described
    rows = [*(change.position for change in earlier), last.position_high]
    moved = detect(columns, options, workers, clock, at=rows).described(workers)
    if len(moved) < len(rows) or moved[-1].change.effect_size <= last.effect_size:
        return described
    change = moved[-1].change._replace(p_value=last.p_value, statistic=last.statistic)
    return [*described[:-1], moved[-1]._replace(change=change)]
