"""Turning a call's keywords into checked, frozen options. Later stages see only those."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Literal, Self, TypedDict

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.durations import Duration, check_bucket, check_span, check_windows
from ecp_polars.frames.arguments.filters import FilterKeywords, Filters
from ecp_polars.frames.arguments.layout import (
    Columns,
    expressions_of,
    items_of,
    selecting_columns,
    sources_of,
)
from ecp_polars.frames.arguments.ordering import TEXT
from ecp_polars.frames.arguments.polarity import unit_column
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import options_for
from ecp_polars.options.base import Options, partition
from ecp_polars.options.checks import check_choice, check_integer, check_real
from ecp_polars.series.options import SHORTEST_SEASON


@dataclass(frozen=True, kw_only=True)
class PanelOptions(Options):
    """How a frame divides into series.

    Attributes
    ----------
    by
        The columns or expressions whose values identify each series. Null is a value.
    order_by
        What orders each series. Ties, and all rows if it is left out, keep the frame's order.
    every
        Analyse windows that start this often, written as in `group_by_dynamic`. A count such as
        "200i" measures an integer `order_by`, and otherwise rows.
    period
        The length of a window. By default, `every`.
    fdr
        Keep the expected share of false alarms, among the series that report a change, below
        this.
    on_error
        With "skip", a series that cannot be analysed, as for an infinity, is named in a warning
        and the others go on. "raise" stops at the first.
    """

    by: Columns | None = None
    order_by: Columns | None = None
    every: Duration | None = None
    period: Duration | None = None
    fdr: float | None = None
    on_error: Literal["raise", "skip"] = "raise"

    def __post_init__(self) -> None:
        if self.every is not None:
            check_windows(self.every, self.period)
        elif self.period is not None:
            raise InputError("period needs every=, the step from one window to the next.")
        if self.fdr is not None:
            check_real("fdr", self.fdr, 0, 1)
        check_choice("on_error", self.on_error, ("raise", "skip"))

    @property
    def windowed(self) -> bool:
        """Whether each group is analysed in windows."""
        return self.every is not None

    @property
    def skips(self) -> bool:
        """Whether a series with an error is skipped, so that the others are still analysed."""
        return self.on_error == "skip"


class PanelKeywords(TypedDict, total=False):
    """The fields of `PanelOptions`."""

    by: Columns | None
    order_by: Columns | None
    every: Duration | None
    period: Duration | None
    fdr: float | None
    on_error: Literal["raise", "skip"]


@dataclass(frozen=True, kw_only=True)
class TableOptions(Filters):
    """What a table of changes holds.

    Attributes
    ----------
    separately
        Make each column a series of its own, with its own missing rows. `change_column` names it.
    keep
        Columns to carry to the result, such as a commit: `commit` is its value at the change, and
        `commit_before` that at the last measurement before it.
    last
        Report only the changes in so many of the table's newest builds, which are the values of
        `order_by`. Without that, they are each series' rows.
    bucket
        Says that the rows are raw, such as one for each order, and gathers them into periods of
        this length, such as "1d". Changes of volume, nulls and mix are then found too. By default,
        all columns but ids and free text are analysed.
    slices
        With `bucket`, columns such as a region. `change_slice` names the values of those that
        account for a change, unless it is everywhere.
    """

    separately: bool = False
    keep: Columns | None = None
    last: int | None = None
    bucket: int | Duration | None = None
    slices: Columns | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("separately", self.separately, (True, False))
        if self.last is not None:
            check_integer("last", self.last, 1)
        object.__setattr__(self, "slices", items_of(self.slices))
        if self.bucket is not None:
            object.__setattr__(self, "bucket", check_bucket(self.bucket))
            object.__setattr__(self, "separately", True)
        elif self.slices:
            raise InputError("slices divides raw rows, so it needs bucket=, such as '1d'.")


class TableKeywords(FilterKeywords, total=False):
    """The fields of `TableOptions`."""

    separately: bool
    keep: Columns | None
    last: int | None
    bucket: int | Duration | None
    slices: Columns | None


@dataclass(frozen=True)
class Settings:
    """Which columns of a frame to analyse, in which series, and by which method."""

    columns: Columns | None
    panel: PanelOptions
    table: TableOptions
    options: MethodOptions
    family_size: int | None = (
        None  # in all batches or shards: series for `fdr`, groups for `bucket`
    )
    is_partial: bool = False  # whether this is a batch or a shard, to which `last` is applied later
    repeated: bool = False  # whether later calls will analyse the same series, with newer rows
    allows_change_near_end: bool = False  # whether one may lie within `min_size` rows of the end

    @classmethod
    def of(cls, columns: Columns | None, method: str, keywords: Mapping[str, Any]) -> Self:
        """Check those of a call's arguments that need no schema. This runs no query."""
        panel, others = PanelOptions.take(keywords)
        table, others = TableOptions.take(others)
        options = options_for(method, others)
        if isinstance(options.season, str | timedelta):
            options = replace(options, season=check_span("season", options.season, SHORTEST_SEASON))
        if panel.fdr is not None and not options.tests:
            raise InputError(
                "fdr needs p-values. Leave out k=, or with E-Agglo pass rule='tested'."
            )
        if table.last is not None and options.tests and table.last < options.shortest_segment:
            raise InputError(
                f"last={table.last} could never hold a change, since one needs "
                f"min_size={options.shortest_segment} rows after it. Raise the one, or lower the "
                "other, which method='auto' does."
            )
        if table.bucket is not None:
            _check_with_bucket(panel, table, options)
            if panel.fdr is not None:  # the chance of any false change bounds their expected share
                options = options.at_level(min(panel.fdr, options.sig_level))
                panel = replace(panel, fdr=None)
        return cls(columns, panel, table, options)

    def keeping_unit(self, schema: pl.Schema) -> Self:
        """Add a table's column of units to `keep`, since it tells which direction is worse."""
        unit, keep = unit_column(schema), items_of(self.table.keep)
        if unit is None or schema[unit] not in TEXT:
            return self
        with selecting_columns():
            named = expressions_of(schema, "by", self.panel.by) + expressions_of(
                schema, "keep", keep
            )
        if unit in sources_of(schema, named):
            return self
        return replace(self, table=replace(self.table, keep=[*keep, unit]))


def _check_with_bucket(panel: PanelOptions, table: TableOptions, options: MethodOptions) -> None:
    if not options.fits_a_model:
        raise InputError("bucket needs method='auto', which can weigh each bucket by its rows.")
    unsuitable = {
        "every": panel.windowed,
        "keep": items_of(table.keep),
        "missing": options.missing != "skip",
    }
    for name in (name for name, is_given in unsuitable.items() if is_given):
        raise InputError(
            f"{name}= has no meaning for the buckets that bucket= makes. Leave it out."
        )


def column_options(
    columns: Columns | None, method: str, keywords: Mapping[str, Any]
) -> MethodOptions:
    """Check the arguments of a call on an expression or a Series."""
    for_frames, others = partition(keywords, PanelOptions.names() + TableOptions.names())
    for name, value in (for_frames | {"columns": columns}).items():
        if value is not None:
            raise InputError(
                f"{name}= belongs to the methods of a frame. An expression sees one series at a "
                "time: use .over(), group_by or group_by_dynamic to choose it."
            )
    return options_for(method, others)


def reads_times(options: MethodOptions) -> bool:
    """Say whether the method needs the rows' times. If so, it also deals with repeated ones."""
    return options.fits_a_model


def merges_by_interval(options: MethodOptions) -> bool:
    """Say whether two windows' changes also count as one when their intervals nearly overlap."""
    return options.fits_a_model
