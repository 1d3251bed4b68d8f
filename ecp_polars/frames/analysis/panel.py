"""A frame's rows as ordered groups."""

import operator
from functools import cached_property, reduce
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import in_days, in_seasons, zone_shifts
from ecp_polars.frames.arguments.layout import (
    CLOCKS,
    COVARIATES,
    KEPT,
    KEYS,
    MARKS,
    TIMES,
    VALUES,
    WEIGHTS,
)
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.ordering import are_sorted, sort_key
from ecp_polars.frames.arguments.variables import (
    as_floats,
    covariate_of,
    named_variables,
    weights_of,
    with_exact_differences,
)
from ecp_polars.methods.options import MethodOptions
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock
from ecp_polars.series.drivers import Drivers


class Panel:
    """The rows of a `Layout`'s inputs, sorted by key and then by time, stably.

    Attributes
    ----------
    order
        The caller's row at each place.
    edges
        Group g takes the places from edges[g] to edges[g + 1].
    keys, times
        The `by` and the `order_by` columns, in the panel's order.
    marks
        The `member` or segment column, likewise, if there is one.
    kept, clocks
        The `keep` columns and, without `order_by`, those that may tell the time. Both are in the
        caller's order.
    unplaced
        What is wrong with each group that has a row without a time.
    names, measured
        The variables' names, and their values with shape (d, n).
    covariates, weights
        Those of the method "auto", in the panel's order.
    """

    def __init__(
        self, inputs: pl.DataFrame, *, numbered: bool = True, lenient: bool = False
    ) -> None:
        """Without `numbered`, errors leave out row numbers, which the caller would not know.

        If `lenient`, a row without a time is no error, and its group is noted in `unplaced`.
        """
        self._numbered = numbered
        self._seasons: dict[str, Floats] = {}
        self.order = np.arange(inputs.height)
        self.kept, self.clocks = _fields(inputs, KEPT), _fields(inputs, CLOCKS)
        inputs = inputs.drop(KEPT, CLOCKS, strict=False)
        self.keys, self.times = _fields(inputs, KEYS), _fields(inputs, TIMES)
        columns = [*self.keys, *map(sort_key, self.times)]
        if not are_sorted(columns):
            ranked = pl.DataFrame({str(i): column for i, column in enumerate(columns)})
            order = ranked.select(
                pl.arg_sort_by(ranked.columns, nulls_last=True, maintain_order=True)
            )
            self.order = order.to_series().to_numpy().astype(np.int64)
            inputs = inputs[order.to_series()]
            self.keys, self.times = _fields(inputs, KEYS), _fields(inputs, TIMES)
        starts = run_starts(self.keys) if self.keys else np.arange(min(1, inputs.height))
        self.edges: Integers = np.append(starts, inputs.height)
        self.unplaced: dict[int, str] = {}
        self.times = [self._complete(time, lenient=lenient) for time in self.times]
        self.marks = next(iter(_fields(inputs, MARKS)), None)
        self.names, self._variables = named_variables(inputs[VALUES])
        self.measured = as_floats(self._variables)
        self.covariates = list(map(covariate_of, _fields(inputs, COVARIATES)))
        self.weights = weights_of(_fields(inputs, WEIGHTS))

    @cached_property
    def values(self) -> Floats:
        """What the methods analyse."""
        return with_exact_differences(self.measured, self._variables, self.edges)

    def options_by_row(self, places: slice) -> dict[str, Any]:
        """Return the values, at some places, of the options that name columns."""
        options: dict[str, Any] = {}
        if self.marks is not None:
            options["member"] = self._members[places]
        if self.covariates:
            options["covariates"] = {
                c.name: c._replace(values=c.values[places]) for c in self.covariates
            }
        if self.weights is not None:
            options["weights"] = self.weights.values[places]
        return options

    @property
    def drivers(self) -> Drivers:
        """The covariates and the weights."""
        return Drivers(self.covariates, None if self.weights is None else self.weights.values)

    @cached_property
    def _members(self) -> NDArray[Any]:
        assert self.marks is not None
        return self.marks.to_numpy()

    def clock(self, options: MethodOptions) -> Clock | None:
        """Return each place's time, as far as the method reads it."""
        clock = self._times if options.fits_a_model and self.times else None
        if isinstance(season := options.season, str):
            if season not in self._seasons:
                self._seasons[season] = in_seasons(self.times, season)
            return (clock or Clock())._replace(seasons=self._seasons[season])
        return clock

    @cached_property
    def _times(self) -> Clock:
        fresh = np.ones(len(self.order), bool)
        fresh[1:] = _moves(self.times).to_numpy()
        time = unnamed(self.times[0])
        if len(self.times) == 1 and time.dtype in (pl.Date, pl.Datetime):
            return Clock(times=in_days(time), dated=True, fresh=fresh, shifts=zone_shifts(time))
        if len(self.times) == 1 and (time.dtype.is_numeric() or time.dtype == pl.Duration):
            return Clock(times=as_floats([time])[0], fresh=fresh)
        return Clock(fresh=fresh)

    def group_of(self, places: Integers) -> Integers:
        """Return the group that holds each place."""
        return np.searchsorted(self.edges, places, side="right") - 1

    def group_name(self, place: int) -> str:
        """Spell out the key of the group that holds a place."""
        return ", ".join(f"{key.name}={key[place]!r}" for key in self.keys)

    def cell(self, name: str, place: int) -> str:
        """Say where a cell is, in the caller's terms."""
        where = []
        if self._numbered:
            where.append(f"row {self.order[place]}")
        if self.keys:
            where.append(self.group_name(place))
        where += [f"{time.name}={time[place]}" for time in self.times if time.name != name]
        return f"Column {name!r} at {', '.join(where)}"

    def _complete(self, time: pl.Series, *, lenient: bool) -> pl.Series:
        """Refuse a time that is absent, or else note its group and give it a neighbour's."""
        own = unnamed(time).fill_nan(None) if time.dtype.is_float() else unnamed(time)
        if not own.has_nulls():
            return time
        absent = own.is_null().arg_true().to_numpy().astype(np.int64)
        absent = absent[self.order[absent].argsort()]
        groups, firsts = np.unique(self.group_of(absent), return_index=True)
        for first in firsts.argsort().tolist():
            message = (
                f"{self.cell(time.name, int(absent[firsts[first]]))} is null or NaN, so order_by "
                "cannot place that row. Fill it, or drop such rows."
            )
            if not lenient:
                raise InputError(message)
            self.unplaced.setdefault(int(groups[first]), message)
        return own.forward_fill().backward_fill().alias(time.name)


def run_starts(columns: list[pl.Series]) -> Integers:
    """Return the places at which any of the columns takes a new value, the first included."""
    if not len(columns[0]):
        return np.empty(0, np.int64)
    return np.append(0, _moves(columns).arg_true().to_numpy().astype(np.int64) + 1)


def _moves(columns: list[pl.Series]) -> pl.Series:
    """Say for each place but the first whether any of the columns takes a new value."""
    return reduce(operator.or_, (own[1:].ne_missing(own[:-1]) for own in map(unnamed, columns)))


def _fields(inputs: pl.DataFrame, role: str) -> list[pl.Series]:
    return inputs[role].struct.unnest().get_columns() if role in inputs.columns else []
