"""The changes of many series as arrays, so that a large panel needs no object for each change."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecp_polars.methods.changes.description import Change, Description, FittedSides
from ecp_polars.series.arrays import Flags, Floats, Integers

NO_PARTNER = -1

Objects: TypeAlias = NDArray[np.object_]


class Changes(NamedTuple):
    """An array entry for each change: its series, and the fields of `Change` and `FittedSides`.

    If the changes were not described, only the first three fields are filled. The others are zero.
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
        """Build from one tuple for each change, with all of its fields or only the first few."""
        count = len(rows)
        return cls._make(
            np.zeros(count, dtype) if values is None else np.fromiter(values, dtype, count)
            for dtype, values in zip_longest(_DTYPES, zip(*rows, strict=True))
        )

    @classmethod
    def joined(cls, parts: Sequence["Changes"]) -> "Changes":
        """Concatenate several sets of changes."""
        if len(parts) <= 1:
            return parts[0] if parts else cls.of([])
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, chosen: Integers | Flags | slice) -> "Changes":
        """Return the chosen changes."""
        return Changes._make(field[chosen] for field in self)

    def placed(self, numbers: Integers, starts: Integers, variables: Integers) -> "Changes":
        """Convert indices of series, rows and columns from those of a batch to those of the table.

        Series i of the batch is series `numbers[i]`, with columns `variables[i]`, from row
        `starts[i]`.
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
        """Return a `Description` of each change."""
        nullable = self._replace(
            p_value=np.where(np.isnan(self.p_value), _NONE, self.p_value),
            partner=np.where(self.partner == NO_PARTNER, _NONE, self.partner),
        )
        found, width = [], len(Change._fields)
        for _, *fields, others in zip(*(field.tolist() for field in nullable), strict=True):
            change = Change._make(fields[:width])
            columns = [change.column, *others]
            found.append(Description(change, FittedSides._make(fields[width:]), columns))
        return found


_DTYPES = [
    {Integers: np.int64, Floats: np.float64, Objects: object}[annotation]
    for annotation in Changes.__annotations__.values()
]
_NONE = np.array(None)


def change_as_tuple(series: int, description: Description) -> tuple[Any, ...]:
    """Return one change of a series as the tuple that `Changes.of` takes."""
    change, fit, columns = description
    position, p_value, statistic, column, partner, *tail = change
    partner = NO_PARTNER if partner is None else partner
    return series, position, p_value, statistic, column, partner, *tail, *fit, tuple(columns[1:])
