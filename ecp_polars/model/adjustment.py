"""The effects of the calendar and the covariates on a column's readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecp_polars.model.cycles import Cycle
from ecp_polars.model.robust import ROUNDING
from ecp_polars.model.steps import Step
from ecp_polars.series.arrays import Flags, Floats

CLOSED = 0.03  # of the usual level; a row at which so little is expected says nothing of the level


@dataclass(frozen=True)
class Adjustment:
    """The effects at each row: amounts or, if `multiplicative`, shares of the level."""

    multiplicative: bool
    calendar: Floats
    covariates: Floats
    cycles: tuple[Cycle, ...] = ()
    reshapings: tuple[tuple[Step, Cycle], ...] = ()  # the rows at which a pattern changes

    @classmethod
    def none(cls, n: int, *, multiplicative: bool = False) -> "Adjustment":
        """Return the adjustment that changes nothing."""
        return cls(multiplicative, np.zeros(n), np.zeros(n))

    @property
    def effects(self) -> Floats:
        """The two effects together."""
        return self._combined(self.calendar, self.covariates)

    @property
    def is_open(self) -> Flags:
        """The rows that tell of the level, as a shop's do not while it is shut."""
        return (self.calendar > -1 + ROUNDING) | (not self.multiplicative)

    def without_calendar(self) -> "Adjustment":
        """Keep only the effect of the covariates."""
        return replace(self, calendar=np.zeros(len(self.calendar)), cycles=(), reshapings=())

    def with_pattern(
        self, pattern: Floats, cycle: Cycle, changes: Sequence[Step] = ()
    ) -> "Adjustment":
        """Add the pattern of a cycle, which changes its shape at some rows."""
        reshapings = (*self.reshapings, *((change, cycle) for change in changes))
        calendar = self._combined(self.calendar, pattern)
        return replace(self, calendar=calendar, cycles=(*self.cycles, cycle), reshapings=reshapings)

    def _combined(self, first: Floats, second: Floats) -> Floats:
        return first + second + first * second if self.multiplicative else first + second

    def removed(self, values: Floats) -> Floats:
        """Return the values without the effects. Rows that are shut get their neighbours'."""
        if not self.multiplicative:
            return values - self.effects
        rows = np.flatnonzero(self.is_open)
        return np.interp(
            np.arange(len(values)),
            rows,
            values[rows] / np.maximum(1 + self.effects[rows], CLOSED**2),
        )

    def restored(self, levels: Floats) -> Floats:
        """Put the effects back."""
        return levels * (1 + self.effects) if self.multiplicative else levels + self.effects

    def deviations(self, values: Floats, level: Floats) -> Floats:
        """Measure values against a level, as the effects are."""
        if not self.multiplicative:
            return values - level
        level = np.maximum(level, CLOSED * CLOSED * np.abs(level).mean())
        return np.asarray(values / level - 1)
