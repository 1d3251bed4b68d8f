"""Analysing text a row at a time, as an indicator for each of its commonest values.

The distance between two rows then says whether their values differ.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.frames.arguments.ordering import TEXT
from ecp_polars.series.arrays import Integers

MAX_INDICATORS = 12  # The rarer values all look alike.
# Text is refused if, among at least this many rows, over this share of its values are distinct.
MIN_JUDGED_ROWS, MAX_DISTINCT_SHARE = 20, 0.5


class Expanded(NamedTuple):
    """Variables, among which each indicator has the name of its column."""

    names: list[str]
    variables: list[pl.Series]
    categories: dict[int, pl.Series]  # for each indicator, its value in each group, or null


def with_indicators(names: list[str], variables: list[pl.Series], edges: Integers) -> Expanded:
    """Replace each text variable. Each group between `edges` is judged by itself."""
    expanded = Expanded([], [], {})
    for name, variable in zip(names, variables, strict=True):
        parts = [variable]
        if variable.dtype in (*TEXT, pl.Enum):
            parts, labels = _indicators(name, variable.cast(pl.String), edges)
            expanded.categories.update(enumerate(labels, len(expanded.names)))
        expanded.names.extend([name] * len(parts))
        expanded.variables.extend(parts)
    return expanded


def _indicators(
    name: str, text: pl.Series, edges: Integers
) -> tuple[list[pl.Series], list[pl.Series]]:
    _check_categories(name, text.drop_nulls())
    groups = np.arange(len(edges) - 1).repeat(np.diff(edges))
    counts = (
        pl.DataFrame({"group": groups, "text": text}).drop_nulls().group_by("group", "text").len()
    )
    rank = pl.int_range(pl.len()).over("group")
    commonest = counts.sort("len", "text", descending=[True, False]).filter(rank < MAX_INDICATORS)
    # In the order of the text, so that a few new rows seldom move an indicator.
    commonest = commonest.sort("text").with_columns(rank=rank)
    indicators, labels = [], []
    for index in range(commonest["rank"].n_unique() or 1):
        chosen = commonest.filter(rank=index)
        label = pl.Series(dtype=pl.String).clear(len(edges) - 1)
        labels.append(label.scatter(chosen["group"], chosen["text"]) if chosen.height else label)
        indicators.append(text.eq_missing(labels[-1][groups]).set(text.is_null(), None))
    return indicators, labels


def _check_categories(name: str, text: pl.Series) -> None:
    numbers = text.head(1000).cast(pl.Float64, strict=False)
    if numbers.count() > len(numbers) / 2 and (numbers % 1 > 0).any():
        raise InputTypeError(f"Column {name!r} is text, but holds numbers. Cast it.")
    if len(text) >= MIN_JUDGED_ROWS and text.n_unique() > MAX_DISTINCT_SHARE * len(text):
        raise InputTypeError(
            f"Column {name!r} is text whose values seldom repeat, and so has no categories to "
            "compare. Cast it to numbers, or leave it out."
        )
