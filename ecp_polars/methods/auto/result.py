"""What `e_auto` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecp_polars.methods.auto.detection import AutoDetection
from ecp_polars.methods.changes.result import Result
from ecp_polars.model.fit import Fit
from ecp_polars.series.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoResult(Result):
    """The outcome of the method "auto".

    Attributes
    ----------
    change_points
        The first row of each new segment, ascending. `changes` describes each.
    model
        What was taken to be normal for the series, in words.
    """

    model: str
    _detection: AutoDetection = field(repr=False)

    @property
    def fit(self) -> Fit:
        """The model in numbers: each row's expected value, its parts and its band."""
        return self._detection.fit

    @cached_property
    def slopes(self) -> Floats:
        """Shape (changes, 2): the slope a row of each change's column, before and after it."""
        fits = [description.fit for description in self._described]
        return np.array([(fit.slope_before, fit.slope_after) for fit in fits]).reshape(-1, 2)
