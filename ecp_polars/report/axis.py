"""The time axis of a chart, on which every row of a panel has a number."""

from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments import ordering
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.report.wording import format_value
from ecp_polars.series.arrays import Floats, Integers

AxisKind: TypeAlias = Literal["date", "number", "label"]


def axis_kind(times: list[pl.Series]) -> AxisKind:
    """Say how some `order_by` columns are shown. Without any, rows are shown by their numbers."""
    if len(times) == 1 and times[0].dtype in (pl.Date, pl.Datetime):
        return "date"
    return "number" if not times or (len(times) == 1 and times[0].dtype.is_numeric()) else "label"


def as_axis_numbers(time: pl.Series) -> Floats:
    """Convert dates or numbers. A date becomes local milliseconds, the same for every reader."""
    time = unnamed(time)
    if time.dtype == pl.Datetime:
        time = time.dt.replace_time_zone(None)
    if time.dtype.is_temporal():
        time = time.dt.epoch("ms")
    numbers = time.cast(pl.Float64).to_numpy()
    if np.isinf(numbers).any():  # Such a row is drawn at the end that it lies beyond.
        finite = numbers[np.isfinite(numbers)].tolist() or [0]
        numbers = numbers.clip(min(finite), max(finite))
    return numbers


class Axis:
    """The axis that all the groups of a panel share."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.kind = panel, axis_kind(panel.times)
        self.title = ", ".join(time.name for time in panel.times) or "position"

    @cached_property
    def positions(self) -> Integers:
        """Each row's position in its group."""
        edges = self.panel.edges
        return np.asarray(np.arange(edges[-1]) - edges[:-1].repeat(np.diff(edges)))

    @cached_property
    def x(self) -> Floats:
        """Each row's place. Labels, such as versions, are placed by their ranks in the panel."""
        if not (times := self.panel.times):
            return self.positions.astype(np.float64)
        if self.kind != "label":
            return as_axis_numbers(times[0])
        keys = list(map(ordering.sort_key, times))
        order, ranks = ordering.sort_order(keys, nulls_last=True), np.zeros(len(keys[0]))
        is_new = ordering.differs_from_previous([unnamed(key)[order] for key in keys])
        ranks[order.to_numpy()[1:]] = is_new.to_numpy().cumsum()
        return ranks

    def labels(self, rows: Integers) -> list[str]:
        """Return the times of some rows as text."""
        columns = [time[rows] for time in self.panel.times] or [pl.Series(self.positions[rows])]
        return [", ".join(map(format_value, values)) for values in zip(*columns, strict=True)]
