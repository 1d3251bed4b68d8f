"""What a panel requests for each series, and what it gets back. All of it can be pickled."""

from collections.abc import Sequence
from typing import NamedTuple

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.model.words import ModelText
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats


class RequestedOutputs(NamedTuple):
    """Which outputs are requested for every series, besides its change points."""

    descriptions: bool
    newest_change: bool  # whether the last change may move closer to the end than `min_size`
    models: bool  # a description of each column's model
    fitted: bool = False  # the fitted values at each row
    forecast_width: int = 0  # if not 0, a forecast of each column, to check this many at once


class SeriesOutput(NamedTuple):
    """The outputs for one series, other than its changes."""

    notices: Sequence[Notice] = ()
    models: Sequence[ModelText] = ()  # of each column
    fitted: Floats | None = None  # the fields of a `Fit`, of shape (6, d, n)
    forecasts: Sequence[Floats | None] = ()  # of each column


class BatchOutput(NamedTuple):
    """The results for a batch, whose series are identified by their indices in it."""

    changes: Changes
    # A series that is absent from this was tested, with no notices.
    outputs: dict[int, SeriesOutput | InputError]
