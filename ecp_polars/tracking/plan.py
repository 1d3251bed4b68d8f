"""A tracker's validated arguments, and the checks that they fit a table and a ledger."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import polars as pl

from ecp_polars.errors import InputError, InputTypeError, warn
from ecp_polars.frames.arguments.durations import NUMBERS_AS_TIMES, in_seconds
from ecp_polars.frames.arguments.layout import Columns, Layout, items_of
from ecp_polars.frames.arguments.names import column_named, require_column
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.raw.buckets import summary_layout
from ecp_polars.frames.request import Request
from ecp_polars.runtime.notices import list_first_few
from ecp_polars.tracking.options import TrackerOptions
from ecp_polars.tracking.policy import Policy
from ecp_polars.tracking.storage.state import State

# Nobody reads a warning of autocorrelation in a scheduled run, so the test allows for it.
UNATTENDED_DEFAULTS = {"dependence": "auto"}
# With a ledger, every run is another chance of a false alarm, so the default level is lower.
LEDGER_DEFAULTS = {"sig_level": 0.01}
ALONG_TIME = ("lookback", "stale_after", "settle")  # the options that need `order_by`

Frame: TypeAlias = pl.DataFrame | pl.LazyFrame


class RunContext(NamedTuple):
    """The arguments of one run, besides its table."""

    run_id: str
    now: float  # the instant that ages count back from
    acknowledged: bool  # whether the messages that it returns count as delivered
    dry_run: bool


@dataclass(frozen=True)
class Plan:
    """The settings that all runs of one tracker share."""

    by: list[str]
    order_by: str | None
    settings: Settings
    tracking: TrackerOptions
    source: str | None
    has_ledger: bool

    @classmethod
    def of(
        cls,
        columns: Columns | None,
        by: str | Iterable[str] | None,
        order_by: str | None,
        method: str,
        keywords: Mapping[str, Any],
        source: str | None,
        has_ledger: bool,
    ) -> Self:
        """Make a plan, with all the checks that need no table."""
        names = items_of(by)
        if not all(isinstance(name, str) for name in [*names, *items_of(order_by)]) or (
            not isinstance(order_by, str | None)
        ):
            raise InputTypeError("Here by takes names of columns, and order_by takes one name.")
        if source is not None:
            check_source(source)
        tracking, others = TrackerOptions.take(keywords)
        others |= {"by": names, "order_by": order_by, "keep": items_of(others.get("keep"))}
        columns = columns if isinstance(columns, str | pl.Expr | None) else list(columns)
        defaults = UNATTENDED_DEFAULTS | LEDGER_DEFAULTS if has_ledger else UNATTENDED_DEFAULTS
        settings = Settings.of(columns, method, defaults | others)
        settings = replace(settings, repeated=True, allows_change_near_end=has_ledger)
        plan = cls(names, order_by, settings, tracking, source, has_ledger)
        plan._check()
        return plan

    @cached_property
    def policy(self) -> Policy:
        """The rules that depend on the method."""
        return Policy.of(self.settings.options)

    @property
    def time(self) -> str:
        """The name of `order_by`, which is never None if there is a ledger."""
        assert self.order_by is not None
        return self.order_by

    def _check_schema(self, schema: pl.Schema) -> None:
        tracking = self.tracking
        lengths = {name: getattr(tracking, name) for name in ("max_age", "stale_after", "settle")}
        if self.has_ledger or any(getattr(tracking, name) is not None for name in ALONG_TIME):
            require_column(schema, self.time, "order_by")
            if not is_axis(dtype := schema[self.time]):
                raise InputTypeError(
                    f"order_by column {self.time!r} is {dtype}. Parse it as times or numbers."
                )
            for name, length in lengths.items():
                if isinstance(length, str) and dtype.is_numeric():
                    raise InputError(
                        f"{name}={length!r} is a length of time, and order_by is {dtype}. Pass a "
                        f"number, or order by a Date or Datetime column. {NUMBERS_AS_TIMES}"
                    )
            if isinstance(tracking.stale_after, int) and dtype.is_temporal():
                raise InputError("order_by holds times, so stale_after is a duration such as '2d'.")
        if _leaves_too_little(tracking, 2 * self.settings.options.shortest_segment):
            raise InputError(
                f"settle={tracking.settle!r} leaves too little of lookback={tracking.lookback!r}, "
                "which counts the newest rows too. Raise the lookback."
            )

    def layout(self, schema: pl.Schema, *, is_sharded: bool = False) -> Layout:
        """Check the plan against a table's schema, and return what to select from the table."""
        self._check_schema(schema)
        if self.settings.table.bucket is None:
            needs_unit = self.tracking.direction == "worse"
            settings = self.settings.keeping_unit(schema) if needs_unit else self.settings
            layout = Request.of(schema, settings).layout
        else:
            layout = summary_layout(schema, self.by, self.time)
        if is_sharded and not (self.by and layout.is_local):
            raise InputError(
                "Shards divide the groups between them, so they need by=, and no column that is "
                "computed from other groups."
            )
        return layout

    def fixed_settings(self, columns: list[str] | None = None) -> dict[str, Any]:
        """Return the settings that a ledger's first run fixes, with the `columns` if known."""
        fixed: dict[str, Any] = {
            "method": self.settings.options.method,
            "by": self.by,
            "order_by": self.time,
        }
        if (bucket := self.settings.table.bucket) is not None:
            fixed |= {"bucket": bucket, "slices": self.settings.table.slices}
        if self.settings.table.separately:
            return fixed | {"separately": True}  # its columns may come and go, as groups do
        return fixed if columns is None else fixed | {"columns": sorted(columns)}

    def check_ledger(self, state: State, fixed_settings: dict[str, Any]) -> None:
        """Refuse a ledger that has another source, or other fixed settings."""
        name, header = state.folder.name, state.header
        if None not in (self.source, header.source) and self.source != header.source:
            raise InputError(
                f"The ledger {name} belongs to the source {header.source!r}, not {self.source!r}. "
                "Two sources would swallow each other's alerts, so give each its own folder. If "
                "it is the same under a new name, tell the ledger so with rename_source()."
            )
        if not header.settings:
            return
        unnamed: dict[str, Any] = {"bucket": None, "separately": False}
        stored, given = unnamed | header.settings, unnamed | fixed_settings
        if self.policy.accepts_any_ledger:
            del stored["method"]
        if "columns" in stored and "columns" in given:
            # A column that was analysed because it is numeric may since have got another role.
            auxiliary = {name for name in self._auxiliary_columns() if isinstance(name, str)}
            for settings in (stored, given):
                settings["columns"] = [n for n in settings["columns"] if n not in auxiliary]
        for setting, value in stored.items():
            if given.get(setting, value) != value:
                raise InputError(
                    f"The ledger {name} was made with {setting}={value!r}, not {given[setting]!r}. "
                    "Use those settings, or another folder."
                )

    def without_new_columns(self, rows: Frame, state: State) -> Frame:
        """If no columns are named, drop the numeric ones that the ledger was made without."""
        stored, schema = state.header.settings.get("columns"), rows.collect_schema()
        if self.settings.columns is not None or not stored or not set(stored) <= set(schema):
            return rows
        known = [*stored, *self.by, self.order_by, *self._auxiliary_columns()]
        if self.settings.table.separately or not all(isinstance(n, str | None) for n in known):
            return rows
        new = [name for name, dtype in schema.items() if dtype.is_numeric() and name not in known]
        if new:
            names = list_first_few(list(map(repr, new)))
            warn(
                f"The ledger was made without {names}, and goes on so. To "
                "track more, use another folder. To end this warning, name its own in columns=."
            )
        return rows.select(column_named(name) for name in schema if name not in new)

    def _auxiliary_columns(self) -> list[Any]:
        """Return the names or expressions in `keep`, and in options such as `covariates`."""
        given = [self.settings.table.keep, *self.settings.options.by_row.values()]
        return [item for columns in given for item in items_of(columns)]

    def _check(self) -> None:
        options, tracking = self.settings.options, self.tracking
        if not all(isinstance(name, str) for name in items_of(self.settings.table.slices)):
            raise InputTypeError("Here slices takes the names of columns.")
        if self.settings.table.bucket is not None and self.order_by is None:
            raise InputError("bucket gathers rows by their times, so it needs order_by=.")
        if self.has_ledger:
            if self.order_by is None:
                raise InputError(
                    "A ledger knows a change by its order_by value, so it needs order_by=."
                )
            if self.settings.panel.windowed:
                raise InputError(
                    "With a ledger, lookback= is the window. Leave out every= and period=."
                )
            if self.settings.table.last is not None:
                raise InputError("A ledger returns each change once. Pass max_age=, not last=.")
        elif tracking.max_age is not None:
            raise InputError("max_age needs a ledger. Without one, last= keeps to the newest rows.")
        for name in ALONG_TIME:
            if self.order_by is None and getattr(tracking, name) is not None:
                raise InputError(f"{name} counts along order_by, so it needs one such column.")
        shortest = options.shortest_segment
        is_too_short = isinstance(tracking.lookback, int) and tracking.lookback <= 2 * shortest
        if is_too_short and options.tests:
            raise InputError(
                f"lookback={tracking.lookback} leaves no room for a change with "
                f"min_size={shortest} rows on both sides. Raise the one, or lower the other."
            )
        if isinstance(tracking.max_age, int) and tracking.max_age <= shortest:
            raise InputError(
                f"max_age={tracking.max_age} would silence every alert, since a change needs over "
                f"min_size={shortest} rows after it. Raise the one, or lower the other."
            )


def _leaves_too_little(tracking: TrackerOptions, least_rows: int) -> bool:
    """Say whether `settle` takes up the lookback, if the two are in the same units."""
    lookback, settle = tracking.lookback, tracking.settle
    if isinstance(lookback, str) and isinstance(settle, str):
        return in_seconds(lookback) <= in_seconds(settle)
    return isinstance(lookback, int) and isinstance(settle, int) and lookback - settle <= least_rows


def is_axis(dtype: pl.DataType) -> bool:
    """Say whether an `order_by` of this type holds times or numbers, which runs can compare."""
    return dtype.is_integer() or dtype.is_float() or dtype in (pl.Date, pl.Datetime, pl.Null)


def check_source(source: object) -> None:
    """Refuse a source that is not a name."""
    if not isinstance(source, str) or not source:
        raise InputTypeError(f"source must be some text that names the table, not {source!r}.")
