"""What the method found in one series, and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecp_polars.methods.auto.candidates import Candidate
from ecp_polars.methods.auto.description import Measures, measured
from ecp_polars.methods.auto.multivariate import NEAR_ROWS, JointTrack
from ecp_polars.methods.auto.residuals import residuals_of
from ecp_polars.methods.changes.contrast import Contrast, Kind, contrast
from ecp_polars.methods.changes.description import Change, Description, Fitted, own_first
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.fit import Fit
from ecp_polars.model.sides import Side
from ecp_polars.model.timeline import Timeline
from ecp_polars.model.trend import INDEPENDENT
from ecp_polars.model.words import Words, why_unfitted, words_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers

WIDER = 1.5  # a ratio of the spreads with their patterns, from which that is what changed


@dataclass(frozen=True)
class AutoDetection(Detection):
    """Describes each change by the fits of the columns."""

    series: Timeline
    candidates: list[Candidate]
    columns: dict[int, ColumnFit]  # by index; those that are constant or too short have none
    joint: JointTrack | None
    fewest: int  # values that a column needs

    @cached_property
    def fit(self) -> Fit:
        """The model of the whole series."""
        points = [change.point for change in self.candidates]
        return Fit(self.series, self.columns, points, self.fewest)

    def changes(self, workers: Workers) -> list[Change]:
        describer = _Describer(self, workers)
        return [describer.describe(candidate)[0] for candidate in self.candidates]

    def described(self, workers: Workers) -> list[Description]:
        describer, descriptions = _Describer(self, workers), []
        for candidate in self.candidates:
            change, fit = describer.describe(candidate)
            others = [index for index in self.columns if index != change.column]
            moved = [index for index in others if describer.moves(index, candidate)]
            descriptions.append(Description(change, fit, own_first(change, moved)))
        return descriptions

    def model(self, names: Sequence[str]) -> str:
        alike: dict[str, list[str]] = {}
        for index, name in enumerate(names):
            alike.setdefault(str(self.words(index)), []).append(name)
        if len(alike) == 1:
            return next(iter(alike))
        return "; ".join(f"{', '.join(same)}: {text}" for text, same in alike.items())

    def words(self, index: int) -> Words:
        """Spell the model of one column."""
        if (column := self.columns.get(index)) is None:
            return why_unfitted(self.series, index, self.fewest)
        if index in self.explained:
            column = replace(column, slopes=[0], noise=INDEPENDENT)
        return words_of(column, self.series)

    @property
    def explained(self) -> set[int]:
        """The columns whose slopes and dependence the shared steps have replaced."""
        return set() if self.joint is None else self.joint.explained


class _Describer:
    def __init__(self, detection: AutoDetection, workers: Workers) -> None:
        self._detection, self._workers = detection, workers
        self._residuals: dict[int, Floats | None] = {}
        self._models: dict[int, str] = {}

    def describe(self, candidate: Candidate) -> tuple[Change, Fitted]:
        detection, timeline = self._detection, self._detection.series
        index, partner, found = candidate.column, None, None
        if candidate.source == "residuals":
            indices, found, candidate = self._contrast(candidate)
            index = indices[found.variable]
            partner = None if found.partner is None else indices[found.partner]
        assert index is not None
        column, flat = detection.columns[index], index in detection.explained
        sides = self._sides(candidate, column)
        measures = measured(column, sides, candidate.source, self._workers, flat=flat)
        kind = _kind(candidate, measures, found, flat=flat)
        rises = measures.rises(kind)
        if column.readings.kind == "total":
            # The level of its increments is the slope of the total.
            total = float(timeline.columns[index, column.points[sides[0].nearest]])
            measures = measures._replace(levels=(total, total), slopes=measures.levels)
            kind = "trend" if kind in ("level", "trend") else kind
            rises = measures.rises(kind)
        position, low, high = timeline.rows(candidate[:3]).tolist()
        change = Change(
            position=position,
            p_value=candidate.p_value,
            statistic=measures.statistic,
            column=index,
            partner=partner,
            kind=kind,
            direction="up" if ((found is None or found.up) if rises is None else rises) else "down",
            effect_size=measures.effect if found is None else found.effect,
            position_low=low,
            position_high=high,
        )
        if index not in self._models:
            self._models[index] = str(detection.words(index))
        unit, steps = timeline.slope_unit()
        slopes = [slope * steps for slope in measures.slopes]
        return change, Fitted(
            *measures.levels, *measures.spreads, slopes[0], slopes[1], unit, self._models[index]
        )

    def moves(self, index: int, candidate: Candidate) -> bool:
        """Say whether a column changes at a candidate, by its own fit or else by its two sides."""
        detection, column = self._detection, self._detection.columns[index]
        for found in column.breaks:
            point, low, high = column.points[[found.row, found.low, found.high]].tolist()
            is_near = low - NEAR_ROWS <= candidate.high and candidate.low <= high + NEAR_ROWS
            if is_near and candidate == min(
                detection.candidates, key=lambda c: abs(c.point - point)
            ):
                return True
        is_flat = column.is_plain or index in detection.explained
        values = column.values if is_flat else self._residuals_of(index)
        start, cut, end = self._edges(candidate._replace(column=None), index, column.points)
        if values is None or not start < cut < end:
            return False
        differences = contrast(values[None, start:end], cut - start, self._workers)
        return bool(differences.moved(len(detection.columns)))

    def _residuals_of(self, index: int) -> Floats | None:
        if index not in self._residuals:
            self._residuals[index] = residuals_of(self._detection.columns[index])
        return self._residuals[index]

    def _sides(self, candidate: Candidate, column: ColumnFit) -> tuple[Side, Side]:
        """Return the rows that a change lies between, without any ramp's."""
        start, cut, end = self._edges(candidate, column.index, column.points)
        before, after = Side(start, cut, is_before=True), Side(cut, end, is_before=False)
        for ramp in (found for found in column.breaks if found.shape == "ramp"):
            if ramp.row == cut:  # one that undoes a step starts from where that led
                is_free = start < ramp.low, ramp.high < end
                before = Side(start, ramp.low, True) if is_free[0] else Side(start, cut, False)
                after = Side(ramp.high, end, False) if is_free[1] else Side(cut, end, True)
        return before, after

    def _edges(self, candidate: Candidate, index: int | None, points: Integers) -> list[int]:
        """Count the `points` before a change, and before its neighbours that concern the column.

        Changes in one gap of those points are no neighbours, since no row would lie between.
        """
        others = [
            other.point
            for other in self._detection.candidates
            if candidate.column is None
            or other.column in (None, index)
            or index in self._detection.explained
        ]
        cut, *rows = points.searchsorted([candidate.point, *others]).tolist()
        before = max((row for row in rows if row < cut), default=0)
        return [before, cut, min((row for row in rows if row > cut), default=len(points))]

    def _contrast(self, candidate: Candidate) -> tuple[list[int], Contrast, Candidate]:
        """Compare the residuals on the two sides. Return their columns, and the wider interval."""
        joint = self._detection.joint
        if candidate.column is not None:
            column = self._detection.columns[candidate.column]
            residuals = self._residuals_of(candidate.column)
            assert residuals is not None
            columns, points, residuals = [column], column.points, residuals[None]
        else:
            assert joint is not None
            columns, points, residuals = joint.columns, joint.points, joint.residuals
        start, cut, end = self._edges(candidate, candidate.column, points)
        found = contrast(residuals[:, start:end], cut - start, self._workers)
        low = min(candidate.low, int(points[start + found.low]))
        high = max(candidate.high, int(points[start + found.high]))
        return [column.index for column in columns], found, candidate._replace(low=low, high=high)


def _kind(candidate: Candidate, measures: Measures, found: Contrast | None, *, flat: bool) -> Kind:
    if found is not None:
        return found.kind
    narrow, wide = sorted(measures.spreads)
    if candidate.source == "pattern":
        return "spread" if wide > WIDER * narrow else "shape"
    if candidate.source == "frozen" and abs(np.diff(measures.levels)[0]) < wide:
        return "spread"
    return "trend" if candidate.source == "bend" and not flat else "level"
