"""The `order_by` column in SQL, where a bound must have the column's own type."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Literal, Self, TypeAlias

import polars as pl
import sqlalchemy as sa

from ecp_polars.frames.arguments.times import bound_for
from ecp_polars.sql.dialects import Column, Condition, Habits, untyped

Kind: TypeAlias = Literal["number", "date", "time", "instant", "text", "zoned text"]

ZONES_APART = timedelta(days=2)  # more than the offsets of any two time zones differ
_ISO_DAY = r"\d{4}-\d\d-\d\d"
_OFFSET = r":\d\d(\.\d+)?\s*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?( UTC)?)$"


@dataclass(frozen=True)
class Axis:
    """Compares a column with values from `bound_for`.

    Times held as ISO text compare by their day alone. So a condition lets through more rows than
    it should, or with `surely` fewer, and Polars makes the exact cut.
    """

    column: Column
    kind: Kind
    habits: Habits
    is_whole: bool  # whether it holds integers

    @classmethod
    def of(cls, column: Column, sample: Any, habits: Habits) -> Self | None:
        """Judge a column by one value. None means that only Polars can compare its values."""
        kind: Kind
        if isinstance(sample, datetime):
            kind = "time" if sample.tzinfo is None else "instant"
        elif isinstance(sample, date):
            kind = "date"
        elif isinstance(sample, int | float | Decimal):
            kind = "number"
        elif isinstance(sample, str) and re.match(_ISO_DAY, sample):
            kind = "zoned text" if re.search(_OFFSET, sample, re.IGNORECASE) else "text"
        else:
            return None
        return cls(column, kind, habits, isinstance(sample, int))

    @property
    def is_exact(self) -> bool:
        """Whether the database compares as Polars does."""
        return self.kind not in ("text", "zoned text")

    def at_least(self, value: Any) -> Condition:
        """Hold for every row from `value` on."""
        return self.column >= self._bound(value, upward=self.is_exact)

    def before(self, value: Any, *, surely: bool = False) -> Condition:
        """Hold for every row before `value`. With `surely`, just where `at_least` does not."""
        return self.column < self._bound(value, upward=self.is_exact or not surely)

    def after(self, value: Any) -> Condition:
        """Hold for every row after `value`."""
        bound = self._bound(value, upward=False)
        return self.column > bound if self.is_exact else self.column >= bound

    def value_at(self, instant: float) -> Any:
        """Undo `instants`, rounding down."""
        if self.kind == "number":
            return math.floor(instant) if self.is_whole else float(instant)
        moment = datetime(1970, 1, 1) + timedelta(seconds=math.floor(instant))
        return moment.replace(tzinfo=UTC) if self.kind in ("instant", "zoned text") else moment

    def _bound(self, value: Any, *, upward: bool) -> Column:
        if self.kind == "number":
            return sa.literal(value)
        if self.kind in ("time", "instant"):
            return self.habits.time(value)
        if self.kind == "zoned text":
            value += ZONES_APART if upward else -ZONES_APART
        day = value.date() + timedelta(days=bool(upward and value.time() != time()))
        return sa.literal(day, sa.Date()) if self.kind == "date" else untyped(day.isoformat())


def rough_bounds(since: Any, habits: Habits) -> list[Column]:
    """Spell a bound no later than `since` for a column of unknown type, the likelier way first."""
    if not isinstance(since, date) and not re.match(_ISO_DAY, str(since)):
        return [sa.literal(bound_for(pl.Float64(), since))]
    moment = bound_for(pl.Datetime(), since)
    day = date(moment.year, moment.month, moment.day) - ZONES_APART
    spellings = [untyped(day.isoformat()), sa.literal(day, sa.Date())]
    return spellings if habits.reads_text_as_dates else spellings[::-1]
