"""What the method found in one series, and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ecp_polars._kernels.contrast import contrast
from ecp_polars.methods.auto.description import Measurer
from ecp_polars.methods.auto.leftovers import leftover_of
from ecp_polars.methods.auto.marks import Mark, Source
from ecp_polars.methods.auto.together import JointTrack
from ecp_polars.methods.auto.words import model_of, why_unmodelled
from ecp_polars.methods.changes.description import Change, Fitted, Kind
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.model.column import Column
from ecp_polars.series.model.timeline import Timeline

KINDS: dict[Source, Kind] = {"bend": "trend", "swing": "spread"}


@dataclass(frozen=True)
class AutoDetection(Detection):
    """Describes each change by the models of the columns."""

    series: Timeline
    marks: list[Mark]
    columns: dict[int, Column]  # by index; those that are constant or too short have none
    joint: JointTrack | None
    fewest: int  # values that a column needs

    def changes(self, workers: Workers) -> list[Change]:
        return [change for change, _ in self.described(workers)]

    def described(self, workers: Workers) -> list[tuple[Change, Fitted | None]]:
        describer = _Describer(self, workers)
        return [describer.describe(mark) for mark in self.marks]

    def model(self, names: Sequence[str]) -> str:
        texts = [self.model_of(index) for index in range(len(names))]
        if len(set(texts)) == 1:
            return texts[0]
        alike: dict[str, list[str]] = {}
        for name, text in zip(names, texts, strict=True):
            alike.setdefault(text, []).append(name)
        return "; ".join(f"{', '.join(own)}: {text}" for text, own in alike.items())

    def model_of(self, index: int) -> str:
        """Spell the model of one column."""
        if index not in self.columns:
            return why_unmodelled(self.series, index, self.fewest)
        return model_of(self.columns[index], self.series, explained=index in self.explained)

    @cached_property
    def explained(self) -> set[int]:
        """The columns whose own fits the shared changes have replaced."""
        return set() if self.joint is None else self.joint.explained


class _Describer:
    def __init__(self, detection: AutoDetection, workers: Workers) -> None:
        self._detection, self._workers = detection, workers
        self._measurers: dict[int, tuple[Measurer, str]] = {}
        self._leftovers: dict[int, Floats | None] = {}

    def describe(self, mark: Mark) -> tuple[Change, Fitted]:
        detection, timeline = self._detection, self._detection.series
        kind = KINDS.get(mark.source, "level")
        index, partner, up, effect, low, high = mark.column, None, True, None, mark.low, mark.high
        if mark.source == "leftover":
            index, partner, kind, up, effect, low, high = self._contrast(mark)
        assert index is not None
        column, explained = detection.columns[index], index in detection.explained
        if mark.source == "leftover" and kind == "level" and column.trend.wanders and not explained:
            kind = "trend"  # the increments of a wandering column have moved
        if index not in self._measurers:
            measurer = Measurer(column, self._workers, explained=explained)
            self._measurers[index] = measurer, detection.model_of(index)
        measurer, model = self._measurers[index]
        edges = self._edges(mark, index, column.points)
        if mark.source == "swing":
            sides = measurer.swing(*edges)
        else:
            sides = measurer.sides(*edges, bend=kind == "trend", stepped=mark.source == "step")
        rises = sides.rises(kind)
        position, low, high = timeline.rows([mark.point, low, high]).tolist()
        change = Change(
            position=position,
            p_value=mark.p_value,
            statistic=sides.statistic,
            column=index,
            partner=partner,
            kind=kind,
            direction="up" if (up if rises is None else rises) else "down",
            effect_size=sides.effect if effect is None else effect,
            position_low=low,
            position_high=high,
        )
        unit, steps = timeline.slope_unit()
        before, after = sides.slopes
        fitted = Fitted(*sides.levels, *sides.spreads, before * steps, after * steps, unit, model)
        return change, fitted

    def _edges(self, mark: Mark, index: int | None, points: Integers) -> list[int]:
        """Count the `points` before a change, and before its neighbours that concern the column.

        Changes in one gap of those points are no neighbours, since no row would lie between.
        """
        others = [
            other.point
            for other in self._detection.marks
            if mark.column is None
            or other.column in (None, index)
            or index in self._detection.explained
        ]
        cut, *rows = points.searchsorted([mark.point, *others]).tolist()
        before = max((row for row in rows if row < cut), default=0)
        return [before, cut, min((row for row in rows if row > cut), default=len(points))]

    def _contrast(self, mark: Mark) -> tuple[int, int | None, Kind, bool, float, int, int]:
        """Compare what the trends leave on the two sides of a change."""
        joint = self._detection.joint
        if mark.column is not None:
            column = self._detection.columns[mark.column]
            if mark.column not in self._leftovers:
                self._leftovers[mark.column] = leftover_of(column)
            own = self._leftovers[mark.column]
            assert own is not None
            columns, points, rest = [column], column.points, own[None]
        else:
            assert joint is not None
            columns, points, rest = joint.columns, joint.points, joint.rest
        start, cut, end = self._edges(mark, mark.column, points)
        place, partner, kind, up, effect, low, high = contrast(
            rest[:, start:end], cut - start, self._workers.stop
        )
        return (
            columns[place].index,
            None if partner < 0 else columns[partner].index,
            kind,
            up,
            effect,
            min(mark.low, int(points[start + low])),
            max(mark.high, int(points[start + high])),
        )
