"""What a panel asks of each series, and what it gets, as plain values."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ecp_polars.errors import InputError
from ecp_polars.methods.changes.description import Description
from ecp_polars.model.words import Words
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats


class Wanted(NamedTuple):
    """What is asked of every series, beyond its change points."""

    descriptions: bool
    newest_change: bool  # moved past the margin that a search keeps from the end
    models: bool  # in words
    fitted: bool = False  # in numbers


class Finding(NamedTuple):
    """What one series gave."""

    positions: Sequence[int] = ()
    p_values: Sequence[float | None] = ()
    notices: Sequence[Notice] = ()
    described: Sequence[Description] = ()
    models: Sequence[Words] = ()  # of each column
    fitted: Floats | None = None  # the fields of a `Fit`, of shape (6, d, n)


# By the number of each series in a batch. One that is absent was tested, and gave nothing.
Findings: TypeAlias = dict[int, Finding | InputError]
