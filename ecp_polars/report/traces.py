"""What a chart draws of one series: its values, and the curve and band that the model expects."""

import math
from dataclasses import fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.expected import KnownChanges, SeriesFit, fit_series
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.layout import Role
from ecp_polars.frames.arguments.names import quoted
from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.search import Test, as_panel, level_options
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.model.fit import Fit
from ecp_polars.model.holidays import holiday_rows
from ecp_polars.series.arrays import Floats, Integers


class Trace(NamedTuple):
    """The points of one chart. Missing values have no point."""

    name: str
    rows: Integers  # the panel's row for each point, or the first of the rows that it averages
    values: Floats
    weights: Floats  # what each point counts for in an average
    fit: Fit  # at each point; NaN if there are too few of them
    model: str  # the fit in words
    changes: Integers  # the panel's rows at which the series changes
    is_share: bool = False
    is_in_blocks: bool = False  # whether its points are means of consecutive rows

    def thinned(self, most: int, points: slice = slice(None)) -> Integers:
        """Select at most about `most` of some points.

        Of many points, the lowest and the highest of each short block remain, so that no spike is
        lost. So do the ends, and the points beside a change.
        """
        indices = np.arange(len(self.rows))[points]
        if len(indices) <= most:
            return indices
        size = math.ceil(2 * len(indices) / most)
        starts = indices[::size]
        blocks = np.pad(self.values[points], (0, -len(indices) % size), "edge").reshape(-1, size)
        after = self.rows.searchsorted(self.changes)
        beside = np.intersect1d([after - 1, after], indices)[:most]
        extremes = [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]
        return np.unique(np.concatenate([*extremes, beside, indices[[0, -1]]]))


class SeriesTraces:
    """Makes the traces of one series, which is some `variables` of one group of a panel."""

    def __init__(
        self,
        panel: Panel,
        group: int,
        variables: list[int],
        options: AutoOptions,
        known: KnownChanges,
    ) -> None:
        self.panel, self.group, self.variables = panel, group, variables
        self.start, self.end = panel.edges[group : group + 2].tolist()
        self._options, self._known = options, known

    @cached_property
    def buckets(self) -> Buckets:
        """The group's buckets, if the panel has summaries of raw rows."""
        return Buckets(self.panel, self.group)

    @cached_property
    def holidays(self) -> dict[int, str]:
        """The panel's first row in each holiday, with the holiday's name."""
        holidays, clock = self._options.holidays, self.panel.clock(self._options)
        if holidays is None or clock is None:
            return {}
        named = holiday_rows(holidays, clock.of(slice(self.start, self.end)))
        return {self.start + row: name for row, name in named.items()}

    def of_variable(self, variable: int) -> Trace:
        """Return the trace of a column, or of the share of one of its categories."""
        panel, fitted = self.panel, self._fitted
        values = panel.measured[variable, self.start : self.end]
        weights = np.ones(len(values))
        if panel.weights is not None:
            weights = panel.weights.values[self.start : self.end]
        trace = self._trace(panel.names[variable], values, weights, fitted, variable)
        if (categories := panel.expanded.categories.get(variable)) is not None:
            name = f"{trace.name}={quoted(categories[self.group])}"
            return self._in_blocks(trace._replace(name=name, is_share=True))
        if len(trace.rows) and np.isin(trace.values, (0, 1)).all():
            return self._in_blocks(trace)
        return self._by_time(trace)

    def of_measure(self, name: str, measured: Measured) -> Trace:
        """Return the trace of a measure of the group's buckets."""
        test = Test(self.buckets, measured._replace(others=None), divisor=1)
        fitted = fit_series(as_panel([test]), 0, [0], level_options(self._options), self._known)
        trace = self._trace(name, measured.values, measured.weights, fitted, 0)
        return trace._replace(is_share=measured.measure.statistic.is_share)

    @cached_property
    def _fitted(self) -> SeriesFit:
        return fit_series(self.panel, self.group, self.variables, self._options, self._known)

    def _trace(
        self, name: str, values: Floats, weights: Floats, fitted: SeriesFit, variable: int
    ) -> Trace:
        rows = np.flatnonzero(np.isfinite(values) & (weights > 0))
        fit, model = _taken(fitted.fits[variable], rows), fitted.models[variable]
        changes = self.start + fitted.changes
        return Trace(name, self.start + rows, values[rows], weights[rows], fit, model, changes)

    def _by_time(self, trace: Trace) -> Trace:
        """Average the rows that share a time, as the model does."""
        clock = self.panel.clock(self._options)
        if clock is None or clock.is_new_time is None:
            return trace
        is_new = clock.is_new_time[self.start : self.end]
        if is_new[1:].all():
            return trace
        times = is_new.cumsum()[trace.rows - self.start]
        return _averaged(trace, np.unique(times, return_index=True)[1])

    def _in_blocks(self, trace: Trace) -> Trace:
        """Average zeros and ones in blocks, since a chart of single ones shows no rate."""
        if not (count := len(trace.rows)):
            return trace
        edges = np.unique([0, *trace.rows.searchsorted(trace.changes), count])
        parts = np.rint(np.diff(edges) / math.sqrt(count)).astype(int).clip(1)
        segments = zip(edges[:-1], edges[1:], parts, strict=True)
        starts = np.concatenate([np.linspace(*each, endpoint=False) for each in segments])
        blocks = _averaged(trace, starts.astype(np.int64))
        roles = {Role.VALUES: blocks.values, Role.WEIGHTS: blocks.weights}
        panel = Panel.of({role: pl.Series(role, values) for role, values in roles.items()})
        cuts = np.unique(blocks.rows.searchsorted(trace.changes))
        known = KnownChanges(cuts[(cuts > 0) & (cuts < len(starts))], np.ones(len(starts), bool))
        options = replace(level_options(self._options), season=None, holidays=None)
        fitted = fit_series(panel, 0, [0], options, known)
        model = f"means of about {count // len(starts):,} rows, {fitted.models[0]}"
        return blocks._replace(fit=fitted.fits[0], model=model, is_in_blocks=True)


def _taken(fit: Fit, points: Integers) -> Fit:
    return Fit(*(getattr(fit, part.name)[points] for part in fields(Fit)))


def _averaged(trace: Trace, starts: Integers) -> Trace:
    """Replace the points from each of the `starts` to the next by their weighted mean."""
    if not len(starts):
        return trace
    weights = np.add.reduceat(trace.weights, starts)
    shares = trace.weights / weights.repeat(np.diff(starts, append=len(trace.rows)))
    values, fit = np.add.reduceat(trace.values * shares, starts), _taken(trace.fit, starts)
    return trace._replace(rows=trace.rows[starts], values=values, weights=weights, fit=fit)
