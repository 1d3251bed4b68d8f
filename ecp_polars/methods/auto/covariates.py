"""The user's covariates and weights, checked and converted to numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.methods.auto.options import AutoOptions
from ecp_polars.series.arrays import Floats, as_columns
from ecp_polars.series.exogenous import Covariate, Exogenous


def check_covariates_and_weights(options: AutoOptions, length: int) -> Exogenous:
    """Check and convert the covariates and weights of a series of `length` rows."""
    for name, given in (("covariates", options.covariates), ("weights", options.weights)):
        names = given if isinstance(given, list | tuple) and len(given) != length else [given]
        if any(isinstance(item, str) for item in names):
            raise InputTypeError(f"{name} names a column, which only a frame has. Pass its values.")
    covariates = [
        values if isinstance(values, Covariate) else _as_covariate(name, values, options.missing)
        for name, values in _by_name(options.covariates).items()
    ]
    for covariate in covariates:
        _check_length(f"The covariate {covariate.name!r}", covariate.values, length)
    if options.weights is None:
        return Exogenous(covariates)
    weights, *others = as_columns(options.weights, options.missing, "weights")
    if others:
        raise InputError("weights must be one column.")
    _check_length("weights", weights, length)
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        raise InputError(f"Row {row} of weights is {weights[row]:g}, but none may be negative.")
    return Exogenous(covariates, weights)


def _by_name(covariates: Any) -> Mapping[str, Any]:
    if covariates is None or isinstance(covariates, Mapping):
        return {str(name): values for name, values in (covariates or {}).items()}
    if hasattr(covariates, "columns"):  # a Polars or pandas frame
        return {str(name): covariates[name] for name in covariates.columns}
    array = np.asarray(covariates)
    if array.ndim == 2:
        return {f"covariate {index}": column for index, column in enumerate(array.T)}
    return {getattr(covariates, "name", None) or "the covariate": array}


def _as_covariate(name: str, values: Any, missing: str) -> Covariate:
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"The covariate {name!r} must have shape (n,), not {array.shape}.")
    if array.dtype.kind in "bSU" or any(
        isinstance(value, str) for value in array[array.dtype == object].flat
    ):
        labels = np.unique(array.astype(str), return_inverse=True)[1]
        return Covariate(name, labels.astype(np.float64), is_categorical=True)
    return Covariate(name, as_columns(array, missing, f"the covariate {name!r}")[0], False)


def _check_length(name: str, values: Floats, length: int) -> None:
    if len(values) != length:
        raise InputError(f"{name} has {len(values):,} rows, and the series {length:,}.")
