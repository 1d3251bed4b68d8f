"""One series' rows in the lookback, and the measurements that the matching rules take of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.series import PanelSeries
from ecp_polars.frames.raw.buckets import Buckets
from ecp_polars.frames.raw.measures import Measure
from ecp_polars.frames.raw.search import level_options
from ecp_polars.methods.auto.method import find_auto, prepare_batch
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.methods.detect import detect
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.tracking.entries import Entry
from ecp_polars.tracking.lookback import Lookback


class Window:
    """A series' rows, numbered from 0. Times are physical values of the ledger's `dtype`."""

    def __init__(
        self, lookback: Lookback, series: PanelSeries, times: pl.Series, dtype: pl.DataType
    ) -> None:
        panel, plan, rows = lookback.panel, lookback.plan, slice(series.start, series.end)
        self._lookback, self._series = lookback, series
        self.policy, self.tracking, self.dtype = plan.policy, plan.tracking, dtype
        self.times = times[rows].to_numpy()
        self.group = lookback.groups[lookback.names[series.group]]
        self._values = series.values(panel, series.start, series.end)
        self._options = replace(plan.settings.options, **panel.options_by_row(rows))
        clock = panel.clock(self._options)
        self._clock = clock and clock.of(rows)
        rows_per_time = 1.0
        if self.policy.counts_distinct_times:
            rows_per_time = len(self.times) / (1 + np.count_nonzero(np.diff(self.times)))
        self.min_size = math.floor(self._options.shortest_segment * rows_per_time)
        # How far a change may move between runs, and how long its description takes to settle.
        self.settling_rows = max(
            self.min_size, math.floor(self.policy.settling_times * rows_per_time)
        )

    @property
    def last_measured_time(self) -> float:
        """The time of the newest row that has a value."""
        counts = self._measured_before
        return self.time_at(int(counts.searchsorted(counts[-1])) - 1)

    def time_at(self, row: int) -> float:
        """Return a row's time. Later rows get the last time, and earlier ones are extrapolated."""
        time: float = self.times[min(max(row, 0), len(self.times) - 1)].item()
        if row >= 0:
            return time
        return time + row * (self.time_at(len(self.times)) - time) / len(self.times)

    def is_worth_reporting(self, finding: Entry) -> bool:
        """Say whether a finding passes the filters."""
        return self._lookback.is_worth_reporting(finding.group, finding.change)

    def row_of(self, finding: Entry, field: str = "position") -> int:
        """Return the row of a finding, or of an end of its interval."""
        return int(finding.change[field] - self.group.older)

    def row_at(self, time: float) -> int:
        """Return the first row at or after a time."""
        return int(np.searchsorted(self.times, time))

    def count_measured(self, start: int, end: int = -1) -> int:
        """Count the rows from `start` to `end` that were not skipped for missing values."""
        return int(self._measured_before[end] - self._measured_before[start])

    def count_until(self, instant: float) -> int:
        """Count the rows up to an instant."""
        instants = self._lookback.instants[self._series.start : self._series.end]
        return int(instants.searchsorted(instant, "right"))

    def adjusted(self, finding: Entry, cuts: Sequence[int]) -> tuple[Floats, Floats]:
        """Return what a change of level or spread moved, and the rows' weights: 0 if missing.

        For a level, that is the column without its calendar and covariates. For a spread, it is the
        size of the column's residuals. The model is fitted with changes at the rows `cuts`.
        """
        column, options = self._analysed(finding)
        assert isinstance(options, AutoOptions)
        if len(column) > 1:
            variable = self._lookback.panel.names.index(finding.series)
            column = column[[self._series.variables.index(variable)]]
        batch = prepare_batch(column, options, self._clock)
        fit = find_auto(batch, options, Workers(1), cuts, fitted=True).outputs.fitted
        assert fit is not None
        _, calendar, covariates, expected, *_ = fit[:, 0]
        is_level = finding.kind == "level"
        values = column[0] - calendar - covariates if is_level else np.abs(column[0] - expected)
        weights = np.nan_to_num(1 if options.weights is None else options.weights)
        return values, np.isfinite(values) * np.asarray(weights, np.float64)

    def remeasure_effect(self, entry: Entry, boundaries: Iterable[int]) -> float | None:
        """Return an entry's effect size in the present rows, between the nearest `boundaries`.

        It is 0 if the rows now move the opposite way, and None if they are too few to say.
        """
        shortest, workers = self._options.shortest_segment, Workers(1)
        row, length = self.row_at(entry.time), len(self.times)
        # Near the start of the lookback, a real change fades as the rows before it leave.
        if self.policy.learns_what_is_normal and row < min(2 * self.settling_rows, length // 2):
            return None
        apart = [other for other in boundaries if abs(other - row) >= self.min_size]
        bounds = [max((other for other in apart if other < row), default=0), row]
        bounds.append(min((other for other in apart if other > row), default=length))
        detection = detect(*self._analysed(entry), workers, self._clock, at=bounds)
        without_skipped = detection.series.positions
        start, cut, end = without_skipped(bounds).tolist()
        if cut < 2 * shortest or min(cut - start, end - cut) < shortest // 2 + 1:
            return None
        for change in detection.changes(workers):
            if without_skipped(change.position) == cut:
                column = self._lookback.panel.names[self._series.variables[change.column]]
                is_reversed = column == entry.series and entry.is_reversed_by(
                    change.kind, change.direction
                )
                return 0.0 if is_reversed else change.effect_size
        return 0.0

    def _analysed(self, entry: Entry) -> tuple[Floats, MethodOptions]:
        """Return the values in which a change was found, and the options to fit them with."""
        if self._lookback.panel.summaries is None:
            return self._values, self._options
        measured = self._buckets.measured(Measure.of(entry.change))
        covariates = {each.name: each for each in self._buckets.covariates(measured)}
        options = level_options(self._options)
        return measured.values[None], replace(
            options, covariates=covariates, weights=measured.weights
        )

    @cached_property
    def _buckets(self) -> Buckets:
        return Buckets(self._lookback.panel, self._series.group)

    @cached_property
    def _measured_before(self) -> Integers:
        """The number of rows that the method uses before each row, and then their total."""
        present = ~np.isnan(self._values) | (self._options.missing == "interpolate")
        is_used = present.any(axis=0) if self.policy.uses_incomplete_rows else present.all(axis=0)
        return np.append(0, is_used.cumsum())
