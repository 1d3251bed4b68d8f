"""A frame's rows, sorted into groups and converted to float arrays."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments import ordering, variables
from ecp_polars.frames.arguments.categories import with_indicators
from ecp_polars.frames.arguments.durations import in_days, in_seasons, utc_offsets
from ecp_polars.frames.arguments.layout import Role
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.settings import reads_times
from ecp_polars.methods.options import MethodOptions
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.clock import Clock


class Panel:
    """The rows of a `Layout`'s inputs, stably sorted by key and then by time.

    In this folder and in `results/`, a row's number counts in this sorted order, from the start of
    the whole panel. The attributes are in that order too, unless they say otherwise.

    Attributes
    ----------
    order
        For each row, its number in the caller's frame.
    edges
        Group g has the rows from edges[g] up to edges[g + 1].
    keys, times
        The `by` and the `order_by` columns.
    labels
        The column of labels (`member` or `segment`), if there is one.
    kept, order_hints
        The `keep` columns and, without `order_by`, the columns that may show which way the rows
        run. Both are in the caller's order.
    time_errors
        The error message for each group that has a row without a time.
    names, measured
        The variables' names, and their values as given, with shape (d, n).
    expanded
        Which of the variables are indicators of a text column's categories.
    covariates, weights
        The columns of those options.
    summaries
        With `bucket`, each row is a bucket, and this table summarises the caller's rows in it.
    """

    def __init__(
        self, inputs: pl.DataFrame, *, numbered: bool = True, lenient: bool = False
    ) -> None:
        """Errors give row numbers only if `numbered`, since those of a batch would mislead.

        If `lenient`, a row without a time is recorded in `time_errors`, and raises no error.
        """
        self._numbered = numbered
        self._seasons: dict[str, Floats] = {}
        self.order = np.arange(inputs.height)
        self.kept, self.order_hints = _fields(inputs, Role.KEPT), _fields(inputs, Role.ORDER_HINTS)
        inputs = inputs.drop(Role.KEPT, Role.ORDER_HINTS, strict=False)
        sort_keys = _fields(inputs, Role.KEYS)
        sort_keys += map(ordering.sort_key, _fields(inputs, Role.TIMES))
        if not ordering.are_sorted(sort_keys):
            order = ordering.sort_order(sort_keys, nulls_last=True)
            self.order, inputs = order.to_numpy().astype(np.int64), inputs[order]
        self.keys, self.times = _fields(inputs, Role.KEYS), _fields(inputs, Role.TIMES)
        starts = ordering.run_starts(self.keys) if self.keys else np.arange(min(1, inputs.height))
        self.edges: Integers = np.append(starts, inputs.height)
        self.time_errors: dict[int, str] = {}
        self.times = [self._checked_time(time, lenient=lenient) for time in self.times]
        self.labels = next(iter(_fields(inputs, Role.LABELS)), None)
        self.expanded = with_indicators(*variables.named_variables(inputs[Role.VALUES]), self.edges)
        self.names, self._variables, _ = self.expanded
        self.measured = variables.as_floats(self._variables)
        self.covariates = list(map(variables.covariate_of, _fields(inputs, Role.COVARIATES)))
        self.weights = variables.weights_of(_fields(inputs, Role.WEIGHTS))
        summaries = _fields(inputs, Role.SUMMARIES)
        self.summaries = pl.DataFrame(summaries) if summaries else None

    @classmethod
    def of(cls, columns: Mapping[str, pl.Series]) -> Self:
        """Make a panel that has one column in each of some roles."""
        return cls(pl.DataFrame({role: c.to_frame().to_struct() for role, c in columns.items()}))

    @cached_property
    def values(self) -> Floats:
        """What the methods analyse: `measured`, but with huge integers shifted to stay exact."""
        return variables.shift_huge_integers(self.measured, self._variables, self.edges)

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """The variables of each of the caller's columns. Only text has more than one."""
        columns: dict[str, list[int]] = {}
        for variable, name in enumerate(self.names):
            columns.setdefault(name, []).append(variable)
        return columns

    def options_by_row(self, rows: slice) -> dict[str, Any]:
        """Return the options that name columns, each as its values in these rows."""
        options: dict[str, Any] = {}
        if self.labels is not None:
            options["member"] = self._members[rows]
        if self.covariates:
            options["covariates"] = {
                c.name: c._replace(values=c.values[rows]) for c in self.covariates
            }
        if self.weights is not None:
            options["weights"] = self.weights.values[rows]
        return options

    @cached_property
    def _members(self) -> NDArray[Any]:
        assert self.labels is not None
        return self.labels.to_numpy()

    def clock(self, options: MethodOptions) -> Clock | None:
        """Return the rows' times in the forms that the method needs, or None if it needs none."""
        clock = self._clock if self.times and reads_times(options) else None
        if isinstance(season := options.season, str):
            if season not in self._seasons:
                self._seasons[season] = in_seasons(self.times, season)
            return (clock or Clock())._replace(seasons=self._seasons[season])
        return clock

    @cached_property
    def _clock(self) -> Clock:
        is_new = np.ones(len(self.order), bool)
        is_new[1:] = ordering.differs_from_previous(self.times).to_numpy()
        time = unnamed(self.times[0])
        if len(self.times) == 1 and time.dtype in (pl.Date, pl.Datetime):
            return Clock(
                times=in_days(time), dated=True, is_new_time=is_new, utc_offsets=utc_offsets(time)
            )
        if len(self.times) == 1 and (time.dtype.is_numeric() or time.dtype == pl.Duration):
            return Clock(times=variables.as_floats([time])[0], is_new_time=is_new)
        return Clock(is_new_time=is_new)

    @cached_property
    def days_per_row(self) -> Floats:
        """The mean spacing of each group's rows, or NaN if they have no dates."""
        if len(self.times) != 1 or self.times[0].dtype not in (pl.Date, pl.Datetime):
            return np.full(len(self.edges) - 1, np.nan)
        time, firsts, lasts = unnamed(self.times[0]), self.edges[:-1], self.edges[1:] - 1
        spans = in_days(time[lasts]) - in_days(time[firsts])
        return np.asarray(spans / (lasts - firsts).clip(1))

    def group_of(self, rows: Integers) -> Integers:
        """Return the index of each row's group."""
        return np.searchsorted(self.edges, rows, side="right") - 1

    def describe_group(self, row: int) -> str:
        """Return the key of a row's group, as text such as "service='login'"."""
        return ", ".join(f"{key.name}={key[row]!r}" for key in self.keys)

    def describe_cell(self, name: str, row: int) -> str:
        """Locate a cell for an error message, by the caller's row number, key and time."""
        where = [f"row {self.order[row]}"] if self._numbered else []
        if self.keys:
            where.append(self.describe_group(row))
        where += [f"{time.name}={time[row]}" for time in self.times if time.name != name]
        return f"Column {name!r} at {', '.join(where)}"

    def _checked_time(self, time: pl.Series, *, lenient: bool) -> pl.Series:
        """Raise on a missing time or, if `lenient`, record the error and fill the time in."""
        times = unnamed(time).fill_nan(None) if time.dtype.is_float() else unnamed(time)
        if not times.has_nulls():
            return time
        # Each group's error names its first such row, in the caller's order.
        missing = times.is_null().arg_true().to_numpy().astype(np.int64)
        missing = missing[self.order[missing].argsort()]
        groups, firsts = np.unique(self.group_of(missing), return_index=True)
        for index in firsts.argsort().tolist():
            cell = self.describe_cell(time.name, int(missing[firsts[index]]))
            message = (
                f"{cell} is null or NaN, so order_by cannot place that row. Fill it, or drop such "
                "rows."
            )
            if not lenient:
                raise InputError(message)
            self.time_errors.setdefault(int(groups[index]), message)
        return times.forward_fill().backward_fill().alias(time.name)


def _fields(inputs: pl.DataFrame, role: str) -> list[pl.Series]:
    return inputs[role].struct.unnest().get_columns() if role in inputs.columns else []
