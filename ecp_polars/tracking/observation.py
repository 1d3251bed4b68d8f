"""What one run sees, before any ledger is consulted. Shards make these apart."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.frames.account import Account
from ecp_polars.frames.fdr import screening
from ecp_polars.frames.layout import VALUES, Columns, items_of
from ecp_polars.frames.names import column_named, joined, require_column, unnamed, with_types
from ecp_polars.frames.panel import Panel
from ecp_polars.frames.request import Request
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.variables import named_variables
from ecp_polars.methods.table import MethodName
from ecp_polars.tables.times import as_json, from_json
from ecp_polars.tracking.lookback import Shard, group_names, recent_rows
from ecp_polars.tracking.options import TrackerOptions

# These analyses run unattended, with nobody to read a warning of autocorrelation.
UNATTENDED = {"dependence": "auto"}
POSITIONS = ("position", "position_low", "position_high")


@dataclass(frozen=True)
class Observation:
    """The lookback's rows, and the changes in them."""

    observer: "Observer"
    rows: pl.DataFrame
    changes: pl.DataFrame  # its positions count from the start of the lookback
    skipped: dict[str, int]  # each group's number of rows before the lookback
    newest: str | float | None
    size: Sequence[int]  # the numbers of series and of rows in the lookback
    tested: int  # of those series

    @cached_property
    def request(self) -> Request:
        """How the rows were analysed."""
        return self.observer.request(self.rows.schema)

    def variables(self) -> list[str]:
        """Name the analysed columns."""
        values = self.rows.clear().select(self.request.layout.inputs[VALUES]).to_series()
        return named_variables(values)[0]

    def panel(self) -> Panel:
        """Return the rows as ordered groups."""
        return self.request.panel(self.rows.select(**self.request.layout.inputs))

    def only(self, groups: Collection[str]) -> "Observation":
        """Keep the rows of these groups and of those with a change."""
        by = self.observer.by
        if not by or not self.request.layout.is_local:
            return self
        wanted = {*groups, *group_names(self.changes, by)}
        keys = self.rows[by].unique()
        keys = keys.filter(
            pl.Series([g in wanted for g in group_names(keys, by)], dtype=pl.Boolean)
        )
        rows = joined(self.rows.lazy(), keys.lazy(), by, "semi").collect()
        return replace(
            self, rows=rows, skipped={g: n for g, n in self.skipped.items() if g in wanted}
        )

    def shifted(self, changes: pl.DataFrame) -> pl.DataFrame:
        """Count positions from the start of each group, not of its lookback."""
        rows = [self.skipped.get(group, 0) for group in group_names(changes, self.observer.by)]
        return changes.with_columns(changes[p] + pl.Series(rows, dtype=pl.Int64) for p in POSITIONS)

    def located(self, changes: pl.DataFrame) -> pl.DataFrame:
        """Place changes in the lookback by their times, leaving out any that it lacks.

        A repeated run returns what it found before, whatever has become of the table.
        """
        by, time = self.observer.by, self.observer.order_by
        if time is None:
            return changes
        names = [*by, time]
        on, keys = list(map(column_named, names)), list(map(column_named, by)) or [pl.lit(0)]
        places = self.rows.select(*on, position=on[-1].rank("min").over(keys).cast(pl.Int64) - 1)
        changes = with_types(changes, {name: places.schema[name] for name in names}, strict=False)
        found = joined(changes.lazy().drop("position"), places.lazy().unique(), names, "inner")
        return found.collect()[changes.columns]


