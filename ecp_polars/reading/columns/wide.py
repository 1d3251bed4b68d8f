"""Typing thousands of columns together, since each call to Polars has a fixed cost."""

import re
from collections.abc import Callable, Mapping

import polars as pl

MANY = 100  # columns of text
_NUMERAL = re.compile(r"[-+($€£]*(?:0|[1-9][\d.,' ]*|0[.,]\d+)\s?[%$€£)]*")


def numbers_together(
    columns: Mapping[str, pl.Series],
    present: Callable[[pl.Series], pl.Series],
    numbers: Callable[[pl.Series], pl.Series],
) -> dict[str, pl.Series]:
    """Return those of many columns that hold nothing but `numbers`, in their `present` cells."""
    texts = {name: own for name, own in columns.items() if isinstance(own.dtype, pl.String)}
    if len(texts) < MANY:
        return {}
    likely = {name: own for name, own in texts.items() if _starts_with_a_number(own)}
    if len(likely) < MANY:
        return {}
    cells = present(pl.concat(list(likely.values()), rechunk=True))
    values, height, found = numbers(cells), len(cells) // len(likely), {}
    for index, name in enumerate(likely):
        own = values.slice(index * height, height)
        if own.null_count() == cells.slice(index * height, height).null_count():
            found[name] = own
    return found


def _starts_with_a_number(column: pl.Series) -> bool:
    return any(cell and _NUMERAL.fullmatch(cell) for cell in column.slice(0, 3).to_list())
