"""The changes of many series as arrays, so that a large panel makes no object for each."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecp_polars.methods.changes.description import Change, Description, Fitted
from ecp_polars.series.arrays import Flags, Floats, Integers

NO_PARTNER = -1

Objects: TypeAlias = NDArray[np.object_]


class Changes(NamedTuple):
    """An entry for each change: its series, the fields of a `Change`, and those of a `Fitted`.

    Changes that were not described have only the first three. The others are then zero.
    """

    series: Integers
    position: Integers
    p_value: Floats  # NaN if there was no test
    statistic: Floats
    column: Integers
    partner: Integers  # or NO_PARTNER
    kind: Objects
    direction: Objects
    effect_size: Floats
    position_low: Integers
    position_high: Integers
    level_before: Floats
    level_after: Floats
    spread_before: Floats
    spread_after: Floats
    slope_before: Floats
    slope_after: Floats
    slope_per: Objects
    model: Objects
    others: Objects  # a tuple of the other columns that moved, the partner first

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> "Changes":
        """Take a tuple of the fields of each change, or of their first few."""
        count = len(rows)
        return cls._make(
            np.zeros(count, dtype) if values is None else np.fromiter(values, dtype, count)
            for dtype, values in zip_longest(_DTYPES, zip(*rows, strict=True))
        )

    @classmethod
    def joined(cls, parts: Sequence["Changes"]) -> "Changes":
        """Put them one after another."""
        if len(parts) <= 1:
            return parts[0] if parts else cls.of([])
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, chosen: Integers | Flags | slice) -> "Changes":
        """Return some of them."""
        return Changes._make(field[chosen] for field in self)

    def placed(self, numbers: Integers, starts: Integers, variables: Integers) -> "Changes":
        """Count series, rows and columns as a whole table does.

        Series i has the number `numbers[i]`, and is the `variables[i]` from the row `starts[i]` on.
        """
        series, first_rows, others = self.series, starts[self.series], self.others.copy()
        for k in np.flatnonzero(others).tolist():
            others[k] = tuple(variables[series[k], list(others[k])].tolist())
        has_partner = self.partner != NO_PARTNER
        return self._replace(
            series=numbers[series],
            position=first_rows + self.position,
            column=variables[series, self.column],
            partner=np.where(has_partner, variables[series, self.partner], NO_PARTNER),
            position_low=first_rows + self.position_low,
            position_high=first_rows + self.position_high,
            others=others,
        )

    def descriptions(self) -> list[Description]:
        """Return an object for each."""
        plain = self._replace(
            p_value=np.where(np.isnan(self.p_value), _NONE, self.p_value),
            partner=np.where(self.partner == NO_PARTNER, _NONE, self.partner),
        )
        found, width = [], len(Change._fields)
        for _, *fields, others in zip(*(field.tolist() for field in plain), strict=True):
            change = Change._make(fields[:width])
            columns = [change.column, *others]
            found.append(Description(change, Fitted._make(fields[width:]), columns))
        return found


_DTYPES = [
    {Integers: np.int64, Floats: np.float64, Objects: object}[annotation]
    for annotation in Changes.__annotations__.values()
]
_NONE = np.array(None)


def row_of(series: int, description: Description) -> tuple[Any, ...]:
    """Return a change of a series as `Changes.of` takes it."""
    change, fit, columns = description
    position, p_value, statistic, column, partner, *rest = change
    partner = NO_PARTNER if partner is None else partner
    return series, position, p_value, statistic, column, partner, *rest, *fit, tuple(columns[1:])
