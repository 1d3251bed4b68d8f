"""What the method found in one series, and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecp_polars.methods.auto.candidates import Candidate
from ecp_polars.methods.auto.description import Measures, Side, measured
from ecp_polars.methods.auto.multivariate import JointTrack
from ecp_polars.methods.changes.contrast import Contrast, Kind, contrast
from ecp_polars.methods.changes.description import Change, Description, Fitted, own_first
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.fit import Fit, fit_of
from ecp_polars.model.robust import NEAR_ROWS
from ecp_polars.model.timeline import Timeline
from ecp_polars.model.words import Words, why_unfitted, words_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Integers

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
        return fit_of(self.series, self.columns, [c.point for c in self.candidates], self.fewest)

    @cached_property
    def words(self) -> list[Words]:
        """The model of each column."""
        return [
            words_of(self.columns[index], self.series)
            if index in self.columns
            else why_unfitted(self.series, index, self.fewest)
            for index in range(len(self.series.columns))
        ]

    def changes(self, workers: Workers) -> list[Change]:
        return [self._describe(candidate, workers)[0] for candidate in self.candidates]

    def described(self, workers: Workers) -> list[Description]:
        descriptions = []
        for candidate in self.candidates:
            change, fit = self._describe(candidate, workers)
            others = [column for column in self.columns.values() if column.index != change.column]
            moved = [column.index for column in others if self._moves(column, candidate, workers)]
            descriptions.append(Description(change, fit, own_first(change, moved)))
        return descriptions

    def model(self, names: Sequence[str]) -> str:
        alike: dict[str, list[str]] = {}
        for name, words in zip(names, self.words, strict=True):
            alike.setdefault(str(words), []).append(name)
        if len(alike) == 1:
            return next(iter(alike))
        return "; ".join(f"{', '.join(same)}: {text}" for text, same in alike.items())

    def _describe(self, candidate: Candidate, workers: Workers) -> tuple[Change, Fitted]:
        timeline, index, partner, found = self.series, candidate.column, None, None
        if candidate.source == "residuals":
            indices, found, candidate = self._contrast(candidate, workers)
            index = indices[found.variable]
            partner = None if found.partner is None else indices[found.partner]
        assert index is not None
        column = self.columns[index]
        sides = self._sides(candidate, column)
        measures = measured(column, sides, candidate.source, workers)
        kind = _kind(candidate, measures, found)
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
        unit, steps = timeline.slope_unit()
        before, after = (slope * steps for slope in measures.slopes)
        model = str(self.words[index])
        return change, Fitted(*measures.levels, *measures.spreads, before, after, unit, model)

    def _moves(self, column: ColumnFit, candidate: Candidate, workers: Workers) -> bool:
        """Say whether a column changes at a candidate, by its own fit or else by its two sides."""
        for found in column.breaks:
            point, low, high = column.points[[found.row, found.low, found.high]].tolist()
            is_near = low - NEAR_ROWS <= candidate.high and candidate.low <= high + NEAR_ROWS
            if is_near and candidate == min(self.candidates, key=lambda c: abs(c.point - point)):
                return True
        values = column.values if column.is_plain else column.dithered
        start, cut, end = self._edges(candidate, None, column.points)
        if values is None or not start < cut < end:
            return False
        differences = contrast(values[None, start:end], cut - start, workers)
        return bool(differences.moved(len(self.columns)))

    def _sides(self, candidate: Candidate, column: ColumnFit) -> tuple[Side, Side]:
        """Return the rows that a change lies between, without any ramp's."""
        start, cut, end = self._edges(candidate, candidate.column, column.points)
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
        is_shared = index is None or (self.joint is not None and index in self.joint.explained)
        others = [c.point for c in self.candidates if is_shared or c.column in (None, index)]
        cut, *rows = points.searchsorted([candidate.point, *others]).tolist()
        before = max((row for row in rows if row < cut), default=0)
        return [before, cut, min((row for row in rows if row > cut), default=len(points))]

    def _contrast(
        self, candidate: Candidate, workers: Workers
    ) -> tuple[list[int], Contrast, Candidate]:
        """Compare the residuals on the two sides. Return their columns, and the wider interval."""
        if candidate.column is None:
            assert self.joint is not None
            columns, points, residuals = self.joint.columns, self.joint.points, self.joint.residuals
        else:
            column = self.columns[candidate.column]
            assert column.dithered is not None
            columns, points, residuals = [column], column.points, column.dithered[None]
        start, cut, end = self._edges(candidate, candidate.column, points)
        found = contrast(residuals[:, start:end], cut - start, workers)
        low = min(candidate.low, int(points[start + found.low]))
        high = max(candidate.high, int(points[start + found.high]))
        return [column.index for column in columns], found, candidate._replace(low=low, high=high)


def _kind(candidate: Candidate, measures: Measures, found: Contrast | None) -> Kind:
    if found is not None:
        return found.kind
    narrow, wide = sorted(measures.spreads)
    if candidate.source == "pattern":
        return "spread" if wide > WIDER * narrow else "shape"
    if candidate.source == "frozen" and abs(np.diff(measures.levels)[0]) < wide:
        return "spread"
    return "trend" if candidate.source == "bend" else "level"
