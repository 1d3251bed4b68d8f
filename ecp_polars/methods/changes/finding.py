"""What a panel asks of each series, and what it gets, as plain values."""

from collections.abc import Sequence
from typing import NamedTuple

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.model.words import Words
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats


class Wanted(NamedTuple):
    """What is asked of every series, beyond its change points."""

    descriptions: bool
    newest_change: bool  # moved past the margin that a search keeps from the end
    models: bool  # in words
    fitted: bool = False  # in numbers


class Remarks(NamedTuple):
    """What one series gave, besides its changes."""

    notices: Sequence[Notice] = ()
    models: Sequence[Words] = ()  # of each column
    fitted: Floats | None = None  # the fields of a `Fit`, of shape (6, d, n)


class Findings(NamedTuple):
    """What a batch gave. Its series are known by their numbers."""

    changes: Changes
    remarks: dict[int, Remarks | InputError]  # one that is absent was tested, and has none
