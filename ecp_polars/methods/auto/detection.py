"""What the method found in one series, and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ecp_polars.methods.auto.description import Measurer
from ecp_polars.methods.auto.leftovers import leftover_of
from ecp_polars.methods.auto.marks import Mark, Source
from ecp_polars.methods.auto.together import NEAR_ROWS, JointTrack
from ecp_polars.methods.auto.words import model_of, why_unmodelled
from ecp_polars.methods.changes.contrast import Kind, contrast
from ecp_polars.methods.changes.description import Change, Description, Fitted, own_first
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
    own: dict[int, list[Mark]]  # the changes of each one's trend, before they were joined
    joint: JointTrack | None
    fewest: int  # values that a column needs

    def changes(self, workers: Workers) -> list[Change]:
        describer = _Describer(self, workers)
        return [describer.describe(mark)[0] for mark in self.marks]

    def described(self, workers: Workers) -> list[Description]:
        describer, descriptions = _Describer(self, workers), []
        for mark in self.marks:
            change, fit = describer.describe(mark)
            others = [index for index in self.columns if index != change.column]
            moved = [index for index in others if describer.moves(index, mark)]
            descriptions.append(Description(change, fit, own_first(change, moved)))
        return descriptions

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

    def moves(self, index: int, mark: Mark) -> bool:
        """Say whether a column changes at a mark, by its own fit or else by its two sides."""
        detection, column = self._detection, self._detection.columns[index]
        for own in detection.own.get(index, []):
            if own.low - NEAR_ROWS > mark.high or mark.low > own.high + NEAR_ROWS:
                continue
            if mark == min(detection.marks, key=lambda other: abs(other.point - own.point)):
                return True
        is_flat = column.is_plain or index in detection.explained
        rest = column.trend.values if is_flat else self._leftover(index)
        start, cut, end = self._edges(mark._replace(column=None), index, column.points)
        if rest is None or not start < cut < end:
            return False
        found = contrast(rest[None, start:end], cut - start, self._workers)
        return bool(found.moved(len(detection.columns)))

    def _leftover(self, index: int) -> Floats | None:
        if index not in self._leftovers:
            self._leftovers[index] = leftover_of(self._detection.columns[index])
        return self._leftovers[index]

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
            column, own = self._detection.columns[mark.column], self._leftover(mark.column)
            assert own is not None
            columns, points, rest = [column], column.points, own[None]
        else:
            assert joint is not None
            columns, points, rest = joint.columns, joint.points, joint.rest
        start, cut, end = self._edges(mark, mark.column, points)
        place, partner, kind, up, effect, low, high, _ = contrast(
            rest[:, start:end], cut - start, self._workers
        )
        return (
            columns[place].index,
            None if partner is None else columns[partner].index,
            kind,
            up,
            effect,
            min(mark.low, int(points[start + low])),
            max(mark.high, int(points[start + high])),
        )
