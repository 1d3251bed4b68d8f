"""Running whichever method a set of options belongs to."""

from ecp_polars.methods.agglo import agglomerate
from ecp_polars.methods.changes import Found
from ecp_polars.methods.divisive import divide
from ecp_polars.methods.options import DivisiveOptions, MethodOptions
from ecp_polars.methods.series import Series
from ecp_polars.methods.workers import Workers


def find_changes(series: Series, options: MethodOptions, workers: Workers) -> list[Found]:
    """Return the changes in ascending order."""
    if isinstance(options, DivisiveOptions):
        return divide(series, options, workers)._found
    return agglomerate(series, options, workers)._found
