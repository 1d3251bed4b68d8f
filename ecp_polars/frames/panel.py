"""A frame's rows as ordered groups."""

from functools import cached_property

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.durations import in_days, in_seasons, zone_shifts
from ecp_polars.frames.layout import KEYS, MARKS, TIMES, VALUES
from ecp_polars.frames.variables import as_floats, variables_of, with_exact_differences
from ecp_polars.methods.options import MethodOptions
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Floats, Integers, check_cells
from ecp_polars.series.clock import Clock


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
    names, measured
        The variables' names, and their values with shape (d, n).
    """

    def __init__(self, inputs: pl.DataFrame, *, numbered: bool = True) -> None:
        """Without `numbered`, errors leave out row numbers, which the caller would not know."""
        self._numbered = numbered
        self._seasons: dict[str, Floats] = {}
        self.order = np.arange(inputs.height)
        self.keys, self.times = _fields(inputs, KEYS), _fields(inputs, TIMES)
        for time in self.times:
            self._check_time(time)
        if self.keys or self.times:
            ranked = pl.DataFrame({str(i): c for i, c in enumerate(self.keys + self.times)})
            order = ranked.select(
                pl.arg_sort_by(ranked.columns, nulls_last=True, maintain_order=True)
            )
            self.order = order.to_series().to_numpy().astype(np.int64)
            inputs = inputs[order.to_series()]
            self.keys, self.times = _fields(inputs, KEYS), _fields(inputs, TIMES)
        starts = run_starts(self.keys) if self.keys else np.arange(min(1, inputs.height))
        self.edges: Integers = np.append(starts, inputs.height)
        self.marks = next(iter(_fields(inputs, MARKS)), None)
        self._variables = list(variables_of(inputs[VALUES]))
        self.names = [variable.name for variable in self._variables]
        self.measured = as_floats(self._variables)

    @cached_property
    def values(self) -> Floats:
        """What the methods analyse."""
        return with_exact_differences(self.measured, self._variables, self.edges)

    def clock(self, options: MethodOptions) -> Clock | None:
        """Return each place's time, as far as the method reads it."""
        clock = self._times if options.learns and self.times else None
        if isinstance(season := options.season, str):
            if season not in self._seasons:
                self._seasons[season] = in_seasons(self.times, season)
            return (clock or Clock())._replace(seasons=self._seasons[season])
        return clock

    @cached_property
    def _times(self) -> Clock:
        fresh = np.zeros(len(self.order), bool)
        fresh[run_starts(self.times)] = True
        time = self.times[0]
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

    def about(self, place: int, message: str) -> str:
        """Say which group a message concerns."""
        return f"In the group {self.group_name(place)}: {message}" if self.keys else message

    def check(self, options: MethodOptions) -> list[Notice]:
        """Refuse values that cannot be analysed, and return doubts about the table's shape."""
        check_cells(
            self.measured, options.missing, lambda v, place: self._cell(self.names[v], place)
        )
        if self.keys or not self.times or options.learns:  # a model takes their mean, and says so
            return []
        repeats = len(self.order) - len(run_starts(self.times))
        message = (
            f"{repeats:,} of {len(self.order):,} rows repeat an earlier {self.times[0].name!r}. "
            "If the table holds several series, name their key with by=."
        )
        return [Notice("repeated times", message)] if repeats else []

    def _cell(self, name: str, place: int) -> str:
        where = []
        if self._numbered:
            where.append(f"row {self.order[place]}")
        if self.keys:
            where.append(self.group_name(place))
        where += [f"{time.name}={time[place]}" for time in self.times if time.name != name]
        return f"Column {name!r} at {', '.join(where)}"

    def _check_time(self, time: pl.Series) -> None:
        absent = time.is_nan().fill_null(True) if time.dtype.is_float() else time.is_null()
        if absent.any():
            raise InputError(
                f"{self._cell(time.name, int(absent.arg_true()[0]))} is null or NaN, so order_by "
                "cannot place that row. Fill it, or drop such rows."
            )
        if time.dtype in (pl.String, pl.Categorical) and len(time):
            # Text sorts rightly only if every value has one shape, with the year first.
            shapes = time.cast(pl.String).unique().str.replace_all(r"\d", "0").unique()
            if len(shapes) > 1 or shapes.str.contains(r"^00?[./ -]").any():
                raise InputTypeError(
                    f"order_by column {time.name!r} holds text such as {time[0]!r}, which would "
                    "sort alphabetically. Parse it (.str.to_datetime), or cast it to an Enum."
                )


def run_starts(columns: list[pl.Series]) -> Integers:
    """Return the places at which any of the columns takes a new value, the first included."""
    new = np.zeros(len(columns[0]), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:].ne_missing(column[:-1]).to_numpy()
    return np.flatnonzero(new)


def _fields(inputs: pl.DataFrame, role: str) -> list[pl.Series]:
    return inputs[role].struct.unnest().get_columns() if role in inputs.columns else []
