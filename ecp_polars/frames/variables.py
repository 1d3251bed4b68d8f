"""Which Polars columns can be analysed, and their values as floats."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.names import unnamed
from ecp_polars.series.arrays import LARGEST_EXACT_INTEGER, Floats, Integers

TICKS_A_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def named_variables(column: pl.Series) -> tuple[list[str], list[pl.Series]]:
    """Return the names of a column's variables, and the variables without them."""
    variables = list(_variables_of(column))
    return [variable.name for variable in variables], list(map(unnamed, variables))


def _variables_of(column: pl.Series) -> Iterator[pl.Series]:
    """Yield the column, or the fields of a Struct, or the elements of an Array."""
    dtype = column.dtype
    if isinstance(dtype, pl.Struct):
        for field in unnamed(column).struct.unnest():
            yield from _variables_of(field)
    elif isinstance(dtype, pl.Array):
        for index in range(dtype.size):
            yield from _variables_of(unnamed(column).arr.get(index).alias(f"{column.name}_{index}"))
    elif dtype.is_numeric() or dtype in (pl.Boolean, pl.Duration, pl.Null):
        yield column
    else:
        remedy = "Convert it with .list.to_array" if dtype == pl.List else "Cast it"
        raise InputTypeError(
            f"Column {column.name!r} is {dtype}, and only numbers, booleans and durations can be "
            f"analysed. {remedy}, or leave it out."
        )


def as_floats(variables: list[pl.Series]) -> Floats:
    """Return shape (d, n), with NaN for null and durations in seconds."""
    values = np.empty((len(variables), len(variables[0])))
    for row, variable in zip(values, variables, strict=True):
        if isinstance(variable.dtype, pl.Duration):
            ticks = TICKS_A_SECOND[variable.dtype.time_unit]
            row[:] = variable.to_physical().cast(pl.Float64).to_numpy() / ticks
        else:
            row[:] = variable.cast(pl.Float64).to_numpy()
    return values


def with_exact_differences(values: Floats, variables: list[pl.Series], edges: Integers) -> Floats:
    """Measure integers too large for float64 from their group's minimum, as arrays are."""
    for index, variable in enumerate(variables):
        if variable.dtype.is_integer() and (np.abs(values[index]) > LARGEST_EXACT_INTEGER).any():
            group = pl.Series(np.repeat(np.arange(len(edges) - 1), np.diff(edges)))
            wide = pl.col("value").cast(pl.Int128)
            huge = (wide.abs() > LARGEST_EXACT_INTEGER).any()
            shifted = (wide - pl.when(huge).then(wide.min()).otherwise(0)).over("group")
            values = values.copy()
            frame = pl.DataFrame({"value": variable, "group": group})
            values[index] = frame.select(shifted.cast(pl.Float64)).to_series().to_numpy()
    return values