class Observer:
    """Analyses the lookback of a table. Making one checks the options and runs no query."""

    def __init__(
        self,
        columns: Columns | None,
        by: str | Iterable[str] | None,
        order_by: str | None,
        method: MethodName,
        keywords: Mapping[str, Any],
    ) -> None:
        self.columns = columns if isinstance(columns, str | pl.Expr | None) else list(columns)
        self.by = [] if by is None else [by] if isinstance(by, str | pl.Expr) else list(by)
        self.order_by, self.method = order_by, method
        if not all(isinstance(n, str) for n in [*self.by, "" if order_by is None else order_by]):
            raise InputTypeError("Here by takes names of columns, and order_by takes one name.")
        self.tracking, others = TrackerOptions.take(keywords)
        self.keep = others["keep"] = items_of(others.get("keep"))
        layout = {"by": self.by, "order_by": order_by}
        settings = Settings.of(self.columns, method, UNATTENDED | others | layout)
        self.settings = replace(settings, repeated=True)
        lookback, least = self.tracking.lookback, 2 * self.settings.options.shortest_segment
        if isinstance(lookback, int) and lookback <= least and self.settings.options.tests:
            raise InputError(
                f"lookback={lookback} leaves no room for a change with min_size={least // 2} rows "
                "on both sides. Raise the one, or lower the other."
            )

    def request(self, schema: pl.Schema) -> Request:
        """Check the columns against a schema."""
        return Request.of(schema, self.settings)

    def outline(self, schema: pl.Schema) -> Observation:
        """Make the checks of a run, and return what it would see in a table without rows."""
        return self._observed(pl.DataFrame(schema=schema), Account())

    def observe(
        self,
        frame: pl.DataFrame | pl.LazyFrame,
        shard: Shard | None = None,
        unread: Mapping[str, int] | None = None,
    ) -> Observation:
        """Analyse the frame. `unread` counts each group's older rows that it does not hold."""
        account = Account()
        observation = self._observed(frame, account, shard, unread)
        if account.series or shard is None:  # other shards may have all the groups
            account.announce()
        return observation

    def _observed(
        self,
        frame: pl.DataFrame | pl.LazyFrame,
        account: Account,
        shard: Shard | None = None,
        unread: Mapping[str, int] | None = None,
    ) -> Observation:
        schema, time = frame.collect_schema(), self.order_by
        request = self.request(schema)
        if shard is not None:
            request = replace(request, settings=screening(self.settings))
        if time is not None and self.tracking.lookback is not None:
            require_axis(schema, time)
        lenient = self.settings.panel.skips
        rows, skipped = recent_rows(
            frame.lazy(), self.by, time, self.tracking.lookback, shard, lenient=lenient
        )
        skipped = {group: n + (unread or {}).get(group, 0) for group, n in skipped.items()}
        has_axis = time is not None and _is_axis(rows.schema[time])
        newest = as_json(unnamed(rows[str(time)]).max()) if has_axis else None
        changes = request.table(rows, account)
        size = (account.series, rows.height)
        return Observation(self, rows, changes, skipped, newest, size, account.tested)


def _is_axis(dtype: pl.DataType) -> bool:
    return dtype.is_integer() or dtype.is_float() or dtype in (pl.Date, pl.Datetime, pl.Null)


def require_axis(schema: pl.Schema, order_by: str) -> None:
    """Refuse an `order_by` that runs cannot be compared along."""
    require_column(schema, order_by, "order_by")
    if not _is_axis(dtype := schema[order_by]):
        raise InputTypeError(
            f"order_by column {order_by!r} is {dtype}. Parse it as times or numbers."
        )


def combined(parts: Sequence[Observation]) -> Observation:
    """Join the observations of shards into the one that a single run would have made."""
    observer = parts[0].observer
    order = [*map(column_named, observer.by), "position"]
    whole = Observation(
        observer,
        pl.concat([part.rows for part in parts], how="vertical_relaxed"),
        pl.concat([part.changes for part in parts], how="vertical_relaxed").sort(
            order, nulls_last=True
        ),
        {group: count for part in parts for group, count in part.skipped.items()},
        latest(part.newest for part in parts),
        [sum(sizes) for sizes in zip(*(part.size for part in parts), strict=True)],
        sum(part.tested for part in parts),
    )
    if observer.settings.panel.fdr is None:
        return whole
    return replace(whole, changes=whole.request.among(whole.size[0]).table(whole.rows, Account()))


def latest(times: Iterable[Any]) -> Any:
    """Return the greatest of some times as `as_json` spells them, or None."""
    return max((time for time in times if time is not None), key=from_json, default=None)
