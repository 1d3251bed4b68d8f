"""Recognising counters: numeric columns that number or date the rows, and measure nothing.

A "move" here is a nonzero difference between successive values.
"""

import re

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.frames.arguments.names import ORDER_WORDS, words_of
from ecp_polars.frames.arguments.ordering import MONOTONE_SHARE, rises_and_falls
from ecp_polars.frames.arguments.variables import TICKS_PER_SECOND
from ecp_polars.series.arrays import Floats, Integers

# The kinds of counter, in the words of the warning.
INDEX, COUNTER, EPOCH, DATES, RISING = "an index", "a counter", "epoch times", "dates", "only rises"

MIN_MOVES = 10  # Fewer moves may be the real steps of a measurement that has no noise.
MIN_MOVES_WITHOUT_TIES = 5  # This is enough if every value differs from the one before.
REGULAR_SHARE = 0.8  # In a regular column, this share of the moves equal the median move.
MOVE_TOLERANCE = 1e-6  # Moves count as equal within this relative difference.
MAX_MEDIAN_RISE = 100  # Numbers that skip, such as those of builds, usually rise by no more.
EPOCH_SECONDS = (6e8, 4.2e9)  # from 1989 to 2103
_PANDAS_INDEX_NAME = re.compile(r"__index_level_\d+__|Unnamed: \d+|index|level_\d+|")


def find_counters(names: list[str], values: Floats, edges: Integers) -> dict[int, dict[int, str]]:
    """Return `{group: {variable: kind}}` for the counters among `values`, of shape (d, n).

    Each group between `edges` is judged by its rows alone, so that other groups cannot affect it.
    """
    found: dict[int, dict[int, str]] = {}
    for variable, (name, column) in enumerate(zip(names, values, strict=True)):
        rises, falls = rises_and_falls(column, edges)
        moves = rises + falls
        is_monotone = np.maximum(rises, falls) >= MONOTONE_SHARE * moves
        is_index = bool(_PANDAS_INDEX_NAME.fullmatch(name))
        is_candidate = (moves >= MIN_MOVES_WITHOUT_TIES) & (is_monotone | is_index)
        for group in np.flatnonzero(is_candidate).tolist():
            cells = column[edges[group] : edges[group + 1]]
            cells = cells[np.isfinite(cells)]
            if is_index and _are_whole(cells) and len(np.unique(cells)) == len(cells):
                found.setdefault(group, {})[variable] = INDEX
            elif is_monotone[group] and (kind := _counter_kind(name, cells)):
                found.setdefault(group, {})[variable] = kind
    # A measurement such as a population only rises too, so it is kept if nothing else is left.
    for group, kinds in found.items():
        if len(kinds) == len(names):
            found[group] = {variable: kind for variable, kind in kinds.items() if kind != RISING}
    return found


@np.errstate(over="ignore", invalid="ignore")  # Differences overflow near the largest float.
def _counter_kind(name: str, values: Floats) -> str | None:
    """Classify a column that nearly always moves one way. None means that it is a measurement."""
    differences = np.diff(values)
    moves = differences[differences != 0]
    has_ties = len(moves) < len(differences)
    if len(moves) < (MIN_MOVES if has_ties else MIN_MOVES_WITHOUT_TIES):
        return None
    median, is_whole = float(np.median(moves)), _are_whole(values)
    is_regular = np.mean(np.abs(moves - median) <= MOVE_TOLERANCE * abs(median)) >= REGULAR_SHARE
    has_order_name = bool(words_of(name) & ORDER_WORDS)
    if is_whole and kernels.parse_numeric_dates(values) is not None:
        return DATES
    # The bytes used on a disk can lie in the range of epoch times, but are seldom this monotone.
    is_strictly_monotone = not has_ties and np.ptp(np.sign(moves)) == 0
    if _in_epoch_range(values) and (has_order_name or is_regular or is_strictly_monotone):
        return EPOCH
    if is_regular or (is_whole and has_order_name):
        return COUNTER
    only_rises = is_whole and len(moves) >= MIN_MOVES and moves.min() > 0
    return RISING if only_rises and median <= MAX_MEDIAN_RISE else None


def _are_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def _in_epoch_range(values: Floats) -> bool:
    (first, last), low, high = EPOCH_SECONDS, values.min(), values.max()
    return any(first * n <= low and high <= last * n for n in (1, *TICKS_PER_SECOND.values()))
