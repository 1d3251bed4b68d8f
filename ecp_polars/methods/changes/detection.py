"""What a method found in one series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ecp_polars.methods.changes.baseline import baseline_of
from ecp_polars.methods.changes.description import Change, Description
from ecp_polars.methods.changes.segments import Sides, split_statistic
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Numbering, Series


@dataclass(frozen=True)
class Detection:
    """A series' change points and their evidence. Describing them costs more, and so waits."""

    series: Numbering
    positions: list[int]  # the caller's rows, ascending
    p_values: Sequence[float | None]  # None where no test ran

    @property
    def notices(self) -> list[Notice]:
        """The doubts about the series."""
        return self.series.notices

    def described(self, workers: Workers) -> list[Description]:
        """Say what changed at each position."""
        raise NotImplementedError

    def changes(self, workers: Workers) -> list[Change]:
        """Return each description's `Change`, without its fit and its other columns."""
        return [description.change for description in self.described(workers)]

    def model(self, names: Sequence[str]) -> str:
        """Say what is normal for the columns of these names, if the method learns that."""
        return ""


@dataclass(frozen=True)
class EnergyDetection(Detection):
    """What a published method found."""

    series: Series
    statistics: Sequence[float | None]  # None where the description is to measure it

    @classmethod
    def given(cls, series: Series, _: object, __: Workers, rows: Sequence[int]) -> Self:
        """Take those of the `rows` that have points on both sides for changes, with no evidence."""
        cuts = series.positions(rows).tolist()
        inside = [row for row, cut in zip(rows, cuts, strict=True) if 0 < cut < series.n]
        return cls(series, inside, [None] * len(inside), [math.nan] * len(inside))

    def described(self, workers: Workers) -> list[Description]:
        """Describe each change by the segments on its two sides."""
        if not self.positions:
            return []
        series = self.series
        edges = [0, *series.positions(self.positions).tolist(), series.n]
        baseline, descriptions = baseline_of(series, edges, workers), []
        evidence = zip(self.positions, self.p_values, self.statistics, strict=True)
        for index, (position, p_value, statistic) in enumerate(evidence, start=1):
            if statistic is None:
                statistic = split_statistic(series, edges[index - 1 : index + 2], workers)
            sides = Sides(series, edges, index, baseline, workers)
            descriptions.append(sides.described(position, p_value, statistic))
        return descriptions
