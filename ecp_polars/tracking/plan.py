"""A tracker's arguments, checked once, and their agreement with a table and with a ledger."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl

from ecp_polars.errors import InputError, InputTypeError, warn
from ecp_polars.frames.arguments.durations import NUMBERS_AS_TIMES
from ecp_polars.frames.arguments.layout import Columns, items_of
from ecp_polars.frames.arguments.names import column_named, require_column
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.request import Request
from ecp_polars.runtime.notices import some_of
from ecp_polars.tracking.options import TrackerOptions
from ecp_polars.tracking.storage.log import Header

# These analyses run unattended, with nobody to read a warning of autocorrelation.
UNATTENDED = {"dependence": "auto"}
# With a ledger, every run is another chance of a false alarm, so each gets less of one.
WITH_A_LEDGER = {"sig_level": 0.01}


@dataclass(frozen=True)
class Plan:
    """What every run of one tracker does."""

    by: list[str]
    order_by: str | None
    settings: Settings
    tracking: TrackerOptions
    source: str | None
    remembers: bool  # whether there is a ledger

    @classmethod
    def of(
        cls,
        columns: Columns | None,
        by: str | Iterable[str] | None,
        order_by: str | None,
        method: str,
        keywords: Mapping[str, Any],
        *,
        source: str | None,
        remembers: bool,
    ) -> Self:
        """Check what needs no table. This runs no query."""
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
        defaults = UNATTENDED | WITH_A_LEDGER if remembers else UNATTENDED
        settings = Settings.of(columns, method, defaults | others)
        settings = replace(settings, repeated=True, follows_the_end=remembers)
        plan = cls(names, order_by, settings, tracking, source, remembers)
        plan._check()
        return plan

    @property
    def time(self) -> str:
        """The name of `order_by`, which a plan with a ledger has."""
        assert self.order_by is not None
        return self.order_by

    def request(self, schema: pl.Schema) -> Request:
        """Check the plan against a table's schema."""
        tracking = self.tracking
        lengths = {"max_age": tracking.max_age, "stale_after": tracking.stale_after}
        if self.remembers or tracking.lookback is not None or tracking.stale_after is not None:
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
        return Request.of(schema, self.settings)

    def identity(self, columns: list[str] | None = None) -> dict[str, Any]:
        """Return the settings that a ledger keeps to, with the `columns` if they are known."""
        identity = {"method": self.settings.options.method, "by": self.by, "order_by": self.time}
        if self.settings.table.separately:
            return identity | {"separately": True}  # its columns may come and go, as groups do
        return identity if columns is None else identity | {"columns": sorted(columns)}

    def check_ledger(self, name: str, header: Header, identity: dict[str, Any]) -> None:
        """Refuse a ledger that is of other series."""
        if None not in (self.source, header.source) and self.source != header.source:
            raise InputError(
                f"The ledger {name} belongs to the source {header.source!r}, not {self.source!r}. "
                "Two sources would swallow each other's alerts, so give each its own folder. If "
                "it is the same under a new name, tell the ledger so with rename_source()."
            )
        if not header.settings:
            return
        stored: dict[str, Any] = {"separately": False} | header.settings
        own: dict[str, Any] = {"separately": False} | identity
        if self.settings.options.fits_a_model:
            del stored["method"]  # a ledger may move on to this one
        if "columns" in stored and "columns" in own:
            # A column that was analysed for being numeric may since have been given another role.
            roles = [*items_of(self.settings.table.keep), *self._by_row()]
            kept = {name for name in roles if isinstance(name, str)}
            for settings in (stored, own):
                settings["columns"] = [name for name in settings["columns"] if name not in kept]
        for setting, value in stored.items():
            if own.get(setting, value) != value:
                raise InputError(
                    f"The ledger {name} was made with {setting}={value!r}, not {own[setting]!r}. "
                    "Use those settings, or another folder."
                )

    def without_new_columns(
        self, rows: pl.DataFrame | pl.LazyFrame, header: Header
    ) -> pl.DataFrame | pl.LazyFrame:
        """Keep to a ledger's columns where none are named, although the table has more now."""
        stored, schema = header.settings.get("columns"), rows.collect_schema()
        if self.settings.columns is not None or not stored or not set(stored) <= set(schema):
            return rows
        roles = [*self.by, self.order_by, *items_of(self.settings.table.keep)]
        roles += self._by_row()
        if self.settings.table.separately or not all(isinstance(r, str | None) for r in roles):
            return rows
        new = [
            n for n, dtype in schema.items() if dtype.is_numeric() and n not in {*stored, *roles}
        ]
        if new:
            warn(
                f"The ledger was made without {some_of(list(map(repr, new)))}, and goes on so. To "
                "track more, use another folder. To end this warning, name its own in columns=."
            )
        return rows.select(column_named(name) for name in schema if name not in new)

    def _by_row(self) -> list[Any]:
        return [item for given in self.settings.options.by_row.values() for item in items_of(given)]

    def _check(self) -> None:
        options, tracking = self.settings.options, self.tracking
        if self.remembers:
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
        for name in ("lookback", "stale_after"):
            if self.order_by is None and getattr(tracking, name) is not None:
                raise InputError(f"{name} counts along order_by, so it needs one such column.")
        least = options.shortest_segment
        if isinstance(tracking.lookback, int) and tracking.lookback <= 2 * least and options.tests:
            raise InputError(
                f"lookback={tracking.lookback} leaves no room for a change with min_size={least} "
                "rows on both sides. Raise the one, or lower the other."
            )
        if isinstance(tracking.max_age, int) and tracking.max_age <= least:
            raise InputError(
                f"max_age={tracking.max_age} would silence every alert, since a change needs over "
                f"min_size={least} rows after it. Raise the one, or lower the other."
            )


def is_axis(dtype: pl.DataType) -> bool:
    """Say whether runs can be compared along an `order_by` of this type."""
    return dtype.is_integer() or dtype.is_float() or dtype in (pl.Date, pl.Datetime, pl.Null)


def check_source(source: object) -> None:
    """Refuse what cannot name a source."""
    if not isinstance(source, str) or not source:
        raise InputTypeError(f"source must be some text that names the table, not {source!r}.")
