"""Describing the changes in text that was analysed a row at a time, by the categories' shares."""

from collections.abc import Iterator

import numpy as np

from ecp_polars.frames.arguments.categories import Expanded
from ecp_polars.frames.arguments.names import quoted
from ecp_polars.methods.changes.columns import NO_PARTNER, Changes
from ecp_polars.series.arrays import Floats, Integers

MIN_Z = 3  # standard errors by which a further category's share must move, to be named


def described_as_mix(
    changes: Changes, expanded: Expanded, values: Floats, edges: Integers, *, separately: bool
) -> tuple[Changes, dict[str, list[str | None]]]:
    """Redescribe the changes that are in indicators, and return their `CATEGORY_FIELDS` too."""
    changes, names = Changes._make(field.copy() for field in changes), np.array(expanded.names)
    leading: list[str | None] = [None] * len(changes.position)
    listed = leading.copy()
    for k, (row, column) in enumerate(zip(changes.position, changes.column, strict=True)):
        is_same, partner = names == names[column], changes.partner[k]
        if partner != NO_PARTNER and is_same[partner]:
            changes.partner[k] = NO_PARTNER
        others = {names[other]: other for other in changes.others[k] or () if not is_same[other]}
        changes.others[k] = tuple(others.values())
        if column not in expanded.categories or changes.partner[k] != NO_PARTNER:
            continue
        cuts = np.union1d(edges, changes.position[is_same[changes.column] | (not separately)])
        index, group = cuts.searchsorted(row), edges.searchsorted(row, "right") - 1
        indicators = np.flatnonzero(is_same)
        sides = values[indicators, cuts[index - 1] : row], values[indicators, row : cuts[index + 1]]
        moves = list(_largest_moves(*sides))
        labels = [expanded.categories[indicators[i]][int(group)] for i, _, _ in moves]
        changes.column[k], (_, before, after) = indicators[moves[0][0]], moves[0]
        changes.kind[k], changes.direction[k] = "mix", "up" if after > before else "down"
        changes.level_before[k], changes.level_after[k] = before, after
        changes.slope_before[k] = changes.slope_after[k] = 0
        leading[k], listed[k] = labels[0], ", ".join(map(quoted, labels))
    return changes, {"change_category": leading, "changed_categories": listed}


def arcsine_move(before: Floats | float, after: Floats | float) -> Floats:
    """Return how far a share moved, on a scale on which every share is equally noisy.

    Of two moves that are equally far, as those of the only two categories are, the rise is larger.
    """
    move = np.diff(np.arcsin(np.sqrt(np.clip([before, after], 0, 1))), axis=0)[0]
    return np.asarray(2 * np.abs(move) + 1e-6 * move)


def _largest_moves(before: Floats, after: Floats) -> Iterator[tuple[int, float, float]]:
    """Yield the index and the shares of the indicator that moved most, and of others that did."""
    counts = np.array([np.isfinite(side[0]).sum() for side in (before, after)]).clip(1)
    old, new = np.nansum(before, axis=1) / counts[0], np.nansum(after, axis=1) / counts[1]
    z = arcsine_move(old, new) / np.sqrt((1 / counts).sum())
    for rank, index in enumerate(np.argsort(-z, kind="stable").tolist()):
        if rank == 0 or z[index] > MIN_Z:
            yield index, old[index], new[index]
