"""From a driver's Python values to Polars."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any
from uuid import UUID

import polars as pl


def frame_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> pl.DataFrame:
    """Return the first columns of some rows, under these names."""
    return pl.DataFrame([series_of(n, [row[i] for row in rows]) for i, n in enumerate(names)])


def series_of(name: str, values: list[Any]) -> pl.Series:
    """Give values the one type that holds them all."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {Decimal, float} and kinds <= {Decimal, float, int}:
        return pl.Series(name, [None if v is None else float(v) for v in values], pl.Float64)
    # SQLite lets a column hold numbers and text together.
    if len(kinds) > 1 or kinds & {UUID, dict, list, memoryview}:
        return pl.Series(name, [None if v is None else str(v) for v in values], pl.String)
    return pl.Series(name, values)
