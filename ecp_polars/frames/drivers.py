"""A frame's covariates and weights, as the model takes them."""

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.names import unnamed
from ecp_polars.frames.variables import as_floats
from ecp_polars.series.drivers import Covariate

CATEGORIES = (pl.String, pl.Categorical, pl.Enum, pl.Boolean)


def covariate_of(column: pl.Series) -> Covariate:
    """Take a column for numbers or for categories, among which null is one."""
    if column.dtype in CATEGORIES:
        # Labels in the order of their text, so that other groups' categories do not matter.
        labels = unnamed(column).cast(pl.String).rank("dense").fill_null(0)
        return Covariate(column.name, labels.to_numpy().astype(np.float64), is_categorical=True)
    return _numbers(column, "covariates", "numbers, Booleans or categories")


def weights_of(columns: list[pl.Series]) -> Covariate | None:
    """Take the one column that `weights` selects, if it was given."""
    if len(columns) > 1:
        raise InputError(f"weights must be one column, not {[column.name for column in columns]}.")
    return _numbers(columns[0], "weights", "numbers") if columns else None


def _numbers(column: pl.Series, argument: str, kinds: str) -> Covariate:
    if column.dtype == pl.String and column.is_empty():  # a file without rows shows no types
        column = column.cast(pl.Float64)
    if not (column.dtype.is_numeric() or column.dtype in (pl.Duration, pl.Boolean, pl.Null)):
        raise InputTypeError(
            f"{argument} takes {kinds}, and column {column.name!r} is {column.dtype}. Convert it."
        )
    return Covariate(column.name, as_floats([column])[0], is_categorical=False)
