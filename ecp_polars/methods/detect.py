"""The entry point for the higher layers: from a series' values to its changes, by any method."""

from collections.abc import Sequence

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

    With `at`, there is no search, and those rows are taken to be the change points.
    """
    method = METHODS[options.method]
    series = method.prepare(columns, options, clock)
    if at is None:
        return method.find(series, options, workers)
    return method.given(series, options, workers, at)
