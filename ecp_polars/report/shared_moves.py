"""A move that most series make at once. It is one event, and its cause is seldom in any of them."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from ecp_polars.frames.arguments.filters import Move
from ecp_polars.report.incidents import MIN_INCIDENT_SIZE

STANDS_OUT = 1.5  # a move this many times the typical one has another cause too


class SharedMove(NamedTuple):
    """Moves in one direction, for better or for worse, by most of the comparable series."""

    members: dict[int, Move]  # by their rows in a table of results
    total: int  # the number of comparable series

    @property
    def typical(self) -> list[int]:
        """The members that the shared move explains, since they moved no further than most."""
        sizes = {row: _log_ratio(move) for row, move in self.members.items()}
        limit = STANDS_OUT * median(sizes.values())
        return [row for row, size in sizes.items() if size <= limit]

    def sentence(self, when: str, *, are_benchmarks: bool) -> str:
        """Say it in words."""
        moves = list(self.members.values())
        directions = {move.direction for move in moves}
        verb = "rose" if directions == {"up"} else "fell"
        if are_benchmarks or len(directions) > 1:
            verb = "got worse" if moves[0].is_worse else "got better"
        percents = [abs(move.percent) for move in moves if move.percent is not None]
        size = f", typically by {median(percents):,.1f}%" if percents else ""
        cause = "the machine" if are_benchmarks else "a common cause, such as the machine"
        noun = "benchmarks" if are_benchmarks else "series"
        return (
            f"{len(moves):,} of {self.total:,} {noun} {verb} {when}{size}. "
            f"When most move together, suspect {cause}."
        )


def shared_move(
    moves: dict[int, Move], units: Sequence[str | None], tested_units: Sequence[str | None]
) -> SharedMove | None:
    """Return the move that most series share, given the `moves` that were made at one time.

    `units` has each row's unit, and `tested_units` each series'. Only the series with a unit that
    moved are comparable, since a slow machine leaves a count of allocations as it is.
    """
    if not moves:
        return None
    is_worse = Counter(move.is_worse for move in moves.values()).most_common(1)[0][0]
    members = {row: move for row, move in moves.items() if move.is_worse == is_worse}
    moved_units = Counter(units[row] for row in members)
    totals = Counter(tested_units)
    shared_units = {unit for unit, count in moved_units.items() if 2 * count > totals[unit]}
    members = {row: move for row, move in members.items() if units[row] in shared_units}
    total = sum(totals[unit] for unit in shared_units)
    return SharedMove(members, total) if len(members) >= MIN_INCIDENT_SIZE else None


def _log_ratio(move: Move) -> float:
    """Return a move's size, which is the same for twice the time as for half the rate."""
    if move.percent is None or move.percent <= -100:
        return math.inf
    return abs(math.log1p(move.percent / 100))
