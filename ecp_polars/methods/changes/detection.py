"""What a method found in one series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ecp_polars.methods.changes.description import Change, describe
from ecp_polars.runtime.notices import Notice
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.preparation import Series


@dataclass(frozen=True)
class Detection:
    """A series' change points and their evidence. Describing them costs more, and so waits."""

    series: Series
    positions: list[int]  # the caller's rows, ascending
    p_values: Sequence[float | None]  # None where no test ran
    statistics: Sequence[float | None]  # None where the description is to measure it

    @classmethod
    def given(cls, series: Series, rows: Sequence[int]) -> Self:
        """Take those of the `rows` that have points on both sides for changes, with no evidence."""
        cuts = series.positions(rows).tolist()
        inside = [row for row, cut in zip(rows, cuts, strict=True) if 0 < cut < series.n]
        return cls(series, inside, [None] * len(inside), [math.nan] * len(inside))

    @property
    def notices(self) -> list[Notice]:
        """The doubts about the series."""
        return self.series.notices

    def changes(self, workers: Workers) -> list[Change]:
        """Describe each change by the segments on its two sides."""
        if not self.positions:
            return []
        edges = [0, *self.series.positions(self.positions).tolist(), self.series.n]
        evidence = zip(self.positions, self.p_values, self.statistics, strict=True)
        return [
            describe(self.series, edges[index : index + 3], position, p_value, statistic, workers)
            for index, (position, p_value, statistic) in enumerate(evidence)
        ]
