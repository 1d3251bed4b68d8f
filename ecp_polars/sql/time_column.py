"""Conditions on the `order_by` column. In SQL, a bound must have the type of the column."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Literal, Self, TypeAlias

import polars as pl
import sqlalchemy as sa

from ecp_polars.frames.arguments.times import Period, bound_for
from ecp_polars.sql.dialects import Column, Condition, Traits, untyped

Kind: TypeAlias = Literal["integer", "float", "date", "time", "zoned time", "text", "zoned text"]

ZONE_MARGIN = timedelta(days=2)  # No two time zones differ by this much.
_ISO_DAY = r"\d{4}-\d\d-\d\d"
_ZONE_SUFFIX = r":\d\d(\.\d+)?\s*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?( UTC)?)$"


@dataclass(frozen=True)
class TimeColumn:
    """Builds the conditions that compare a column with values from `bound_for`.

    Times stored as ISO text are compared by their day alone. A condition on them therefore
    matches extra rows, and Polars applies the exact bound after the rows are fetched.
    """

    column: Column
    kind: Kind
    traits: Traits

    @classmethod
    def of(cls, column: Column, sample: Any, traits: Traits) -> Self | None:
        """Infer a column's kind from one value. Return None if only Polars can compare it."""
        kind: Kind
        if isinstance(sample, datetime):
            kind = "time" if sample.tzinfo is None else "zoned time"
        elif isinstance(sample, date):
            kind = "date"
        elif isinstance(sample, int | float | Decimal):
            kind = "integer" if isinstance(sample, int) else "float"
        elif isinstance(sample, str) and re.match(_ISO_DAY, sample):
            kind = "zoned text" if re.search(_ZONE_SUFFIX, sample, re.IGNORECASE) else "text"
        else:
            return None
        return cls(column, kind, traits)

    @property
    def is_exact(self) -> bool:
        """Whether the conditions match exactly the rows that Polars would."""
        return self.kind not in ("text", "zoned text")

    def at_least(self, value: Any) -> Condition:
        """Match every row from `value` on."""
        return self.column >= self._bound(value, round_up=self.is_exact)

    def before(self, value: Any, *, surely: bool = False) -> Condition:
        """Match every row before `value` or, with `surely`, the rows that `at_least` does not."""
        return self.column < self._bound(value, round_up=self.is_exact or not surely)

    def within(self, period: Period) -> Condition:
        """Match the rows in a period. The column must be exact."""
        conditions: list[Condition] = [self.column.is_not(None)]
        if period.low is not None and period.open:
            conditions.append(self.column > self._bound(period.low, round_up=False))
        elif period.low is not None:
            conditions.append(self.at_least(period.low))
        if period.high is not None:
            conditions.append(self.before(period.high))
        return sa.and_(*conditions)

    def value_at(self, instant: float) -> Any:
        """Convert a number from `instants` back to a value of the column, rounding down."""
        if self.kind in ("integer", "float"):
            return math.floor(instant) if self.kind == "integer" else float(instant)
        moment = datetime(1970, 1, 1) + timedelta(seconds=math.floor(instant))
        return moment.replace(tzinfo=UTC) if self.kind in ("zoned time", "zoned text") else moment

    def _bound(self, value: Any, *, round_up: bool) -> Column:
        """Bind a value. For a column of dates or text, round the value up or down to a day."""
        if self.kind in ("integer", "float"):
            return sa.literal(value)
        if self.kind in ("time", "zoned time"):
            return self.traits.bind_time(value)
        if self.kind == "zoned text":
            value += ZONE_MARGIN if round_up else -ZONE_MARGIN
        day = value.date() + timedelta(days=bool(round_up and value.time() != time()))
        return sa.literal(day, sa.Date()) if self.kind == "date" else untyped(day.isoformat())


def trial_bounds(since: Any, traits: Traits) -> list[Column]:
    """Return bounds at or before `since` to try on a column of unknown type, likeliest first."""
    if not isinstance(since, date) and not re.match(_ISO_DAY, str(since)):
        return [sa.literal(bound_for(pl.Float64(), since))]
    day = bound_for(pl.Datetime(), since).date() - ZONE_MARGIN
    bounds = [untyped(day.isoformat()), sa.literal(day, sa.Date())]
    return bounds if traits.reads_text_as_dates else bounds[::-1]
