"""Array types, and the conversion of whatever users pass into them."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecp_polars.errors import InputError, InputTypeError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

LARGEST_EXACT_INTEGER = 2**53  # float64 has 53 bits of precision


def as_columns(x: ArrayLike, missing: str, name: str = "x") -> Floats:
    """Return `x`, of shape (n,) or (n, d), as checked float64 of shape (d, n), NaN if missing."""
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise InputError(f"The rows of {name} must all have the same length.") from error
    has_empty_rows = array.ndim == 2 and len(array) > 0 and array.shape[1] == 0
    if array.ndim not in (1, 2) or has_empty_rows:
        raise InputError(f"{name} must have shape (n,) or (n, d), not {array.shape}.")
    values = _as_floats(array, name)
    if np.ma.isMaskedArray(x):
        values = np.where(np.ma.getmaskarray(x), np.nan, values)
    columns = np.atleast_2d(values.T)
    if array.ndim == 1:
        check_cells(columns, missing, lambda _, row: f"Row {row} of {name}")
    else:
        check_cells(columns, missing, lambda column, row: f"Row {row}, column {column} of {name}")
    return columns


def _as_floats(array: NDArray[Any], name: str) -> Floats:
    kind = array.dtype.kind
    if kind == "m":
        return np.where(np.isnat(array), np.nan, array.astype(np.float64))
    if kind in "iu" and array.size:
        # float64 cannot distinguish consecutive integers this large, so the minimum is subtracted.
        low, high = array.min(axis=0), array.max(axis=0)
        huge = (high > LARGEST_EXACT_INTEGER) | (low < -LARGEST_EXACT_INTEGER)
        if huge.any():
            return np.where(huge, (array - low).astype(np.uint64), array).astype(np.float64)
    if kind in "biuf" or (kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat)):
        try:
            return array.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            pass
    raise InputTypeError(
        f"{name} must hold real numbers, not {array.dtype}. Convert or leave out what is not."
    )


def bad_cells(columns: Floats, missing: str) -> Flags:
    """Flag the cells that `check_cells` refuses."""
    return ~np.isfinite(columns) if missing == "raise" else np.isinf(columns)


def check_cells(columns: Floats, missing: str, locate: Callable[[int, int], str]) -> None:
    """Refuse infinities, and NaN if `missing` says so. `locate(column, row)` names a cell."""
    bad = bad_cells(columns, missing)
    if not bad.any():
        return
    row = int(bad.any(axis=0).argmax())
    column = int(bad[:, row].argmax())
    if np.isnan(columns[column, row]):
        raise InputError(f"{locate(column, row)} is missing. Fill it, or pass missing='skip'.")
    raise InputError(
        f"{locate(column, row)} is infinite. Replace it with a finite value, or with NaN to "
        "treat it as missing."
    )


def segment_labels(change_points: ArrayLike, n: int) -> Integers:
    """Number each of `n` rows by its segment."""
    lengths = np.diff(np.concatenate([[0], np.asarray(change_points, np.int64), [n]]))
    return np.repeat(np.arange(len(lengths)), lengths)


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """Return the consecutive integers of several ranges, one range after another."""
    ends = lengths.cumsum()
    return np.asarray(np.arange(lengths.sum()) + (starts - (ends - lengths)).repeat(lengths))
