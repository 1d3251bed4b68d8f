"""Converting pandas and Arrow tables to Polars frames, without importing either library."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.layout import Columns, items_of

UNNAMED_TIME = "time"  # the name of a pandas time index that has none


class ForeignTable(Protocol):
    """A table that implements Arrow's stream protocol, as those of pandas and pyarrow do."""

    @property
    def columns(self) -> Any: ...

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Converted(NamedTuple):
    """A caller's table as a Polars frame, and its `order_by`."""

    frame: Any  # a DataFrame, or a LazyFrame if the caller passed one
    order_by: Columns | None


def as_polars(data: object, order_by: Columns | None = None, *others: Any) -> Converted:
    """Accept a Polars, pandas or Arrow table. A pandas time index is the default `order_by`.

    A level of a pandas index that holds numbers becomes a column only if `order_by` or one of the
    `others`, which are the call's remaining arguments that select columns, names it.
    """
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return Converted(data, order_by)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series):
        # An iterator is skipped, since reading it here would use it up.
        readable = [given for given in (order_by, *others) if not isinstance(given, Iterator)]
        items = [item for given in readable for item in items_of(given)]
        named = {item for item in items if isinstance(item, str)}
        named.update(*(item.meta.root_names() for item in items if isinstance(item, pl.Expr)))
        table = data.to_frame() if isinstance(data, pandas.Series) else data
        frame, times = _from_pandas(pandas, table, named)
        return Converted(frame, times[0] if order_by is None and len(times) == 1 else order_by)
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pl.Series):
        return Converted(pl.DataFrame(data), order_by)
    raise InputTypeError(
        f"Expected a Polars frame, or a pandas or Arrow table, not {type(data).__name__}. "
        "For arrays there are e_auto, e_divisive and e_agglo."
    )


def _from_pandas(pandas: Any, table: Any, named: set[str]) -> tuple[pl.DataFrame, list[str]]:
    """Return the table with its index as columns, and the names of those that hold times."""
    names = [_name(label) for label in table.columns]
    if len(set(names)) < len(names):
        duplicate = next(name for name in names if names.count(name) > 1)
        raise InputTypeError(f"The table has two columns named {duplicate!r}. Rename one.")
    levels, times = [], []
    for number in range(table.index.nlevels):
        level = table.index.get_level_values(number)
        is_time = isinstance(
            level, pandas.DatetimeIndex | pandas.PeriodIndex | pandas.TimedeltaIndex
        )
        is_time |= level.inferred_type == "date"
        name = None if level.name is None else _name(level.name)
        if is_time:
            if name is None:
                name = next(n for n in (UNNAMED_TIME, "index", "__index__") if n not in names)
            times.append(name)
        is_wanted = is_time or name in named or not pandas.api.types.is_numeric_dtype(level.dtype)
        if name is not None and name not in names and is_wanted:
            levels.append(_column(pandas, name, level.to_series()))
    columns = [_column(pandas, name, table.iloc[:, i]) for i, name in enumerate(names)]
    return pl.DataFrame(levels + columns), times


def _name(label: object) -> str:
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _column(pandas: Any, name: str, values: Any) -> pl.Series:
    if isinstance(values.dtype, pandas.ArrowDtype):
        return pl.Series(name, values.array.__arrow_array__())
    if isinstance(values.dtype, pandas.PeriodDtype):
        values = values.dt.to_timestamp()
    if isinstance(values.dtype, pandas.DatetimeTZDtype):
        instants = _column(pandas, "", values.dt.tz_convert(None)).dt.replace_time_zone("UTC")
        zone = getattr(values.dt.tz, "key", None) or getattr(values.dt.tz, "zone", None)
        return instants.dt.convert_time_zone(zone or "UTC").alias(name)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        array = values.to_numpy()
        if array.dtype.kind in "mM" and np.datetime_data(array.dtype)[0] == "s":
            array = array.astype(array.dtype.str.replace("[s]", "[ms]"))  # Polars lacks that unit.
        return pl.Series(name, array, nan_to_null=True)
    # Polars' conversion of text and of the nullable types would need pyarrow.
    cells = values.astype(object).where(values.notna(), None).tolist()
    if isinstance(values.dtype, pandas.CategoricalDtype) and values.dtype.ordered:
        categories = values.dtype.categories.tolist()
        if all(isinstance(category, str) for category in categories):
            return pl.Series(name, cells, pl.Enum(categories))
    if hasattr(values.dtype, "numpy_dtype"):
        return pl.Series(name, cells, pl.Series(np.empty(0, values.dtype.numpy_dtype)).dtype)
    return pl.Series(name, cells, strict=False)
