"""What a call on a frame or a column asks for, checked once. No keyword travels further."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple, Self, TypedDict

from ecp_polars.errors import InputError
from ecp_polars.frames.durations import Duration, check_span
from ecp_polars.frames.layout import Columns
from ecp_polars.frames.windows import check_windows
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import options_for
from ecp_polars.options.base import Options, partition
from ecp_polars.options.checks import check_real
from ecp_polars.series.options import SHORTEST_SEASON


@dataclass(frozen=True, kw_only=True)
class PanelOptions(Options):
    """How a frame divides into series.

    Attributes
    ----------
    by
        The columns or expressions whose values tell the series apart. Null is a value.
    order_by
        What orders each series. Ties, and all rows if it is left out, keep the frame's order.
    every
        Analyse windows that start this often, spelt as in `group_by_dynamic`. A count such as
        "200i" measures an integer `order_by`, and otherwise rows.
    period
        The length of a window. By default, `every`.
    fdr
        Keep the expected share of false alarms, among the series that report a change, below
        this.
    """

    by: Columns | None = None
    order_by: Columns | None = None
    every: Duration | None = None
    period: Duration | None = None
    fdr: float | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            check_windows(self.every, self.period)
        elif self.period is not None:
            raise InputError("period needs every=, the step from one window to the next.")
        if self.fdr is not None:
            check_real("fdr", self.fdr, 0, 1)

    @property
    def windowed(self) -> bool:
        """Whether each group is analysed in windows."""
        return self.every is not None


class PanelKeywords(TypedDict, total=False):
    """The fields of `PanelOptions`."""

    by: Columns | None
    order_by: Columns | None
    every: Duration | None
    period: Duration | None
    fdr: float | None


class GroupModel(NamedTuple):
    """What a method took to be normal for one group."""

    key: tuple[object, ...]
    columns: list[tuple[str, str]]  # each one's name, and its model in words


@dataclass(frozen=True)
class Settings:
    """Which columns of a frame to analyse, in which series, and by which method."""

    columns: Columns | None
    panel: PanelOptions
    options: MethodOptions
    family: int | None = None  # the number of series, if the frame is what a screening left
    models: dict[str, GroupModel] | None = None  # if given, gets each group's, by the group's name
    repeated: bool = False  # whether later calls see the same series again, with newer rows

    @classmethod
    def of(cls, columns: Columns | None, method: str, keywords: Mapping[str, Any]) -> Self:
        """Check those of a call's arguments that need no schema. This runs no query."""
        panel, others = PanelOptions.take(keywords)
        options = options_for(method, others)
        if isinstance(options.season, str | timedelta):
            options = replace(options, season=check_span("season", options.season, SHORTEST_SEASON))
        if panel.fdr is not None and not options.tests:
            raise InputError(
                "fdr needs p-values. Leave out k=, or with E-Agglo pass rule='tested'."
            )
        return cls(columns, panel, options)


def column_options(
    columns: Columns | None, method: str, keywords: Mapping[str, Any]
) -> MethodOptions:
    """Check the arguments of a call on an expression or a Series."""
    framed, others = partition(keywords, PanelOptions.names())
    for name, value in (framed | {"columns": columns}).items():
        if value is not None:
            raise InputError(
                f"{name}= belongs to the methods of a frame. An expression sees one series at a "
                "time: use .over(), group_by or group_by_dynamic to choose it."
            )
    return options_for(method, others)
