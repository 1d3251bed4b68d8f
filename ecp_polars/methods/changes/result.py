"""What the methods on arrays return alike. Positions count the caller's rows from 0."""

from dataclasses import dataclass, field
from functools import cached_property

from ecp_polars.methods.changes.description import Change, Description
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers, labels_from


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The base of each method's result."""

    change_points: Integers
    _detection: Detection = field(repr=False)

    @cached_property
    def changes(self) -> list[Change]:
        """What changed at each of `change_points`."""
        return [description.change for description in self._described]

    @cached_property
    def changed_columns(self) -> list[list[int]]:
        """Every column that moved at each of `change_points`, that of `changes` first."""
        return [description.columns for description in self._described]

    @cached_property
    def _described(self) -> list[Description]:
        with Workers(1) as workers:
            return self._detection.described(workers)

    @cached_property
    def labels(self) -> Integers:
        """The segment of each row, counted from 0."""
        return labels_from(self.change_points, self._detection.series.length)
