"""Recognising a group when its keys arrive in another type.

A null in one export turns integers into floats, and a driver turns dates into times. So a group's
name is a JSON list of its keys as text, and that text is the same in every type that holds them.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.series.arrays import LARGEST_EXACT_INTEGER

TEXT = (pl.String, pl.Categorical, pl.Enum)
EXACT_INTEGERS: dict[object, int] = {pl.Float32(): 2**24, pl.Float64(): LARGEST_EXACT_INTEGER}

_MIDNIGHT = r"^(\d{4}-\d\d-\d\d)[ T]00:00(:00(\.0*)?)?$"


def key_text(key: pl.Series) -> pl.Series:
    """Return a key as text that does not depend on its type: 7.0 is 7, and midnight its date."""
    key, dtype = unnamed(key), key.dtype
    if dtype.is_float():
        wide, narrow = key.cast(pl.Float64), key.cast(pl.Float32)
        whole = wide.cast(pl.Int64, strict=False)
        # A Float32 keeps its short text when it is widened.
        text = narrow.cast(pl.String).zip_with(
            narrow.cast(pl.Float64) == wide, wide.cast(pl.String)
        )
        return whole.cast(pl.String).zip_with((whole == wide).fill_null(False), text)
    if isinstance(dtype, pl.Decimal):
        return key.cast(pl.String).str.replace(r"\.0*$|(\.\d*[1-9])0+$", "$1")
    if isinstance(dtype, pl.Datetime):
        if dtype.time_zone is not None:
            return key.dt.convert_time_zone("UTC").dt.to_string("%F %T%.f+00:00")
        return key.dt.to_string("%F %T%.f").str.replace(_MIDNIGHT, "$1")
    if dtype.is_nested() or dtype in (pl.Duration, pl.Binary, pl.Object):
        return pl.Series([None if v is None else str(v) for v in key.to_list()], dtype=pl.String)
    return key.cast(pl.String)


def group_names(table: pl.DataFrame, by: Sequence[str]) -> list[str]:
    """Name each row's group."""
    if not by:
        return ["[]"] * table.height
    keys = (key_text(table[name]).to_list() for name in by)
    return list(map(cache(json.dumps), zip(*keys, strict=True)))


def unread_by_group(unread: pl.DataFrame | None, by: Sequence[str]) -> dict[str, int]:
    """Read a table of the keys and then a count of rows."""
    if unread is None:
        return {}
    return dict(zip(group_names(unread, by), unread[:, -1], strict=True))


def group_name_of(key: Mapping[str, str | None]) -> str:
    """Undo `key_of`."""
    return json.dumps(list(key.values()))


def key_of(group: str, by: Sequence[str]) -> dict[str, str | None]:
    """Return the text of each key in a group's name."""
    return dict(zip(by, json.loads(group), strict=True))


def as_type(key: pl.Series, dtype: pl.DataType) -> pl.Series | None:
    """Return a key in another type, or None if that would name other groups."""
    if key.dtype == dtype:
        return key
    text = key_text(key)
    try:
        cast = (text if dtype in TEXT else unnamed(key)).cast(dtype, strict=False)
    except pl.exceptions.PolarsError:
        return None
    return cast.alias(key.name) if key_text(cast).equals(text) else None


def concat_keyed(tables: Sequence[pl.DataFrame], by: Sequence[str]) -> pl.DataFrame:
    """Concatenate tables whose columns and types differ. A key takes the first type that fits."""
    tables = [table for table in tables if table.width]
    for name in by:
        dtypes = [t for t in dict.fromkeys(table[name].dtype for table in tables) if t != pl.Null]
        if len(dtypes) < 2 or all(dtype.is_integer() for dtype in dtypes):
            continue
        if pl.Float64 in dtypes:  # as a Float32, 0.1 has the same text but another value
            dtypes = [dtype for dtype in dtypes if dtype != pl.Float32]
        for dtype in [*dtypes, pl.String()]:
            keys = [as_type(table[name], dtype) for table in tables]
            if all(key is not None for key in keys):
                tables = [table.with_columns(key) for table, key in zip(tables, keys, strict=True)]
                break
    return pl.concat(tables, how="diagonal_relaxed") if tables else pl.DataFrame()


def check_key(key: pl.Series, known: pl.DataType, stored: Callable[[], pl.DataFrame]) -> None:
    """Refuse a key whose groups cannot be matched with those of type `known` in the ledger."""
    name, key = key.name, unnamed(key)

    def refuse(reason: str) -> InputError:
        return InputError(
            f"by column {name!r} is {key.dtype}, and the ledger's is {known}. {reason} Give it "
            "the ledger's type where it is read."
        )

    families = {_type_family(key.dtype), _type_family(known)}
    if key.dtype == known or "null" in families:
        return
    if "text" not in families and len(families) > 1:
        raise refuse("Its groups cannot be matched.")
    if key.dtype.is_float() and (key.abs() >= EXACT_INTEGERS[key.dtype]).any():
        raise refuse("Numbers this large have lost their last digits.")
    if "text" in families and len(families) > 1:
        text, typed = (key, stored()[name]) if key.dtype in TEXT else (stored()[name], key)
        if forms := _find_ambiguous(key_text(text).unique(), unnamed(typed).unique()):
            raise refuse("The same group may be spelt {!r} and {!r}.".format(*forms))


def check_time_type(name: str, new: pl.DataType, old: pl.DataType) -> None:
    """Refuse an `order_by` whose values cannot be compared with those of type `old`."""
    zoned = [getattr(dtype, "time_zone", None) is not None for dtype in (old, new)]
    if old.is_numeric() != new.is_numeric() or zoned[0] != zoned[1]:
        raise InputError(f"order_by column {name!r} is {new}, and the ledger's is {old}. Cast it.")


def _type_family(dtype: pl.DataType) -> str:
    if dtype in TEXT:
        return "text"
    if dtype.is_numeric():
        return "number"
    if dtype in (pl.Date, pl.Datetime):
        return "instant" if getattr(dtype, "time_zone", None) else "date"
    return "null" if dtype == pl.Null else str(dtype.base_type())


def _find_ambiguous(text: pl.Series, typed: pl.Series) -> tuple[str, str] | None:
    """Find a text such as "007" that means one of the `typed` keys, and return both forms."""
    if typed.dtype.is_numeric():
        meant = key_text(text.str.strip_chars().cast(pl.Float64, strict=False))
    else:
        meant = text.str.replace(r"^(\S{10})T(.*?)Z?$", "$1 $2").str.replace(_MIDNIGHT, "$1")
        meant = meant.str.replace(r"\.0+$", "").str.to_lowercase()
    others = set(key_text(typed)) - set(text) - {None}
    return next((pair for pair in zip(text, meant, strict=True) if pair[1] in others), None)
