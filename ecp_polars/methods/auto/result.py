"""What `e_auto` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.changes.detection import Detection, Result
from ecp_polars.methods.changes.outputs import SeriesOutput
from ecp_polars.model.fit import Fit
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats


@dataclass(frozen=True)
class AutoDetection(Detection):
    """The changes that the method "auto" found, which its kernel has already described."""

    descriptions: list[Description]
    outputs: SeriesOutput

    def described(self, workers: Workers) -> list[Description]:
        return list(self.descriptions)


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

    @cached_property
    def fit(self) -> Fit:
        """The model in numbers: each row's expected value, its parts and its band."""
        parts = self._detection.outputs.fitted
        assert parts is not None
        table = parts[:, 0] if parts.shape[1] == 1 else np.moveaxis(parts, 1, 2)
        table.flags.writeable = False
        return Fit(*table)

    @cached_property
    def slopes(self) -> Floats:
        """Shape (changes, 2): the slope per row of each change's column, before and after it."""
        fits = [description.fit for description in self._described]
        return np.array([(fit.slope_before, fit.slope_after) for fit in fits]).reshape(-1, 2)
