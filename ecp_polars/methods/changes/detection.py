"""What a method found in one series, and the base of the results that users get."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from ecp_polars.methods.changes.baseline import estimate_baseline
from ecp_polars.methods.changes.description import Change, Description
from ecp_polars.methods.changes.sides import Sides, split_statistic
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers, segment_labels
from ecp_polars.series.preparation import RowMapping, Series


@dataclass(frozen=True)
class Detection:
    """A series' change points and p-values. Descriptions cost more, and are made on demand."""

    series: RowMapping
    positions: list[int]  # the user's rows, ascending
    p_values: Sequence[float | None]  # None where no test ran

    @property
    def notices(self) -> list[Notice]:
        """The warnings to give about the series."""
        return self.series.notices

    def described(self, workers: Workers) -> list[Description]:
        """Describe what changed at each position."""
        raise NotImplementedError

    def changes(self, workers: Workers) -> list[Change]:
        """Return each description's `Change`, without its fit and its other columns."""
        return [description.change for description in self.described(workers)]


@dataclass(frozen=True)
class EnergyDetection(Detection):
    """The changes that E-Divisive or E-Agglo found."""

    series: Series
    statistics: Sequence[float | None]  # None where `described` must compute it

    @classmethod
    def given(cls, series: Series, _: object, __: Workers, rows: Sequence[int]) -> Self:
        """Take those `rows` that have points on both sides to be change points, without a test."""
        cuts = series.positions(rows).tolist()
        inside = [row for row, cut in zip(rows, cuts, strict=True) if 0 < cut < series.n]
        return cls(series, inside, [None] * len(inside), [math.nan] * len(inside))

    def described(self, workers: Workers) -> list[Description]:
        """Describe each change by the segments on its two sides."""
        if not self.positions:
            return []
        series = self.series
        edges = [0, *series.positions(self.positions).tolist(), series.n]
        baseline, descriptions = estimate_baseline(series, edges, workers), []
        evidence = zip(self.positions, self.p_values, self.statistics, strict=True)
        for index, (position, p_value, statistic) in enumerate(evidence, start=1):
            if statistic is None:
                statistic = split_statistic(series, edges[index - 1 : index + 2], workers)
            sides = Sides(series, edges, index, baseline, workers)
            descriptions.append(sides.described(position, p_value, statistic))
        return descriptions


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The base of each method's result. Positions count the user's rows from 0."""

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
        return segment_labels(self.change_points, self._detection.series.length)
