"""The one way in for the layers above: from a series' values to its changes, by any method."""

from collections.abc import Sequence

from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import METHODS
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats


def detect(
    columns: Floats,
    options: MethodOptions,
    workers: Workers,
    clock: Floats | None = None,
    *,
    at: Sequence[int] | None = None,
) -> Detection:
    """Run the method that `options` belong to on checked `columns` of shape (d, n).

    Where the season is a duration, `clock` gives each row's time in seasons. With `at`, nothing
    is searched for, and those rows are taken to be the changes.
    """
    method = METHODS[options.method]
    series = method.prepare(columns, options, clock)
    return method.find(series, options, workers) if at is None else Detection.given(series, at)
