"""Which Polars columns can be variables, covariates or weights, and their values as floats."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.series.arrays import LARGEST_EXACT_INTEGER, Floats, Integers
from ecp_polars.series.exogenous import Covariate

CATEGORIES = (pl.String, pl.Categorical, pl.Enum, pl.Boolean)
TICKS_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def named_variables(column: pl.Series) -> tuple[list[str], list[pl.Series]]:
    """Return the names of a column's variables, and the variables as unnamed Series."""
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
    elif dtype.is_numeric() or dtype in (*CATEGORIES, pl.Duration, pl.Null):
        yield column
    else:
        remedy = "Convert it with .list.to_array" if dtype == pl.List else "Cast it"
        raise InputTypeError(
            f"Column {column.name!r} is {dtype}, and only numbers, durations, Booleans and text "
            f"can be analysed. {remedy}, or leave it out."
        )


def as_floats(variables: list[pl.Series]) -> Floats:
    """Return shape (d, n), with NaN for null and durations in seconds."""
    values = np.empty((len(variables), len(variables[0])))
    for row, variable in zip(values, variables, strict=True):
        if isinstance(variable.dtype, pl.Duration):
            ticks = TICKS_PER_SECOND[variable.dtype.time_unit]
            row[:] = variable.to_physical().cast(pl.Float64).to_numpy() / ticks
        else:
            row[:] = variable.cast(pl.Float64).to_numpy()
    return values


def shift_huge_integers(values: Floats, variables: list[pl.Series], edges: Integers) -> Floats:
    """Subtract their group's minimum from integers too large to be exact in float64."""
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


def covariate_of(column: pl.Series) -> Covariate:
    """Convert a column to a numeric or a categorical covariate. Null is a category."""
    if column.dtype in CATEGORIES:
        # Sorting by text makes the categories' order the same whatever other groups there are.
        labels = unnamed(column).cast(pl.String).rank("dense").fill_null(0)
        return Covariate(column.name, labels.to_numpy().astype(np.float64), is_categorical=True)
    return _numeric_covariate(column, "covariates", "numbers, Booleans or categories")


def weights_of(columns: list[pl.Series]) -> Covariate | None:
    """Convert the single column that `weights` selects, if it was given."""
    if len(columns) > 1:
        raise InputError(f"weights must be one column, not {[column.name for column in columns]}.")
    return _numeric_covariate(columns[0], "weights", "numbers") if columns else None


def _numeric_covariate(column: pl.Series, argument: str, kinds: str) -> Covariate:
    if column.dtype == pl.String and column.is_empty():  # An empty file is read as text.
        column = column.cast(pl.Float64)
    if not (column.dtype.is_numeric() or column.dtype in (pl.Duration, pl.Boolean, pl.Null)):
        raise InputTypeError(
            f"{argument} takes {kinds}, and column {column.name!r} is {column.dtype}. Convert it."
        )
    return Covariate(column.name, as_floats([column])[0], is_categorical=False)
